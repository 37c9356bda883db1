import pytest

from tests.solver_core.localization.networks import (
    ROOM,
    TAG,
    localize,
)


def test_only_a_fit_that_meets_every_range_is_optimal():
    assert localize(ROOM, TAG).status == "optimal"
    assert localize(ROOM, [*TAG, ["a", "t", 5.01]]).status == "stationary"


def test_degrees_taken_for_metres_are_pointed_out():
    anchors = {name: [48.1 + x / 1e5, 11.5 + y / 1e5] for name, (x, y) in ROOM.items()}
    assert "wgs84" in localize(anchors, TAG).warnings[0]
    assert localize(ROOM, TAG).warnings == ()


@pytest.mark.parametrize("factor", [0.3048, 1000])
def test_ranges_that_cannot_fit_are_pointed_out(factor):
    anchors = {name: [200 + x, y] for name, (x, y) in ROOM.items()}
    solution = localize(anchors, [[p, q, d * factor] for p, q, d in TAG])
    assert any("cannot all be met" in warning for warning in solution.warnings)
