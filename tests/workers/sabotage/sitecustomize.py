"""Makes a real solver process misbehave on request. Python imports this from PYTHONPATH.

A job's `seed` names the misbehaviour. The warm-up is cut down to what SABOTAGE_EXERCISES lists.
"""

import os
import resource
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path


def crash():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.kill(os.getpid(), signal.SIGSEGV)


def hang():
    time.sleep(600)


def raise_error():
    raise ZeroDivisionError("sabotaged")


def exhaust_memory():
    raise MemoryError


def compile_slowly():
    from numba.core import event

    with event.trigger_event("numba:compile"):
        time.sleep(3)


MISDEEDS = {101: crash, 102: hang, 103: raise_error, 104: exhaust_memory, 105: compile_slowly}


def install():
    import solver_core
    from solver_core import warmup

    honest_solve, brake = solver_core.solve, Path(os.environ["SABOTAGE_BRAKE"])

    def solve(problem, options, host):
        def record_slowly(point):
            host.record(point)
            if brake.exists():
                time.sleep(0.1)

        MISDEEDS.get(options.seed, lambda: None)()
        slow = options.seed == 100
        return honest_solve(problem, options, replace(host, record=record_slowly) if slow else host)

    def exercises(backend, name):
        listed = os.environ.get("SABOTAGE_EXERCISES", "").split()
        return [globals()[word.partition(":")[2]] for word in listed if word.startswith(name + ":")]

    solver_core.solve, warmup.exercises = solve, exercises


if "workers.solver" in sys.orig_argv:
    install()
