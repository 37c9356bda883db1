"""The solver process. It outlives its jobs, so that compiled code is loaded only once, and it is
the only process of a running server that loads Numba or CuPy.

It knows nothing of Redis. Its worker sends it one task at a time, and between tasks it warms up.
"""

import ctypes
import gc
import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from solver_core import Options, ProblemError, Solution, Status, solve
from solver_core.backends import Backend, cache_folders, open_backend
from solver_core.backends.compilation import clock, lost
from solver_core.driver import Host
from solver_core.errors import DeviceError, DeviceMemoryError
from solver_core.problems import Problem
from solver_core.problems.lp import LinearProgram
from solver_core.trace import TraceBudget
from workers import codec, logs, warming
from workers.channel import Channel, Message, strict_json
from workers.errors import FormatError
from workers.jobs import CHUNK_BYTES, Limits

_TRIM_AFTER_SECONDS = 0.25  # after a task this long, returning its memory costs nothing to speak of
# A small task's messages are held back at first, so that a quick one wakes the worker only twice.
_SMALL_BYTES, _HOLD_SECONDS = 100_000, 0.02
_NOTICEABLE_SECONDS = 1.0
_WAITED = (
    "The job waited {seconds:.0f} s for code that was not yet compiled. That happens only on a new "
    "installation, and counts towards neither time_limit nor solve_seconds."
)

log = logging.getLogger(__name__)


class _Task:
    """One solve: it receives the stored problem, solves it, and sends the solution back."""

    def __init__(self, channel: Channel, backend: Backend, header: dict[str, Any]) -> None:
        self._channel, self._backend, self._header = channel, backend, header
        self._cancelled = self._stopping = self._waited = False
        self._deadline = float("inf")
        small = header["bytes"] <= _SMALL_BYTES
        self._hold_until = time.monotonic() + _HOLD_SECONDS if small else 0.0

    def run(self) -> None:
        self._tell(Message.BEGUN)
        stored = codec.decode(self._receive())
        problem, options = stored["problem"], Options(**stored["options"])
        self._channel.send(Message.SOLVING)  # never held: the worker's timers start from it
        self._deadline, lost_before = clock() + options.time_limit, lost()
        if status := self._header.get("killed"):
            solution = _starting_point(problem, options, Status(status), self._header["seconds"])
        else:
            solution = self._solve(problem, options)
        if self._waited and (seconds := lost() - lost_before) >= _NOTICEABLE_SECONDS:
            solution = _with_warning(solution, _WAITED.format(seconds=seconds))
        self._announce_stop()
        self._send(solution)

    def _tell(self, message: Message, body: bytes = b"") -> None:
        self._channel.send(message, body, hold=time.monotonic() < self._hold_until)

    def _report_compiling(self, waiting: bool) -> None:
        """So that the worker shows it on the job, and does not take the silence for a hang."""
        self._waited = True
        self._channel.send(Message.COMPILING if waiting else Message.COMPILED)

    def _receive(self) -> memoryview:
        stored, filled = np.empty(self._header["bytes"], np.uint8).data, 0
        while filled < len(stored):
            _, chunk = self._channel.receive()
            stored[filled : filled + len(chunk)] = chunk
            filled += len(chunk)
        return stored

    def _solve(self, problem: Problem, options: Options) -> Solution:
        limits = Limits(**self._header["limits"])
        worth_gpu = options.device == "cuda" or problem.size >= limits.gpu_threshold
        host = Host(
            record=lambda point: self._tell(Message.POINT, strict_json(point)),
            cancelled=self._is_cancelled,
            backend=self._backend if worth_gpu else None,
            memory_limit=limits.solver_memory,
            trace_budget=TraceBudget(limits.trace_points, limits.trace_numbers),
            compiling=self._report_compiling,
        )
        try:
            return solve(problem, options, host)
        except DeviceMemoryError:
            if options.device == "cuda":
                raise
        self._backend.release()
        seconds_left = max(self._deadline - clock(), 1e-3)
        on_cpu = options.model_copy(update={"device": "cpu", "time_limit": seconds_left})
        reason = "The GPU ran out of memory, so the problem was solved on the CPU."
        return _with_warning(solve(problem, on_cpu, host), reason)

    def _is_cancelled(self) -> bool:
        if time.monotonic() >= self._hold_until:
            self._channel.flush()
        if self._channel.ready():
            self._cancelled |= self._channel.receive()[0] is Message.CANCEL
        if self._cancelled or clock() >= self._deadline:
            self._announce_stop()
        return self._cancelled

    def _announce_stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._tell(Message.STOPPING)

    def _send(self, solution: Solution) -> None:
        document = codec.Encoded([memoryview(strict_json(solution.document()))])
        fields = codec.encode(solution.fields)
        for message, encoded in ((Message.SOLUTION, document), (Message.FIELDS, fields)):
            for chunk in encoded.chunks(CHUNK_BYTES):
                self._channel.send(message, chunk, hold=True)
        self._channel.send(Message.SOLVED, strict_json(solution.scalars()))


def _with_warning(solution: Solution, warning: str) -> Solution:
    return replace(solution, warnings=(*solution.warnings, warning))


def _starting_point(problem: Problem, options: Options, status: Status, seconds: float) -> Solution:
    """The solution of a solve that had to be killed. Its best point was lost with the process."""
    verdict = problem.check(problem.origin(), options.tolerance)
    return Solution(
        status=status,
        objective=verdict.objective,
        residuals=verdict.residuals,
        method=options.method,
        device="cpu",
        iterations=0,
        solve_seconds=seconds,
        warnings=("The solver did not stop in time and was killed; this is its starting point.",),
        fields=verdict.fields,
    )


def _open(device: str) -> Backend:
    """Open the device's back end. A GPU must solve a small LP before it is trusted with jobs."""
    backend = open_backend(device)
    if backend.name == "cuda":
        problem = LinearProgram.create(c=[-3, -1], A=[[1, 1], [2, -1]], row_upper=[4, 5])
        options = Options(
            method="halpern", params={"presolve": False}, device="cuda", max_iterations=10_000
        )
        solution = solve(problem, options, Host(backend=backend))
        if solution.status is not Status.OPTIMAL:
            raise DeviceError(f"{device} ended a trial solve with status {solution.status}")
    return backend


def _attempt(task: _Task, job_id: str) -> str | None:
    """Run a task, and say why it failed if it did. A device that has failed still raises."""
    try:
        task.run()
    except (ProblemError, FormatError) as error:
        return str(error)
    except DeviceMemoryError as error:
        return f'the GPU ran out of memory ({error}); use device "auto" or "cpu"'
    except MemoryError:
        return "the worker ran out of memory; try a first-order method, or a larger worker"
    except (DeviceError, EOFError, ConnectionError):
        raise
    except Exception as error:
        log.exception("the solver raised an error", extra={"job_id": job_id})
        return f"the solver raised {type(error).__name__}: {error!s:.500}"
    return None


def _return_memory() -> None:
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _warm_up(channel: Channel, backend: Backend, skip: list[str]) -> Iterator[float]:
    backends = [backend] if backend.name == "cpu" else [backend, open_backend("cpu")]
    yield from warming.warm_up(
        backends, skip, lambda name: channel.send(Message.WARMING_UP, name.encode()), channel.ready
    )
    backend.release()
    gc.collect()
    gc.freeze()  # later collections need not walk Numba's many objects
    channel.send(Message.WARM)


def _serve(channel: Channel, backend: Backend, skip: list[str]) -> None:
    if cache_folders.writable() is None and not cache_folders.shipped().exists():
        log.warning("compiled code cannot be kept between runs; set XDG_CACHE_HOME")
    pauses = _warm_up(channel, backend, skip)
    channel.send(Message.HELLO)
    while True:
        for seconds in () if channel.ready() else pauses:
            if channel.ready(seconds):
                break
        message, body = channel.receive()
        if message is not Message.TASK:  # the remains of a task that has ended
            continue
        header, began = json.loads(body), time.monotonic()
        if failure := _attempt(_Task(channel, backend, header), header["job_id"]):
            channel.send(Message.FAILED, failure.encode(errors="replace"))
        backend.release()
        if time.monotonic() - began > _TRIM_AFTER_SECONDS:
            _return_memory()


def main(descriptor: str, device: str, *skip: str) -> None:
    logs.configure("solver")
    with suppress(OSError):  # short of memory, the kernel should kill this process, not Redis
        Path("/proc/self/oom_score_adj").write_text("1000")
    channel, on_failure = Channel(int(descriptor)), Message.DEVICE_UNUSABLE
    try:
        backend = _open(device)
        on_failure = Message.DEVICE_FAILED
        _serve(channel, backend, list(skip))
    except DeviceError as error:
        channel.send(on_failure, str(error).encode(errors="replace"))


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):  # the worker has gone
        main(*sys.argv[1:])
