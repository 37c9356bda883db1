import subprocess
import sys

import numpy as np
import pytest

from solver_core.errors import ProblemError
from solver_core.problems.sensor_network import SensorNetwork

ANCHORS = {"a": [0, 0], "b": [10, 0], "c": [0, 10]}
RANGES = [["a", "t", 5.0], ["b", "t", 8.06], ["c", "t", 6.71]]


def create(**changes):
    return SensorNetwork.create(**{"dim": 2, "anchors": ANCHORS, "ranges": RANGES} | changes)


def test_rows_and_columns_give_the_same_problem():
    columns = {"from": ["a", "b", "c"], "to": np.array(["t"] * 3), "distance": [5.0, 8.06, 6.71]}
    by_rows, by_columns = create(), create(ranges=columns)
    assert by_rows.sensor_ids == by_columns.sensor_ids == ("t",)
    assert by_rows.ends.tolist() == by_columns.ends.tolist() == [[1, 0], [2, 0], [3, 0]]
    assert by_rows.distance.tolist() == by_columns.distance.tolist()


def test_a_missing_sigma_is_the_median_of_the_others():
    ranges = [["a", "t", 5.0, 0.1], ["b", "t", 8.06], ["c", "t", 6.71, 0.3]]
    assert create(ranges=ranges).sigma == pytest.approx([0.1, 0.2, 0.3])
    assert create().sigma is None


def test_unusable_ranges_are_left_out_by_name_and_keep_their_numbers():
    problem = create(ranges=[["t", "a", -1], ["t", "t", 2], ["a", "t", 0], *RANGES], loss="log")
    assert problem.range_numbers.tolist() == [3, 4, 5]
    assert [warning[-10:-1] for warning in problem.warnings] == [f"ranges[{k}]" for k in (0, 2, 1)]


def test_unknown_ids_in_initial_are_named():
    assert "'typo'" in create(initial={"typo": [1, 1], "t": None}).warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dim": 4}, "dim is 4; expected 2 or 3"),
        ({"loss": "huber"}, "loss is 'huber'"),
        ({"anchors": {"a": [0, 0, 0]}}, r"anchors\['a'\] has 3 coordinates; expected 2"),
        ({"anchors": {"a": [0, np.nan]}}, r"anchors\['a'\] is .* expected finite"),
        ({"anchors": {"a": [120, 40]}, "coordinates": "wgs84"}, "latitude within"),
        ({"anchors": {}, "coordinates": "wgs84"}, "needs at least one anchor"),
        ({"ranges": []}, "names no sensor"),
        ({"ranges": [["a", "t"]]}, r"ranges\[0\] has 2 entries"),
        ({"ranges": [*RANGES, ["a", "t", np.inf]]}, r"ranges\[3\] has distance inf"),
        ({"ranges": [["a", "t", 1.0, 0.0]]}, r"ranges\[0\] has sigma 0; expected a positive"),
        ({"ranges": {"from": ["a"], "to": ["t"]}}, "no column 'distance'"),
        ({"ranges": {"from": ["a"], "to": [], "distance": [1]}}, "ranges.to has 0 entries"),
        ({"fixed_height": {"t": 1}}, "fixed_height needs dim 3"),
        ({"initial": {"t": [1]}}, r"initial\['t'\] has 1 coordinates"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(ProblemError, match=message):
        create(**changes)


def test_a_warm_start_must_hold_positions():
    with pytest.raises(ProblemError, match="holds no positions"):
        create().check_start({"y": [1.0]})


def test_the_variants_import_without_numba():
    code = "import sys, solver_core.methods.gauss_newton; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
