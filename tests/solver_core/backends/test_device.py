"""Opening a device, its failures and its memory."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from solver_core.backends import open_backend
from solver_core.backends.cuda.errors import translated
from solver_core.driver import Host, solve
from solver_core.errors import DeviceError, DeviceMemoryError
from solver_core.options import Options
from solver_core.solution import Status
from tests.support.device import double_environment
from tests.support.problems import ragged_lp

OPEN = "from solver_core.backends import open_backend; print(open_backend('cuda').description)"


def solve_small(gpu):
    with gpu.guard():
        return solve(
            ragged_lp(columns=30),
            Options(method="halpern", params={"presolve": False}, max_iterations=5),
            Host(backend=gpu),
        )


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_a_missing_gpu_is_named(gpu):
    with pytest.raises(DeviceError, match="there is no GPU 99"):
        open_backend("cuda:99")


def test_the_real_cupy_with_no_gpu_in_sight_gives_a_device_error():
    assert "DeviceError: GPU 0 failed: cudaError" in run(OPEN, CUDA_VISIBLE_DEVICES="").stderr


def test_without_cupy_the_error_names_the_extra():
    assert (
        "install coneserve[cuda12]" in run(f"import sys; sys.modules['cupy'] = None; {OPEN}").stderr
    )


def test_another_process_can_be_given_the_double():
    assert run(OPEN, **double_environment()).stdout == "Device double (16 GiB)\n"


def test_the_real_cupys_exceptions_are_sorted_by_whether_the_gpu_can_go_on():
    from cupy.cuda import compiler, memory, runtime

    for error, kind in [
        (memory.OutOfMemoryError(1 << 40, 0), DeviceMemoryError),
        (runtime.CUDARuntimeError(2), DeviceMemoryError),
        (runtime.CUDARuntimeError(700), DeviceError),
        (compiler.CompileException("log", "source", "kernels.cu", ()), DeviceError),
        (MemoryError("the host's"), MemoryError),
        (np.linalg.LinAlgError(), np.linalg.LinAlgError),
    ]:
        with pytest.raises(kind) as caught, translated("GPU 0"):
            raise error
        assert caught.type is kind


def test_a_shortage_of_memory_is_survived(gpu, monkeypatch, tmp_path, double):
    monkeypatch.setenv("DEVICE_DOUBLE_FAULTS", str(tmp_path / "faults"))
    (tmp_path / "faults").write_text("memory")
    with pytest.raises(DeviceMemoryError, match="GPU 0 is out of memory"):
        solve_small(gpu)
    gpu.release()
    assert solve_small(gpu).status == Status.ITERATION_LIMIT


def test_a_fault_is_fatal(gpu, monkeypatch, double):
    monkeypatch.setattr(double, "broken", True)
    for action in (lambda: solve_small(gpu), gpu.release):
        with pytest.raises(DeviceError, match="GPU 0 failed: cudaErrorIllegalAddress") as caught:
            action()
        assert caught.type is DeviceError


def test_release_gives_back_all_that_a_solve_took(gpu):
    pool = gpu.xp.get_default_memory_pool()
    gpu.release()
    before = pool.total_bytes()
    solve_small(gpu)
    assert pool.total_bytes() > before
    gpu.release()
    assert pool.total_bytes() <= before


def test_a_failed_factorisation_raises_as_in_numpy(gpu):
    with pytest.raises(np.linalg.LinAlgError):
        gpu.xp.linalg.cholesky(-gpu.xp.eye(2))


class State(NamedTuple):
    x: np.ndarray
    step: float


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_portable_functions_take_and_give_numbers_as_compiled_ones_do(gpu):
    def advance(state):
        return State(2 * state.x, state.x @ state.x), 1 / state.step, state.x.max() > 0

    state, reciprocal, positive = gpu.compile(advance)(State(gpu.xp.ones(3), 0.0))
    assert [(type(v), v) for v in (state.step, reciprocal, positive)] == [
        (float, 3.0),
        (float, np.inf),
        (bool, True),
    ]
    assert gpu.to_host(state.x).tolist() == [2, 2, 2]
