from dataclasses import replace

import pytest

from benchmarks.fields import locate, random_field
from tests.solver_core.localization.networks import (
    ROOM,
    TAG,
    assert_matches_reference,
    exact,
    localize,
    position,
)


@pytest.mark.parametrize("loss", ["squared", "robust", "log"])
@pytest.mark.parametrize("offset", [-0.03, 0.15])
def test_a_common_offset_is_recovered(loss, offset):
    field = random_field(100, noise=0.0)
    kept = field.distance > 0.04
    field = replace(field, ends=field.ends[kept], distance=field.distance[kept] + offset)
    fields = locate(field, loss=loss, estimate_offset=True).fields
    assert fields["offset"] == pytest.approx(offset, abs=1e-6)
    assert field.positions(fields["sensors"]) == pytest.approx(field.truth, abs=1e-5)


def test_sigmas_weigh_the_ranges():
    solution = localize(ROOM, [*([*row, 0.01] for row in TAG), ["a", "t", 7.0, 10.0]])
    assert position(solution, "t") == pytest.approx([4, 3], abs=1e-4)
    assert solution.objective == pytest.approx(0.5 * (2 / 10) ** 2, rel=1e-3)
    assert solution.fields["outliers"] == []


def test_fixed_heights_hold_in_a_field():
    field = random_field(100, dim=3, noise=0.0)
    heights = {str(node): field.truth[node, 2] for node in range(0, 100, 2)}
    x = field.positions(locate(field, fixed_height=heights).fields["sensors"])
    assert x[::2, 2].tolist() == list(heights.values())
    assert x == pytest.approx(field.truth, abs=1e-6)


def test_a_range_of_zero_puts_a_tag_on_its_anchor():
    solution = localize(ROOM, exact(ROOM | {"t": ROOM["a"], "u": ROOM["a"]}, "at bt ct tu du bu"))
    assert solution.status == "optimal"
    assert position(solution, "t") == pytest.approx([0, 0], abs=1e-6)


def test_a_network_too_large_to_factor_is_still_fitted(monkeypatch):
    monkeypatch.setattr("solver_core.localization.model.information._MOST_FLOPS", 0)
    field = random_field(300, dim=3)
    solution = locate(field)
    assert_matches_reference(field, solution)
    assert "too large to factor" in solution.warnings[-1]
