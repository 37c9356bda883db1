"""Tracks, the time slider and a network's settings, in Chromium."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.app.web.helpers import MARKUP, downloaded, painted
from tests.sdk import samples, tracks
from tests.sdk.samples import ANCHORS, TAG
from tests.support.server import until

BAND_PIXELS = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((alpha, k) => k % 4 === 3 && Math.abs(alpha - 0.16 * 255) < 2).length;
}"""


def show(page, solution):
    """Have the page show a job with this solution, whose every entry the test knows."""
    job = {"id": "known", "state": "finished", "problem_type": "sensor_network"}
    job |= {"solution": solution, "solution_complete": True}
    page.route("**/jobs/known?*", lambda route: route.fulfill(json=job))
    page.route("**/known/trace?*", lambda route: route.fulfill(json={"points": [], "next": 0}))
    page.evaluate("location.hash = 'known'")


def test_the_slider_moves_a_tag_by_keyboard_click_and_play(page):
    show(page, tracks.document(41, tag=MARKUP))
    counts = ["tracks 1", "ok 39", "ambiguous 1", "inconsistent 2", "ranges 1", "bounds"]
    expect(page.locator("#map-legend li")).to_contain_text(counts)
    clock, tip = page.locator("#clock"), page.locator("#tip")
    expect(clock).to_have_text("2023-11-14 22:13:40.000 UTC")
    page.fill("#find", MARKUP)
    frame = page.locator("#map").bounding_box()  # its middle is now the track's end

    page.press("#time", "Home")
    expect(tip.locator("div")).to_contain_text([MARKUP, "10.5, 4.5", "ok, std 0.11, speed 0.7"])
    page.press("#time", "ArrowRight")
    page.press("#time", "ArrowRight")
    expect(tip).to_contain_text("inconsistent")
    expect(clock).to_contain_text("22:13:21.000")
    page.mouse.click(frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2)
    expect(clock).to_contain_text("22:13:40.000")

    page.press("#time", "Space")
    expect(page.locator("#play")).to_have_text("Pause")
    expect(clock).to_contain_text("22:13:2")
    page.select_option("#speed", "100")
    expect(page.locator("#play")).to_have_text("Play")
    expect(clock).to_contain_text("22:13:40.000")


@pytest.mark.parametrize("geodetic", [False, True])
def test_a_tracks_band_has_the_area_of_its_regions(page, geodetic):
    solution = tracks.document(2000, 3, geodetic)
    solution["tracks"]["tag"]["covariance"] = [(0.04 * np.eye(3)).tolist()] * 2000
    show(page, solution)
    area = until(lambda: page.locator("#map").evaluate(BAND_PIXELS))
    pixels = (page.locator("#map").bounding_box()["height"] - 70) / 15  # to a metre
    length = np.linalg.norm(np.diff(tracks.route(np.linspace(0, 20)), axis=0), axis=1).sum()
    assert area / pixels**2 == pytest.approx(length * 2 * np.sqrt(5.991 * 0.04), rel=0.15)


def test_a_solution_with_none_of_the_optional_fields_is_drawn(page):
    optional = ("tracks", "calibration", "bounds", "columns")
    show(page, {name: field for name, field in tracks.document().items() if name not in optional})
    assert painted(page, "#map", "blue") > 5
    expect(page.locator("#timeline")).to_be_hidden()
    expect(page.locator("#details")).to_be_hidden()


def test_a_refused_log_is_explained_by_the_options_and_then_continued(page, tmp_path):
    def log(start, stop):
        heard = tracks.ranges(start, stop, offset=0.4)
        heard[MARKUP] = 1000 * heard.pop("distance")
        return tracks.write_table(tmp_path / "monday.csv", heard)

    anchors, _ = samples.write_network(tmp_path, {"anchors": ANCHORS, "ranges": []})
    page.set_input_files("#files", [log(0, 12), anchors])
    expect(page.locator("#refusal")).to_contain_text("monday.csv")
    page.click("summary")
    page.fill("[name=columns]", "distance=4")
    page.fill("[name=units]", "distance=mm")
    page.fill("[name=lower]", "-1, low")
    page.select_option("[name=calibrate]", "offset")
    page.click("#held-alone")
    expect(page.locator("#refusal")).to_contain_text("expected numbers between commas")
    page.fill("[name=lower]", "-1,")
    page.click("#held-alone")
    expect(page.locator("#clock")).to_have_text("11.9 s")
    expect(page.locator("#calibration")).to_contain_text(re.compile(r"Offset0\.[34]"))
    expect(page.locator("#columns")).to_contain_text(f"{MARKUP}distancemm")
    assert downloaded(page)["bounds"] == {"lower": [-1, None], "upper": [None, None]}

    page.check("[name=warm_start]")
    page.set_input_files("#files", log(12, 13))
    expect(page.locator("#clock")).to_have_text("12.9 s")
    assert tracks.worst_error(downloaded(page)["tracks"]["tag"]) < 0.2


def test_files_take_their_roles_from_their_names(page, tmp_path):
    lengths = np.array([length for *_, length in samples.ranges_to()])
    scan = {"from": ["t"] * 6, "to": list(ANCHORS), "rssi": -40 - 20 * np.log10(lengths)}
    anchors, ranges = samples.write_network(
        tmp_path, {"anchors": ANCHORS, "ranges": [["a", "t", 5, 0.1]]}
    )
    page.click("summary")
    page.fill("[name=power_at_1m]", "-40")
    page.fill("[name=exponent]", "2")
    page.set_input_files("#files", [tracks.write_table(tmp_path / "beacon_rssi.csv", scan), ranges])
    expect(page.locator("#held-text")).to_contain_text("Add the anchors")
    page.set_input_files("#files", anchors)
    expect(page.locator("#calibration")).to_contain_text("Path-loss exponent2given")
    assert downloaded(page)["sensors"]["t"]["position"] == pytest.approx(TAG, abs=0.01)
