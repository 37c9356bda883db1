import os
from contextlib import closing
from pathlib import Path

import psutil

from solver_core import catalogue, methods
from tests.support.server import is_alive, until
from tests.workers.helpers import sabotage
from workers import processes, warming
from workers.supervisor import SolverProcess


def test_a_method_that_another_process_is_compiling_comes_last(monkeypatch, tmp_path):
    names = ("first", "second", "third")
    for name in names:
        (tmp_path / f"{name}.py").touch()
    monkeypatch.setattr(methods, "__path__", [str(tmp_path)])
    monkeypatch.setattr(catalogue, "NAMES", names)
    monkeypatch.setattr("solver_core.warmup.exercises", lambda backend, name: [lambda: None])
    order = []
    with open(tmp_path / "first.py") as source:
        assert processes.try_lock(source.fileno())
        pauses = list(warming.warm_up([None], [], order.append))
    assert (order, len(pauses)) == (["second", "third", "first"], 3)


def test_a_cold_cache_is_filled_by_spare_cores_in_a_folder_that_can_be_written(
    monkeypatch, tmp_path, brake
):
    env = {"NUMBA_NUM_THREADS": "2", "XDG_CACHE_HOME": str(tmp_path)}
    for name, value in sabotage(brake, "halpern:compile_slowly", env).items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(os, "access", lambda path, mode: str(path).startswith(str(tmp_path)))

    def compilers():
        solver.poll()
        return [p for p in psutil.Process().children() if "workers.warming" in p.cmdline()]

    with closing(SolverProcess("cpu", warm_up=True)) as solver:
        (compiler,) = until(compilers, 120)
        assert Path(compiler.environ()["NUMBA_CACHE_DIR"]).parent == tmp_path / "coneserve"
        until(lambda: solver.poll() or solver.warm, 120)
        assert not is_alive(compiler)
