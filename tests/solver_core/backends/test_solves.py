"""Every method that claims the GPU, against the same solves on the CPU."""

from typing import get_args

import pytest

from solver_core import catalogue
from solver_core.driver import Host, solve
from solver_core.method import Context
from solver_core.options import Options
from solver_core.solution import Status
from tests.support.problems import ragged_lp, seeded

each_variant = pytest.mark.parametrize(
    ("name", "kind"),
    [
        (name, kind)
        for name, method in catalogue.methods().items()
        for kind in method.variants
        if "cuda" in method.devices
    ],
)


@pytest.fixture
def stopped_clock(monkeypatch):
    """The driver sizes blocks by the clock, and unfinished solves differ by where blocks end."""
    monkeypatch.setattr("solver_core.driver.clock", lambda: 0.0)


def solve_on_both(gpu, problem, agreement=1e-3, **options):
    options["tolerance"] = 1e-4
    on_cpu = solve(problem, Options(device="cpu", **options))
    if on_cpu.status == "optimal" and "max_iterations" in options:
        # Its working set may have saved the CPU some steps.
        options["max_iterations"] = 10 * on_cpu.iterations + 100
    on_gpu = solve(problem, Options(device="cuda", **options), Host(backend=gpu))
    assert (on_gpu.device, on_cpu.device) == ("cuda", "cpu")
    assert on_gpu.status == on_cpu.status, options
    if on_cpu.objective is not None:
        expected = pytest.approx(on_cpu.objective, rel=agreement, abs=agreement)
        assert on_gpu.objective == expected, options
    return on_gpu


def accepted(name, kind, params):
    method = catalogue.find(name)
    objection = method.variants[kind].objection
    return [problem for problem in seeded(kind) if not objection(problem, method.params(**params))]


def switches(name):
    """The defaults, then each parameter that is a choice, set to each other value."""
    yield {}
    for key, field in catalogue.find(name).params.model_fields.items():
        choices = get_args(field.annotation) or (field.annotation,)
        for value in (True, False) if bool in choices else choices:
            if isinstance(value, bool | str) and value != field.default:
                yield {key: value}


@each_variant
def test_every_example_gives_the_answer_of_the_cpu(gpu, stopped_clock, name, kind):
    examples = list(catalogue.find(name).variants[kind].examples())
    assert examples
    for problem, params in examples:
        solve_on_both(gpu, problem, method=name, params=params, max_iterations=300)


@each_variant
def test_every_switch_takes_the_first_steps_of_the_cpu(gpu, stopped_clock, name, kind):
    runs = [
        (problem, params) for params in switches(name) for problem in accepted(name, kind, params)
    ]
    assert runs
    for problem, params in runs:
        solve_on_both(gpu, problem, 1e-4, method=name, params=params, max_iterations=6)


@each_variant
def test_vectors_do_not_cross_at_every_step(gpu, double, name, kind):
    method = catalogue.find(name)
    for problem in accepted(name, kind, {}):
        run = method.variants[kind].start(problem, method.params(), Context(gpu, tolerance=1e-12))
        run.advance(1)  # some methods finish setting up here
        counts = double.count_afresh()
        run.advance(10)
        assert sum(size > 200 for size in counts.downloads) <= 4


@pytest.mark.parametrize("kind", ["lp", "box", "simplex", "sdp", "sensor_network", "feasibility"])
def test_auto_solves_every_type_and_resumes_from_its_answer(gpu, kind):
    for problem in seeded(kind):
        solution = solve_on_both(gpu, problem)
        assert solution.status in (
            Status.OPTIMAL,
            Status.STATIONARY,
            Status.FEASIBLE,
            Status.INFEASIBLE,
        )
        assert solve_on_both(gpu, problem, warm_start=solution.fields).status == solution.status


@pytest.mark.parametrize("outcome", [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED])
def test_linear_programs_with_long_rows(gpu, outcome):
    options = {"method": "halpern", "params": {"presolve": False}, "max_iterations": 30_000}
    assert solve_on_both(gpu, ragged_lp(outcome), **options).status == outcome
