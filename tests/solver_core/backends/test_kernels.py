"""How a kernel that is not in the cache gets run: as Python, by compiling it, or from the disk."""

import math
import threading
from typing import NamedTuple

import numpy as np
import pytest
from numba.core import event

from solver_core import Options, solve
from solver_core.backends import cache_folders, compilation
from solver_core.backends.compilation import NotCompiled, OnMiss, Policy
from solver_core.backends.cpu import budget
from solver_core.backends.cpu.jit import kernel
from solver_core.driver import Host
from solver_core.method import Progress, Run, Stage, starting_at
from solver_core.problems.lp import LinearProgram
from solver_core.problems.lp.program import LpPoint

pytestmark = pytest.mark.no_solver

FACTOR = 2.0


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    """An empty cache. Each `kernel(function)` below stands for a new process."""
    monkeypatch.setattr(cache_folders, "writable", lambda: tmp_path / "own")
    monkeypatch.setattr(cache_folders, "shipped", lambda: tmp_path / "shipped")
    monkeypatch.delenv(budget.VARIABLE, raising=False)
    (tmp_path / "own").mkdir()
    return tmp_path / "own"


def call(function, *arguments, on_miss=OnMiss.INTERPRET, **policy):
    with compilation.following(Policy(on_miss, **policy)):
        return function(*arguments)


@kernel
def scaled(value):
    return FACTOR * value


def add_up(x, rounds):
    for _ in range(rounds):
        for place in range(x.size):
            x[place] += 1


def scale_first(x):
    return scaled(x[0])


def test_only_a_small_call_in_a_solve_is_interpreted_and_cached_code_comes_first(folder):
    cold = kernel(add_up)
    call(cold, x := np.zeros(3), 2)
    assert (x.tolist(), cold.signatures, list(folder.iterdir())) == ([2, 2, 2], [], [])
    with pytest.raises(NotCompiled) as missing:
        call(cold, x, 2, on_miss=OnMiss.RAISE)

    call(kernel(add_up), np.zeros(1_000_000), 1)
    assert missing.value.path.exists()
    call(cold, x, 2)
    assert (x.tolist(), len(cold.signatures)) == ([4, 4, 4], 1)


class Pair(NamedTuple):
    first: float
    second: float


def edge_cases(pair, nodes):
    total = float(nodes[0].weight)
    return Pair(total / pair.first, math.exp(pair.second)), math.log(pair.first), pair.first > 0


def test_python_gives_the_numbers_and_the_types_that_machine_code_does():
    arguments = Pair(0.0, 1e3), np.ones(1, [("weight", np.int32)])
    function = kernel(edge_cases)
    interpreted = call(function, *arguments)
    assert not function.signatures
    assert repr(interpreted) == repr(function(*arguments))
    assert interpreted == ((math.inf, math.inf), -math.inf, False)


def square(sizes):
    sizes[1] += 1
    return sizes[0] * sizes[0]


def test_a_call_that_overflows_in_python_is_undone_and_compiled():
    sizes = np.array([100_000, 0], np.int32)
    assert (call(kernel(square), sizes), sizes[1]) == (10**10, 1)


def test_a_call_past_its_budget_is_undone_and_compiled_while_the_clock_stands(monkeypatch):
    monkeypatch.setenv(budget.VARIABLE, "0.05")
    x, waits, lost = np.zeros(1000), [], compilation.lost()
    call(kernel(add_up), x, 20_000, waiting=waits.append)
    assert (set(x), waits[-2:]) == ({20_000}, [True, False])
    assert compilation.lost() > lost + 0.05


def test_short_lived_processes_end_up_compiling_unless_a_server_is_doing_so(monkeypatch):
    monkeypatch.setenv(budget.VARIABLE, "1")
    for _ in range(4):
        kernel(add_up)._budget.spend(0.3)
    function = kernel(add_up)
    with cache_folders.lock(cache_folders.BACKGROUND):
        call(function, np.zeros(3), 1)
    assert not function.signatures
    call(function, np.zeros(3), 1)
    assert function.signatures


def test_a_solve_that_is_slow_anyway_compiles_the_kernels_that_it_leans_on():
    busy, idle = kernel(add_up), kernel(square)
    interpreted = {busy: 0.5, scaled: 10.0}
    call(busy, np.zeros(3), 1, interpreted=interpreted)
    call(idle, np.zeros(3), interpreted=interpreted)
    assert (len(busy.signatures), len(idle.signatures)) == (1, 0)


def test_a_changed_constant_in_a_callee_is_not_served_stale(monkeypatch):
    assert kernel(scale_first)(np.ones(1)) == 2
    assert call(kernel(scale_first), np.ones(1), on_miss=OnMiss.RAISE) == 2
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    with pytest.raises(NotCompiled):
        call(kernel(scale_first), np.ones(1), on_miss=OnMiss.RAISE)


def test_a_damaged_file_is_replaced_and_a_shipped_one_needs_no_writable_folder(monkeypatch, folder):
    kernel(square)(np.ones(2))
    (file,) = folder.glob("*.nbc")
    file.write_bytes(file.read_bytes()[:-100])
    assert kernel(square)(np.full(2, 3.0)) == 9

    name = f"{file.name.rsplit('.', 2)[0]}.{cache_folders.portable_cpu()}.nbc"
    cache_folders.shipped().mkdir()
    file.rename(cache_folders.shipped() / name)
    monkeypatch.setattr(cache_folders, "writable", lambda: None)
    assert call(kernel(square), np.full(2, 4.0), on_miss=OnMiss.RAISE) == 16


def test_constants_in_a_call_do_not_multiply_the_callee():
    callee = kernel(lambda shape, k: shape[0] * k)
    assert kernel(lambda n: callee((n, 0), 2) + callee((n, n), 3))(1) == 5
    assert len(callee.signatures) == 1


class Gate(event.Listener):
    """Holds up the compiler until it is opened, or for so many seconds."""

    def __init__(self, seconds):
        self.seconds, self.reached, self.opened = seconds, threading.Event(), threading.Event()

    def on_start(self, _):
        self.reached.set()
        self.opened.wait(self.seconds)
        self.opened.set()

    def on_end(self, _):
        pass


def solve_with(function, gate, monkeypatch, time_limit, **host):
    """A solve whose method calls the kernel, and is at the optimum one block later."""

    def iterate(context):
        yield starting_at(lambda: LpPoint(np.ones(1), np.zeros(0)))
        function(np.zeros(1_000_000), 1)
        yield Progress(1, 1.0, {"gap": 1.0}, point=lambda: LpPoint(np.ones(1), np.zeros(0)))
        yield Progress(1, 0.0, {"gap": 0.0}, point=lambda: LpPoint(np.zeros(1), np.zeros(0)))

    stage = Stage("halpern", lambda context: Run(iterate, context), seconds=time_limit)
    monkeypatch.setattr("solver_core.auto.plan", lambda problem, context: [stage])
    with event.install_listener("numba:compile", gate):
        return solve(LinearProgram.create([1.0]), Options(time_limit=time_limit), Host(**host))


def test_compiling_counts_against_neither_the_time_limit_nor_a_stage(monkeypatch):
    waits = []
    solution = solve_with(kernel(add_up), Gate(0.6), monkeypatch, 0.5, compiling=waits.append)
    assert (solution.status, waits[:2]) == ("optimal", [True, False])


def test_a_cancel_does_not_wait_for_the_compiler_and_leaves_it_in_order(monkeypatch):
    function, gate = kernel(add_up), Gate(60)
    solution = solve_with(function, gate, monkeypatch, 100, cancelled=gate.reached.is_set)
    assert (solution.status, gate.opened.is_set()) == ("cancelled", False)
    gate.opened.set()
    function(x := np.zeros(2), 3)
    assert x.tolist() == [3, 3]
