"""A solver process on an empty cache, and the processes that fill it."""

import os
from contextlib import ExitStack, closing

import psutil
import pytest

from solver_core import catalogue
from solver_core.backends import cache_folders
from solver_core.backends.compilation import NotCompiled, OnMiss
from tests.support.server import is_alive, serve, until
from tests.workers.helpers import TINY, Api, assert_optimal
from workers import warming
from workers.channel import Message
from workers.supervisor import SolverProcess

pytestmark = pytest.mark.no_solver

TAG = {
    "type": "sensor_network",
    "anchors": {"a": [0, 0], "b": [10, 0], "c": [0, 10]},
    "ranges": [["a", "tag", 5.0], ["b", "tag", 8.06], ["c", "tag", 6.71]],
}


@pytest.fixture(autouse=True)
def _empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (folder := tmp_path / "coneserve" / "checkout").mkdir(parents=True)
    monkeypatch.setattr(cache_folders, "writable", lambda: folder)
    monkeypatch.delenv("CONESERVE_INTERPRET_SECONDS", raising=False)


def compilers(processes):
    return [process for process in processes if "workers.warming" in process.cmdline()]


def test_a_method_that_another_process_is_compiling_comes_last(monkeypatch):
    order, other_process = [], ExitStack()
    other_process.enter_context(cache_folders.lock("first"))

    def exercises(backend, name):
        order.append(name)
        return [other_process.close] * (name == "third")

    monkeypatch.setattr("solver_core.warmup.exercises", exercises)
    monkeypatch.setattr("workers.logs.configure", lambda part: None)
    warming.main("first", "second", "third")
    assert order == ["second", "third", "first"]


@pytest.mark.parametrize("delivered", [True, False])
def test_missing_code_is_awaited_and_compiled_here_only_if_it_never_comes(
    monkeypatch, tmp_path, delivered
):
    code, modes = tmp_path / "kernel.nbc", []

    def exercises(backend, name, host):
        def exercise():
            modes.append(host.on_miss)
            if host.on_miss is OnMiss.RAISE and not code.exists():
                raise NotCompiled(code)

        return [exercise]

    monkeypatch.setattr(catalogue, "NAMES", ("only",))
    monkeypatch.setattr("solver_core.warmup.exercises", exercises)
    monkeypatch.setattr(warming, "_start", lambda *_: [])  # compilers that die at once
    pauses = warming.warm_up([None], [], lambda name: None)
    with cache_folders.lock(cache_folders.BACKGROUND):
        assert all(next(pauses) > 0 for _ in range(5))
        if delivered:
            code.touch()
    list(pauses)
    assert modes == [OnMiss.RAISE, OnMiss.RAISE if delivered else OnMiss.COMPILE]


def test_two_solvers_share_one_compiler_of_low_priority_which_ends_with_them(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    with ExitStack() as stack:
        solvers = [stack.enter_context(closing(SolverProcess("cpu", True))) for _ in range(2)]
        for solver in solvers:
            until(lambda own=solver: (own.receive(0) or [0])[0] is Message.WARMING_UP, 120)

        def running():
            return compilers(psutil.Process().children(recursive=True))

        (compiler,) = until(running, 60)
        until(lambda: compiler.nice() > os.nice(0))
        until(lambda: sum(compiler.cpu_times()[:2]) > 0.5, 120)
        assert running() == [compiler]
    until(lambda: not is_alive(compiler))


def test_a_new_server_answers_small_jobs_before_their_code_is_compiled(tmp_path):
    with (
        cache_folders.lock(cache_folders.BACKGROUND),  # so nobody compiles
        serve(tmp_path / "data", ready=False) as server,
        Api(server.url) as api,
    ):
        assert_optimal(api.solve(TINY, method="auto"))
        tag = api.solve(TAG, method="auto")["solution"]
        assert tag["sensors"]["tag"]["position"] == pytest.approx([3, 4], abs=0.01)
        assert not compilers(server.family())
        assert [worker["compiled"] for worker in api.get("/ready").json()["workers"]] == [False]
        assert api.get("/ready").status_code == 200
    assert not list(tmp_path.rglob("*.nbc"))
