"""The one loop: limits, cancellation, the trace, and the hand-over between methods."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver_core import auto, catalogue
from solver_core.backends import Backend, compilation, open_backend
from solver_core.backends.compilation import OnMiss, Policy, clock
from solver_core.method import Context, Progress, Run, Stage
from solver_core.options import Options
from solver_core.problems import Problem
from solver_core.solution import Solution, Status, Verdict, worst
from solver_core.trace import TraceBudget, TracePoint, Tracer

_BLOCK_SECONDS = 0.2  # prompt enough for limits and a cancel, long enough that reports are cheap
_FIRST_BLOCK_SECONDS = 0.02  # a young solve stops sooner: its blocks take a quarter of its age
_ADVICE = {
    Status.TIME_LIMIT: "Out of time: raise time_limit, loosen tolerance, or warm start from here.",
    Status.ITERATION_LIMIT: "Out of steps: raise max_iterations, or warm start from here.",
    Status.NUMERICAL_ERROR: "No further progress: loosen tolerance, rescale the problem, or name "
    "another method.",
}


@dataclass(frozen=True)
class Host:
    """What the program around a solve provides."""

    record: Callable[[TracePoint], None] = lambda point: None
    cancelled: Callable[[], bool] = lambda: False
    """Asked between all blocks of steps, so it must be cheap."""
    backend: Backend | None = None
    """The device that this process owns. Unset, `options.device` decides, and `auto` is the CPU."""
    memory_limit: float = math.inf
    trace_budget: TraceBudget = TraceBudget()  # noqa: RUF009 - frozen
    on_miss: OnMiss = OnMiss.INTERPRET
    """What happens when a kernel is needed that has not been compiled."""
    compiling: Callable[[bool], None] = lambda waiting: None
    """Told when the solve begins and ceases to wait for the compiler, which stops its clock."""


def solve(problem: Problem, options: Options | None = None, host: Host | None = None) -> Solution:
    """Solve a problem. Bad options raise `ProblemError`; every other outcome is a status."""
    options, host = options or Options(), host or Host()
    catalogue.admit(problem, options, host.memory_limit)
    work = _Solve(problem, options, host)
    with (
        work.context.backend.guard(),
        compilation.following(work.policy),
        np.errstate(all="ignore"),  # overflow shows in residuals
    ):
        return work.run()


def _backend(options: Options, host: Host) -> Backend:
    runs_on_gpu = options.method == catalogue.AUTO or (
        "cuda" in catalogue.find(options.method).devices
    )
    if host.backend and runs_on_gpu and options.device in ("auto", host.backend.name):
        return host.backend
    return open_backend("cuda" if options.device == "cuda" else "cpu")


def _rank(verdict: Verdict) -> tuple[int, float]:
    """Lower is better: a proof, then half a proof, then the smallest residuals."""
    strength = {None: 2, Status.INFEASIBLE_OR_UNBOUNDED: 1}.get(verdict.status, 0)
    return strength, worst(verdict.residuals)


class _Interrupted(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class _Solve:
    def __init__(self, problem: Problem, options: Options, host: Host) -> None:
        self.problem, self.options, self.host = problem, options, host
        self.warnings: dict[str, None] = {}
        self.tracer = Tracer(options, host.trace_budget, host.record, self.warn)
        self.context = Context(
            backend=_backend(options, host),
            tolerance=options.tolerance,
            seed=options.seed,
            warm_start=options.warm_start,
            memory_limit=host.memory_limit,
            checkpoint=self.checkpoint,
            seconds_left=lambda: options.time_limit - self.seconds(),
            warn=self.warn,
            max_iterations=math.inf if options.max_iterations is None else options.max_iterations,
        )
        self.policy = Policy(host.on_miss, self.heed_cancel, host.compiling)
        self.checking = False
        self.started = clock()
        self.iterations = 0
        self.potential: float | None = None
        self.best: Verdict | None = None
        self.method = options.method

    def run(self) -> Solution:
        stop = Status.NUMERICAL_ERROR
        try:
            for stage in self.stages():
                self.run_stage(stage)
                if self.proved():
                    break
        except _Interrupted as interruption:
            stop = interruption.status
        return self.finish(self.best or self.check(self.problem.origin), stop)

    def stages(self) -> Iterable[Stage]:
        if self.options.method == catalogue.AUTO:
            return auto.plan(self.problem, self.context)
        return [catalogue.stage(self.options.method, self.problem, **self.options.params)]

    def run_stage(self, stage: Stage) -> None:
        context = self.context
        if self.best is None:
            self.method = stage.method
        elif stage.warm and math.isfinite(worst(self.best.residuals)):
            context = replace(context, warm_start=self.best.fields)
        self.checkpoint()
        deadline = self.seconds() + stage.seconds
        run = stage.start(context)
        try:
            self.iterate(run, stage.method, deadline, self.iterations + stage.steps)
        except _Interrupted:
            self.keep(self.check(run.best), stage.method)
            raise
        if not self.proved():
            self.keep(self.check(run.best), stage.method)

    def iterate(self, run: Run, method: str, deadline: float, last_step: float) -> None:
        """Advance in blocks short enough for limits to hold, until a proof, a stall or the end."""
        block, work, check_work = 1, 0.0, 0.0
        while self.seconds() < deadline and self.iterations < last_step:
            self.checkpoint()
            began, interpreted = self.seconds(), self.interpreted()
            progress = run.advance(self.steps_allowed(block))
            spent = self.seconds() - began
            work += spent
            if progress.steps:
                aim = min(max(_FIRST_BLOCK_SECONDS, (began + spent) / 4), _BLOCK_SECONDS)
                timely = progress.steps * aim / (spent + self.interpreted() - interpreted + 1e-9)
                block = max(progress.least_block, int(min(64 * block, timely)))
            self.iterations += progress.steps
            self.potential = progress.potential
            # Checks that fail may take a quarter of the time, beyond a first few milliseconds.
            if progress.promising and (progress.stalled or check_work <= 0.25 * work + 0.02):
                began = self.seconds()
                self.keep(self.check(run.point), method)
                check_work += self.seconds() - began
                if self.proved():
                    return
            if progress.stalled:
                return
            if progress.residuals and self.iterations != self.options.max_iterations:
                self.trace(method, progress, lambda: self.check(run.point).fields)

    def steps_allowed(self, block: int) -> int:
        if (limit := self.options.max_iterations) is not None:
            if self.iterations >= limit:
                raise _Interrupted(Status.ITERATION_LIMIT)
            block = min(block, limit - self.iterations)
        return min(block, self.tracer.steps_allowed(self.iterations) or block)

    def finish(self, verdict: Verdict, stop: Status) -> Solution:
        status = verdict.status or stop
        progress = Progress(0, verdict.objective, verdict.residuals, self.potential)
        self.trace(self.method, progress, lambda: verdict.fields, last=True)
        if status in _ADVICE:
            self.warn(_ADVICE[status])
        return Solution(
            status=status,
            objective=verdict.objective,
            residuals=verdict.residuals,
            method=self.method,
            device=self.context.backend.name,
            iterations=self.iterations,
            solve_seconds=self.seconds(),
            warnings=(*verdict.warnings, *self.warnings),
            fields=verdict.fields,
        )

    def check(self, point: Callable[[], Any]) -> Verdict:
        self.checking = True
        try:
            return self.problem.check(point(), self.options.tolerance)
        finally:
            self.checking = False

    def keep(self, verdict: Verdict, method: str) -> None:
        if self.best is None or _rank(verdict) <= _rank(self.best):
            self.best, self.method = verdict, method

    def proved(self) -> bool:
        return self.best is not None and _rank(self.best)[0] == 0

    def trace(
        self,
        method: str,
        progress: Progress,
        fields: Callable[[], dict[str, Any]],
        last: bool = False,
    ) -> None:
        self.tracer.observe(self.iterations, self.seconds(), method, progress, fields, last)

    def checkpoint(self) -> None:
        if self.host.cancelled():
            raise _Interrupted(Status.CANCELLED)
        if self.seconds() >= self.options.time_limit:
            raise _Interrupted(Status.TIME_LIMIT)

    def heed_cancel(self) -> None:
        """Stop waiting for a kernel, unless a check needs it: a cancelled solve is checked too."""
        if not self.checking and self.host.cancelled():
            raise _Interrupted(Status.CANCELLED)

    def seconds(self) -> float:
        return clock() - self.started

    def interpreted(self) -> float:
        """Seconds that kernels ran as Python. The clock leaves them out, but they size blocks."""
        return sum(self.policy.interpreted.values())

    def warn(self, message: str) -> None:
        self.warnings[message] = None
