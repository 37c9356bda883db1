"""`coneserve solve` on logs with times, and its flags for a network's model."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import coneserve
from app.cli import outputs
from app.cli.summary import summary
from tests.sdk import samples, tracks
from tests.sdk.samples import ANCHORS, TAG

LENGTHS = np.array([length for *_, length in samples.ranges_to()])


@pytest.fixture
def anchors(tmp_path):
    return samples.write_network(tmp_path, {"anchors": ANCHORS, "ranges": []})[0]


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_a_log_is_summarised_written_drawn_and_continued(run, anchors, tmp_path):
    def log(start, stop):
        heard = tracks.ranges(start, stop, offset=0.4)
        columns = {"timestamp": heard["time"], "tag": heard["from"], "anchor": heard["to"]}
        return tracks.write_table(tmp_path / "log.csv", columns | {"q": 1000 * heard["distance"]})

    model = ["--columns", "distance=4", "--units", "distance=mm", "--bounds", "-1,:13,12"]
    model += ["--calibrate", "offset", "--motion", 0.5]
    done = run("solve", anchors, log(0, 12), *model, "-o", "out.csv", "--plot", "map.svg")
    assert "q as distance in mm" in done.stdout
    assert re.search(r"Range offset +0\.[34]\d* ± ", done.stdout)
    assert re.search(r"tag +120 +11.9 .* acceleration std 0.5", done.stdout)
    header, *rows = table("out.csv")
    assert header[:6] == ["id", "time", "x", "y", "std", "flag"]
    numbers = np.array([row[1:4] for row in rows], dtype=float)
    assert len(rows) == 120
    assert tracks.worst_error({"time": numbers[:, 0], "position": numbers[:, 1:]}) < 0.2
    assert all(word in Path("map.svg").read_text() for word in ("track", "95% region", "bounds"))

    job = re.search(r"Job +(\w+)", done.stdout)[1]
    later = run("solve", log(12, 13), "--anchors", anchors, *model, "--warm-start", job, "--json")
    assert json.loads(later.stdout)["tracks"]["tag"]["time"][0] == 12


def test_differences_and_signals_mix_and_flags_are_variables(run, anchors, tmp_path):
    ends = {"tag": ["t"] * 6, "anchor": list(ANCHORS)}
    differences = ends | {"reference": [*"bcdefa"], "difference": LENGTHS - np.roll(LENGTHS, -1)}
    tracks.write_table(tmp_path / "d.csv", differences)
    tracks.write_table(tmp_path / "s.csv", ends | {"rssi": -40 - 20 * np.log10(LENGTHS)})
    variables = {"CONESERVE_SIGNALS": "s.csv", "CONESERVE_PATH_LOSS": "power_at_1m=-40,exponent=2"}
    done = run("solve", "--anchors", anchors, "--differences", "d.csv", "-o", "t.json", **variables)
    assert re.search(r"Path-loss exponent +2 \(given\)", done.stdout)
    position = json.loads(Path("t.json").read_text())["sensors"]["t"]["position"]
    assert position == pytest.approx(TAG, abs=0.01)


def test_one_file_with_no_times_takes_settings_and_keeps_the_plain_columns(run, tmp_path):
    x, y = zip(*ANCHORS.values(), strict=True)
    log = {"anchor": list(ANCHORS), "x": x, "y": y, "distance": 100 * LENGTHS}
    run("solve", tracks.write_table(tmp_path / "log", log), "--units", "distance=cm", "-o", "t.csv")
    header, row = table("t.csv")
    assert header == ["id", "x", "y", "std", "flag", "alternative_x", "alternative_y"]
    assert list(map(float, row[1:3])) == pytest.approx(TAG, abs=1e-3)


@pytest.mark.no_solver
def test_a_geodetic_track_as_csv_geojson_and_text(tmp_path):
    solution = coneserve.Solution.from_json(tracks.document(5, 3, geodetic=True, tag="=tag"))
    for name in ("out.csv", "out.geojson"):
        outputs.write(solution, tmp_path / name)
    header, *rows = table(tmp_path / "out.csv")
    third = dict(zip(header, rows[2], strict=True))
    assert (third["id"], third["flag"], third["covariance_east_up"]) == (
        "'=tag",
        "inconsistent",
        "",
    )
    assert rows[-1][:2] == ["post", ""]
    line = json.loads((tmp_path / "out.geojson").read_text())["features"][-1]
    assert line["geometry"]["coordinates"][2] == [float(third[k]) for k in ("lon", "lat", "height")]
    assert line["properties"]["times"][2] == float(third["time"])
    assert "3 ok, 1 ambiguous, 1 inconsistent" in summary(solution)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bounds", "0,0,40,20"], "expected LOWER:UPPER"),
        (["--units", "mm"], "expected NAME=VALUE"),
        (["--path-loss", "exponent=steep"], "--path-loss is exponent=steep"),
        (["--calibrate", "ofset"], "offset"),
        (["--motion", "fast"], "static"),
        (["--ranges", "other.csv"], "give one FILE"),
    ],
)
def test_a_bad_setting_gets_one_line(run, tmp_path, flags, message):
    done = run("solve", *samples.write_network(tmp_path, samples.troubled_network()), *flags)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
