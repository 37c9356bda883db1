"""Lets threads share many short passes without sleeping between them.

Waking a thread can take longer than a pass does. So the threads stay in one compiled call, claim
the shares of each pass in a ledger, and wait there until the pass is whole. A thread takes any
share that is still free, so none ever waits for a thread that has not started.
"""

import operator
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

from solver_core.arrays import Long
from solver_core.backends import compilation
from solver_core.backends.compilation import OnMiss, Policy
from solver_core.backends.cpu.jit import kernel

_CACHE_LINE = 8  # counters in 64 bytes, so that no two threads write to one cache line
_SPINS = 200  # about a microsecond of waiting, before the core is offered to another process
_sched_yield = numba.types.ExternalFunction("sched_yield", numba.int32())


def _atomic(operation: str, combine: Callable[[int, int], int]) -> Callable[[Long, int, int], int]:
    """`counters[at] = operation(counters[at], value)` in one piece. It returns the old count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counters, at, value = arguments
        first = context.make_array(signature.args[0])(context, builder, counters).data
        return builder.atomic_rmw(operation, builder.gep(first, [at]), value, "acq_rel")

    def declare(context: Any, counters: Any, at: Any, value: Any) -> Any:
        return numba.int64(counters, numba.int64, numba.int64), generate

    def update(counters: Long, at: int, value: int) -> int:
        """As Python, which runs on one thread only."""
        old, counters[at] = int(counters[at]), combine(counters[at], value)
        return old

    instruction = intrinsic(declare)

    def implement(counters, at, value):  # type: ignore[no-untyped-def]
        return lambda counters, at, value: instruction(counters, at, value)

    overload(update)(implement)
    return update


_add, _raise_to = _atomic("add", operator.add), _atomic("max", max)


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "relay")


def run(passes: Callable[[Long, int], None], threads: int) -> None:
    """Call a kernel with a new ledger and each thread's number. This thread is number 0.

    The ledger holds the count of finished shares, then the passes that each has been claimed for.
    """
    ledger = np.zeros(_CACHE_LINE * (1 + threads), np.int64)
    if threads == 1:
        passes(ledger, 0)
        return

    def assist(thread: int) -> None:
        with compilation.following(Policy(OnMiss.RAISE)):  # only the first thread waits for code
            passes(ledger, thread)

    for thread in range(1, threads):
        _helpers().submit(assist, thread)
    policy = compilation.current()
    if policy.on_miss is OnMiss.INTERPRET:
        policy = replace(policy, on_miss=OnMiss.COMPILE)
    with compilation.following(policy):
        passes(ledger, 0)  # returns when the last pass is whole, and a late helper finds none left


@kernel
def claim(ledger: Long, share: int, turn: int) -> bool:
    """Whether this thread is the first to ask for that share of pass number `turn`."""
    return _raise_to(ledger, _CACHE_LINE * (1 + share), turn + 1) <= turn


@kernel
def finish(ledger: Long, shares: int, total: int) -> None:
    """Enter this thread's finished shares, and wait until all threads have finished `total`."""
    done, spins = _add(ledger, 0, shares) + shares, 0
    while done < total:
        if spins > _SPINS:
            _sched_yield()
        done, spins = _add(ledger, 0, 0), spins + 1
