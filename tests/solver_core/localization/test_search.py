from dataclasses import replace

import pytest

from benchmarks import localization_measured
from benchmarks.fields import SHAPES, locate, random_field, rmse
from solver_core.driver import Host, solve
from solver_core.problems.sensor_network import SensorNetwork
from tests.solver_core.localization.networks import (
    assert_matches_reference,
    flags,
)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_fields_match_the_fit_started_at_the_truth(shape, dim):
    field = random_field(300, shape, dim)
    assert_matches_reference(field, locate(field))


@pytest.fixture(scope="module")
def solved_field():
    field = random_field(80)
    return field, locate(field).fields["sensors"]


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_unit_does_not_matter(solved_field, unit):
    field, plain = solved_field
    scaled = replace(field, points=unit * (field.points + 1000), distance=unit * field.distance)
    other = locate(scaled).fields["sensors"]
    assert scaled.positions(other) / unit - 1000 == pytest.approx(field.positions(plain), abs=1e-4)
    assert other["0"]["std"] / unit == pytest.approx(plain["0"]["std"], rel=1e-2)


@pytest.mark.parametrize("checks", [0, 1, 5, 30, 60])
def test_a_cancelled_solve_claims_nothing(checks):
    asked = iter(range(10**6))
    problem = SensorNetwork.create(**random_field(300).request())
    solution = solve(problem, host=Host(cancelled=lambda: next(asked) >= checks))
    assert solution.status == "cancelled"
    assert set(flags(solution).values()) == {"ambiguous"}
    assert (solution.fields["sensors"]["0"]["position"] is None) == (checks == 0)


def test_measured_networks_match_their_references(shared_data):
    for case in localization_measured.cases(shared_data / "sensors"):
        if case.field.sensors < 200:
            field, sensors = case.field, case.solve().fields["sensors"]
            x, ok = field.positions(sensors), field.trusted(sensors)
            if rmse(x, field.truth) > 1.1 * case.reference_rmse:
                assert field.cost(x) < field.cost(field.reference()), case.name
                assert rmse(x[ok], field.truth[ok]) <= 1.1 * case.reference_rmse, case.name
