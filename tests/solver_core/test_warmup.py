"""The methods' examples reach all compiled code, and give the same answers without it."""

import gc
import json
import math
import os
import subprocess
import sys
from contextlib import suppress

import pytest

from solver_core import Options, ProblemError, catalogue, solve, warmup
from solver_core.backends import open_backend
from solver_core.backends.compilation import OnMiss
from solver_core.backends.cpu import budget, jit
from solver_core.driver import Host
from tests.support.lp import covering_lp
from tests.support.problems import ragged_lp, seeded


def compiled():
    return {
        f"{function.py_func.__module__}.{function.__name__}{signature}"
        for function in gc.get_objects()
        if type(function) is jit.Kernel
        for signature in function.signatures
    }


def print_latecomers():
    for name in catalogue.NAMES:
        for exercise in warmup.exercises(open_backend("cpu"), name):
            exercise()
    before = compiled()
    kinds = {kind for method in catalogue.methods().values() for kind in method.variants}
    problems = [problem for kind in sorted(kinds) for problem in seeded(kind)]
    for problem in (*problems, ragged_lp("unbounded", 300), covering_lp(30, 2000)):
        for name in (catalogue.AUTO, *catalogue.NAMES):
            theory = name != catalogue.AUTO and "step" in catalogue.find(name).params.model_fields
            for params in [{}, {"step": "theory"}][: 1 + theory]:
                with suppress(ProblemError):
                    options = Options(method=name, params=params, max_iterations=500)
                    solve(problem, options, Host(on_miss=OnMiss.COMPILE))
    print(*sorted(compiled() - before), sep="\n", end="")


def test_the_warm_up_reaches_all_compiled_code(server):
    """In a process of its own, once the server has filled the cache."""
    code = "from tests.solver_core.test_warmup import print_latecomers; print_latecomers()"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == ""


def answers(host):
    exercises = (
        (name, exercise)
        for name in catalogue.NAMES
        for exercise in warmup.exercises(open_backend("cpu"), name, host)
    )
    for name, exercise in exercises:
        solution = exercise()
        yield name, solution.status, solution.objective


def print_interpreted_answers():
    def refuse(build, policy):
        raise AssertionError("a kernel that cannot run as Python needs the compiler")

    budget.Budget.seconds_left = lambda *_: math.inf
    jit._wait_for = refuse
    print(json.dumps(list(answers(Host()))))


def test_every_example_has_the_same_answer_as_plain_python(tmp_path):
    code = "from tests.solver_core.test_warmup import *; print_interpreted_answers()"
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    interpreted = json.loads(subprocess.check_output([sys.executable, "-c", code], env=empty_cache))
    assert not list(tmp_path.rglob("*.nbc"))
    compiled = answers(Host(on_miss=OnMiss.COMPILE))
    for ours, (name, status, objective) in zip(interpreted, compiled, strict=True):
        closeness = 1e-2 if status == "iteration_limit" else 1e-5  # rounding steers the path
        close = pytest.approx(objective or 0, rel=closeness, abs=closeness)
        assert (ours[:2], ours[2] or 0) == ([name, status], close)
