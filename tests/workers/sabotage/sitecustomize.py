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
    """A kernel that is in no cache, with arrays too large to interpret, takes 3 s to compile."""
    import numpy as np
    from numba.core import event

    from solver_core.backends.cpu.jit import kernel

    class Slow(event.Listener):
        def on_start(self, _):
            time.sleep(3)

        def on_end(self, _):
            event.unregister("numba:compile", self)

    event.register("numba:compile", Slow())
    unique = time.time()
    kernel(lambda x: x[0] + unique)(np.zeros(1_000_000))


MISDEEDS = {101: crash, 102: hang, 103: raise_error, 104: exhaust_memory}


def install():
    import solver_core
    from solver_core import warmup

    honest_solve, brake = solver_core.solve, Path(os.environ["SABOTAGE_BRAKE"])

    def solve(problem, options, host):
        def record_slowly(point):
            host.record(point)
            if brake.exists():
                time.sleep(0.1)

        def compile_at_first_checkpoint():
            if pending:
                pending.pop()()
            return host.cancelled()

        if options.seed == 105:
            pending, slowed = [compile_slowly], replace(host, cancelled=compile_at_first_checkpoint)
            return honest_solve(problem, options, slowed)
        MISDEEDS.get(options.seed, lambda: None)()
        slow = options.seed == 100
        return honest_solve(problem, options, replace(host, record=record_slowly) if slow else host)

    def exercises(backend, name, host):
        listed = os.environ.get("SABOTAGE_EXERCISES", "").split()
        return [globals()[word.partition(":")[2]] for word in listed if word.startswith(name + ":")]

    solver_core.solve, warmup.exercises = solve, exercises


if "workers.solver" in sys.orig_argv:
    install()
