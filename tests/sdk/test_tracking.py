"""`localize` with times, calibration and every kind of measurement, against a real server."""

import asyncio

import httpx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coneserve
from app.schemas.solutions import SensorNetworkSolution
from tests.sdk import samples, tracks
from tests.sdk.samples import ANCHORS, TAG
from tests.sdk.tracks import EPOCH

BEACONS = pd.DataFrame.from_dict(ANCHORS, orient="index", columns=["x", "y"])
LENGTHS = {anchor: length for anchor, _, length in samples.ranges_to()}


def test_a_track_comes_back_as_arrays_with_its_calibration(client):
    box = np.array([[-1, -np.inf], [13, 12]])
    solution = client.localize(ANCHORS, tracks.ranges(offset=0.4), calibrate="offset", bounds=box)
    track = solution.tracks["tag"]
    assert (track.position.shape, track.covariance.shape) == ((120, 2), (120, 2, 2))
    assert tracks.worst_error(track) < 0.2
    assert np.mean(track.flag == "ok") > 0.9
    assert solution.calibration.offset.value == pytest.approx(0.4, abs=0.03)
    assert_allclose([solution.bounds.lower, solution.bounds.upper], box)


def test_a_solution_a_job_or_its_id_continues_a_track(client, server):
    earlier = client.localize(ANCHORS, tracks.ranges(0, 5))
    one_range = {name: column[:1] for name, column in tracks.ranges(5, 6).items()}

    async def continued(start):
        async with coneserve.AsyncClient(server.url) as session:
            return await session.localize(ANCHORS, one_range, warm_start=start)

    for start in (earlier, earlier.job_id, client.job(earlier.job_id)):
        track = asyncio.run(continued(start)).tracks["tag"]
        assert track.time.tolist() == [5]
        assert tracks.worst_error(track) < 0.3
    with pytest.raises(coneserve.InputError, match="no job_id"):
        asyncio.run(continued(coneserve.Solution.from_json(earlier.to_json())))


def test_a_frame_with_its_own_titles_units_dates_and_gaps(client):
    heard = tracks.ranges()
    dates = pd.to_datetime(EPOCH + heard["time"], unit="s", utc=True).tz_convert("Asia/Tokyo")
    columns = {"tag": "cart", "anchor": heard["to"], "range_mm": 1000 * heard["distance"]}
    log = pd.DataFrame(columns | {"received": dates})
    log.loc[7, "range_mm"] = None
    solution = client.localize(BEACONS, log)
    assert_allclose(solution.tracks["cart"].time - EPOCH, np.delete(heard["time"], 7), atol=1e-5)
    assert tracks.worst_error(solution.tracks["cart"], EPOCH) < 0.2
    read = {entry.column: (entry.role, entry.unit) for entry in solution.columns}
    assert read["range_mm"] == ("distance", "mm")


def test_one_log_holds_the_anchors_and_its_columns_can_be_named(client, tmp_path):
    log = BEACONS.assign(q=[100 * LENGTHS[name] for name in ANCHORS]).rename_axis("anchor")
    log.to_csv(tmp_path / "log.csv")
    log.to_excel(tmp_path / "log.xlsx")
    for source in (log, tmp_path / "log.csv", tmp_path / "log.xlsx"):
        solution = client.localize(source, columns={"distance": "q"}, units={"distance": "cm"})
        assert_allclose(list(solution.positions.values()), [TAG], atol=1e-3)


def test_differences_and_signals_alone_find_a_tag(client):
    differences = [("t", name, "a", LENGTHS[name] - LENGTHS["a"]) for name in "bcdef"]
    signals = [("t", name, -40 - 20 * np.log10(length)) for name, length in LENGTHS.items()]
    path_loss = {"power_at_1m": -40, "exponent": 2}
    for measured in ({"differences": differences}, {"signals": signals, "path_loss": path_loss}):
        assert_allclose(client.localize(BEACONS, **measured).positions["t"], TAG, atol=0.01)


def test_a_reply_with_every_field_is_as_described(client, server):
    log, random = pd.DataFrame(tracks.ranges()).assign(reference="a"), np.random.default_rng(1)
    path = tracks.route(log["time"])
    true = np.linalg.norm(path - BEACONS.loc[log["to"]], axis=1)
    log["difference"] = random.normal(true - np.linalg.norm(path - ANCHORS["a"], axis=1), 0.03)
    log["rssi"] = random.normal(-40 - 20 * np.log10(true), 1)
    for row, (name, spike) in enumerate({"distance": 5, "difference": 5, "rssi": -30}.items(), 1):
        log.loc[31 * row, name] += spike
    differences = log.rename(columns={"from": "tag", "to": "anchor"}).query("anchor != 'a'")
    solution = client.localize(
        ANCHORS,
        log[["from", "to", "distance", "time"]].rename(columns={"distance": "range"}),
        differences=differences[["tag", "anchor", "reference", "difference", "time"]],
        signals=log[["from", "to", "rssi", "time"]],
        loss="robust",
        calibrate=["scale", "anchor_offsets"],
        bounds={"lower": [0, None]},
    )
    reply = httpx.get(f"{server.url}/jobs/{solution.job_id}/solution", trust_env=False)
    described = SensorNetworkSolution.model_validate_json(reply.content, strict=True)
    found = [described.outlier_ranges, described.outlier_differences, described.outlier_signals]
    assert [[outlier.time for outlier in outliers] for outliers in found] == [[3.1], [6.2], [9.3]]


def test_a_long_track_is_left_out_of_its_job_and_fetched_whole(client):
    solution = client.localize(ANCHORS, tracks.ranges(0, 600))
    job = client.job(solution.job_id).info
    assert (job.solution_complete, "tracks" in job.solution) == (False, False)
    assert job.solution.noise == solution.noise
    assert solution.tracks["tag"].covariance.shape == (6000, 2, 2)
