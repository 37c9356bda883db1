"""Whole solves by every method that claims the GPU, against the same solves on the CPU."""

import pytest

from solver_core import catalogue
from solver_core.driver import Host, solve
from solver_core.options import Options
from solver_core.solution import Status
from tests.cuda.problems import ragged_lp

VARIANTS = [
    pytest.param(name, variant, id=f"{name}-{kind}")
    for name, method in catalogue.methods().items()
    for kind, variant in method.variants.items()
    if "cuda" in method.devices
]


def solve_on_both(gpu, problem, **options):
    on_gpu = solve(problem, Options(device="cuda", **options), Host(backend=gpu))
    on_cpu = solve(problem, Options(device="cpu", **options))
    assert (on_gpu.device, on_cpu.device) == ("cuda", "cpu")
    assert on_gpu.status == on_cpu.status
    if on_cpu.objective is not None:
        assert on_gpu.objective == pytest.approx(on_cpu.objective, rel=1e-3, abs=1e-3)
    return on_gpu


@pytest.mark.parametrize(("name", "variant"), VARIANTS)
def test_every_example_gives_the_answer_of_the_cpu(gpu, name, variant):
    examples = list(variant.examples())
    assert examples
    for problem, params in examples:
        solve_on_both(gpu, problem, method=name, params=params, tolerance=1e-4, max_iterations=400)


@pytest.mark.parametrize("outcome", [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED])
def test_linear_programs_with_long_rows(gpu, outcome):
    options = {"method": "halpern", "params": {"presolve": False}, "tolerance": 1e-4}
    assert solve_on_both(gpu, ragged_lp(outcome), **options).status == outcome
