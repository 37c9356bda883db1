"""After the warm-up, no problem makes Numba compile or load anything more."""

import gc
import subprocess
import sys
from contextlib import suppress

from numba.core.registry import CPUDispatcher

from solver_core import Options, ProblemError, catalogue, solve, warmup
from solver_core.backends import open_backend
from tests.support.lp import covering_lp
from tests.support.problems import ragged_lp, seeded


def compiled():
    return {
        f"{function.py_func.__module__}.{function.__name__}{signature}"
        for function in gc.get_objects()
        if type(function) is CPUDispatcher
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
                    solve(problem, Options(method=name, params=params, max_iterations=500))
    print(*sorted(compiled() - before), sep="\n", end="")


def test_the_warm_up_reaches_all_compiled_code(server):
    """In a process of its own, once the server has filled the cache."""
    code = "from tests.solver_core.test_warmup import print_latecomers; print_latecomers()"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == ""
