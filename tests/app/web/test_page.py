"""The web page in Chromium, against a real server."""

import json
import re

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

import coneserve
from tests.app.api.helpers import CONIC, QP
from tests.app.web.helpers import MARKUP, downloaded, painted
from tests.sdk import samples
from tests.support.server import serve, until

DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def test_the_page_allows_only_its_own_scripts(server):
    with httpx.Client(base_url=server.url, trust_env=False) as client:
        policy = client.get("/").headers["content-security-policy"]
        assert client.get("/web/__init__.py").status_code == 404
    assert "default-src 'none'; script-src 'self';" in policy
    assert "unsafe" not in policy


def test_a_dropped_file_is_solved_listed_downloaded_and_deleted(page):
    expect(page.locator("#workers")).to_contain_text("cpu worker")
    page.evaluate(DROP, [MARKUP, samples.TRANSPORT.read_text()])
    expect(page.locator("#job-status")).to_have_text("optimal")
    expect(page.locator("#job-name")).to_have_text(MARKUP)
    expect(page.locator("#jobs [aria-current=true]")).to_contain_text(MARKUP + "optimal")
    assert downloaded(page)["objective"] == pytest.approx(samples.TRANSPORT_COST, rel=1e-5)

    address = page.url
    page.on("dialog", lambda question: question.accept())
    page.click("#delete")
    expect(page.locator("#welcome")).to_be_visible()
    page.goto(address)
    expect(page.locator("#job-name")).to_have_text("This job cannot be shown")


def test_variables_and_rows_are_listed_and_so_is_a_certificate(page):
    def drop(name, problem):
        page.evaluate(
            DROP, [name, json.dumps({"problem": problem, "options": {"tolerance": 1e-9}})]
        )

    drop("conic", CONIC)
    expect(page.locator("#variables tbody tr")).to_have_text(["x[0]5", "x[1]3"])
    expect(page.locator("#rows th")).to_have_text(["Name", "Dual value", "", "Slack"])
    drop("infeasible", QP | {"row_upper": -2, "row_names": [MARKUP]})
    expect(page.locator("#rows td")).to_have_text([MARKUP, "-0.5", ""])
    expect(page.locator("#variables")).to_be_hidden()


def test_a_refusal_is_shown_as_text(page):
    page.evaluate(DROP, ["bad.mps", "NAME x\nROWS\n <b> row\n"])
    expect(page.locator("#refusal")).to_have_text(re.compile("bad.mps: line 3.*<b>", re.I))


def test_a_running_job_is_plotted_live_and_cancelled(page, tmp_path):
    page.click("summary")
    page.select_option("[name=method]", "halpern")
    page.fill("[name=tolerance]", "1e-200")
    page.set_input_files(
        "#files", samples.write_request(tmp_path / "p", samples.RANDOM_LP, time_limit=60)
    )
    expect(page.locator("#trace-legend")).to_contain_text("gap")
    expect(page.locator("#facts")).not_to_have_text(page.text_content("#facts"))
    expect(page.locator("#job-status")).to_have_text("running")
    assert painted(page, "#trace", "orange") > 50
    page.click("#cancel")
    expect(page.locator("#job-status")).to_have_text("cancelled")
    assert len(downloaded(page)["x"]) == 90


def test_a_job_that_waits_again_drops_its_old_trace(page, server):
    """A finished job's replies are rewritten, so that it stays in each state while we look."""
    with coneserve.Client(server.url) as client:
        job_id = client.solve(samples.RANDOM_LP, method="halpern").job_id
    job = httpx.get(f"{server.url}/jobs/{job_id}", trust_env=False).json()
    job |= {"state": "running", "solution": None, "compiling": True}
    page.route(re.compile(r"\?wait="), lambda route: route.fulfill(json=job))
    page.goto(f"{server.url}/#{job_id}")
    expect(page.locator("#job-wait")).to_have_text("waiting for the compiler")
    expect(page.locator("#trace-card")).to_be_visible()

    job |= {"state": "queued", "ahead": 3, "compiling": False}
    expect(page.locator("#job-wait")).to_have_text("3 jobs ahead")
    expect(page.locator("#trace-card")).to_be_hidden()
    expect(page.locator("#facts")).to_contain_text("Iterations0")

    page.unroute_all(behavior="ignoreErrors")
    expect(page.locator("#job-status")).to_have_text("optimal")
    expect(page.locator("#job-wait")).to_be_hidden()


def test_the_examples_solve(page):
    names = page.locator("#examples option:not([value=''])").all_text_contents()
    assert len(names) >= 6
    for name in [name for name in names if "10,000" not in name]:
        page.select_option("#examples", name)
        expect(page.locator("#job-name")).to_have_text(name)
        expect(page.locator("#job-status")).to_have_text(
            re.compile("^(optimal|stationary|feasible)$")
        )
        if "potential" in name:
            expect(page.locator("#trace-legend")).to_contain_text("potential")
            assert painted(page, "#trace", "ink") > 50


def test_two_csv_files_make_a_map_that_pans_and_zooms(page, tmp_path):
    anchors, ranges = samples.write_network(tmp_path, samples.troubled_network(tag=MARKUP))
    page.click("summary")
    page.select_option("[name=loss]", "robust")
    page.set_input_files("#files", ranges)
    expect(page.locator("#held")).to_contain_text("ranges.csv")
    page.set_input_files("#files", anchors)
    counts = ["anchors 6", "ok 1", "ambiguous 1", "underdetermined 1", "ranges 1", "disconnected 2"]
    expect(page.locator("#map-legend li")).to_contain_text(counts)
    for colour in ("ink", "blue", "orange", "purple", "red"):
        assert painted(page, "#map", colour) > 5

    page.fill("#find", MARKUP)
    tip = page.locator("#tip")
    expect(tip.locator("div").first).to_have_text(MARKUP)
    frame, before = page.locator("#map").bounding_box(), tip.bounding_box()
    x, y = frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x - 100, y)
    page.mouse.up()
    until(lambda: tip.bounding_box()["x"] == pytest.approx(before["x"] - 100, abs=1))
    page.keyboard.press("+")
    until(lambda: tip.bounding_box()["x"] == pytest.approx(before["x"] - 150, abs=1))


def test_a_map_of_ten_thousand_sensors(visit, server):
    anchors = np.array([[0, 0], [200, 0], [200, 100], [0, 100]])
    places = np.random.default_rng(0).random((10_000, 2)) * [200, 100]
    anchor, sensor = np.indices((4, len(places))).reshape(2, -1)
    distance = np.linalg.norm(anchors[anchor] - places[sensor], axis=1)
    ranges = {"from": anchor, "to": sensor + 4, "distance": distance, "sigma": 0.3}
    with coneserve.Client(server.url) as client:
        job = client.submit(coneserve.sensor_network(anchors, ranges))
    page = visit(server.url)
    page.goto(f"{server.url}/#{job.id}")
    expect(page.locator("#map-legend")).to_contain_text("ok 10,000")
    assert painted(page, "#map", "blue") > 20_000
    page.fill("#find", "10003")
    expect(page.locator("#tip")).to_contain_text("ok, std 0.")


def test_a_key_is_asked_for_and_shows_only_its_own_jobs(visit, tmp_path):
    env = {"CONESERVE_API_KEYS": "one,clé", "CONESERVE_MAX_STORE_BYTES": 50_000_000}
    with serve(tmp_path, "--workers", 0, env=env, ready=False) as keyed:
        page = visit(keyed.url)

        def use(key):
            page.fill("#key", key)
            page.keyboard.press("Enter")

        expect(page.locator("#key-prompt")).to_have_text("This server needs an API key.")
        use("wrong")
        expect(page.locator("#key-prompt")).to_contain_text("does not know")
        use("clé")
        page.set_input_files("#files", samples.TRANSPORT)
        expect(page.locator("#jobs")).to_contain_text("transport.mpsqueued")
        expect(page.locator("#workers li")).to_have_text(
            ["no worker", "1 queued", re.compile(r"^[\d.]+ kB of 50 MB stored$")]
        )
        page.set_input_files("#files", samples.TRANSPORT)
        expect(page.locator("#job-wait")).to_have_text("1 job ahead")
        expect(page.locator("#jobs small")).to_contain_text(["1 job ahead", "next in line"])
        page.reload()
        expect(page.locator("#job-name")).to_have_text("transport.mps")

        page.click("#key-change")
        use("one")
        expect(page.locator("#job-count")).to_have_text("none yet")
        expect(page.locator("#job-name")).to_have_text("This job cannot be shown")
    expect(page.locator("#outage")).to_contain_text("cannot be reached")
