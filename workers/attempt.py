"""One try at one job: feed the solver process, relay its trace, enforce the limits, store the end.

A solve is asked to stop, and only killed if it does not. Redis may go away at any moment: the
solve goes on meanwhile, and its result is stored when Redis is back.
"""

import json
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from workers.channel import Message
from workers.connection import CHUNK_BYTES
from workers.errors import StartupError, UnavailableError
from workers.lease import Answer, Lease, Standing
from workers.supervisor import Solver, SolverDied

_REPORT_SECONDS = 0.1
_RETRY_SECONDS = 0.2
_GRACE_SECONDS = 2.0  # for a solve to notice that it must stop
_GRACE_PER_BYTE = 2e-8  # more for a large problem, whose single steps are long
_GRACE_PER_SECOND = 0.05  # and for a long solve, which has more to lose
_ANSWER_SECONDS = 30.0  # to check and encode its best point, once it has noticed
_BEGIN_SECONDS = 60.0  # for a solver process to start, or to finish an exercise, and read the task

Result = TypeVar("Result")

log = logging.getLogger(__name__)


class _Stopping(Exception):
    """The worker has been told to stop."""


class _Overdue(Exception):
    """The solver should have answered by now."""


class _Failed(Exception):
    """The solver has given a reason instead of a solution."""


class Attempt:
    def __init__(
        self,
        lease: Lease,
        solver: Solver,
        stopping: Callable[[], bool],
        announce: Callable[[], None],
    ) -> None:
        self._lease, self._solver = lease, solver
        self._stopping, self._announce = stopping, announce
        self._standing = Standing.HELD
        self._began = self._reported = time.monotonic()
        self._stage = Message.TASK  # the last milestone of the conversation
        self._kill_at = math.inf

    def run(self) -> None:
        try:
            if self._persist(self._lease.claim):
                self._log("job started")
                self._work()
        except (_Stopping, StartupError) as error:
            with suppress(UnavailableError):  # then the lease lapses instead
                self._lease.hand_back()
                self._log("job handed back")
            if isinstance(error, StartupError):
                raise

    def _work(self) -> None:
        try:
            answer = self._solve()
        except SolverDied as death:
            # A process that died before it saw the problem did not die of it.
            fault = None if self._stage is Message.TASK else str(death)
            self._persist(partial(self._lease.hand_back, fault))
            self._log("job interrupted", logging.WARNING, reason=str(death))
        except _Failed as failure:
            self._persist(partial(self._lease.fail, str(failure)))
            self._log("job failed", logging.WARNING, reason=str(failure))
        else:
            if self._persist(partial(self._lease.finish, answer)) is Standing.LOST:
                self._log("job dropped", reason="it was deleted, or given to another worker")
            else:
                status = json.loads(answer.scalars)["status"]
                self._log("job ended", status=status, seconds=round(self._seconds(), 4))

    def _solve(self) -> Answer:
        try:
            return self._converse({})
        except _Overdue:
            self._solver.replace()
        self._log("solver killed", logging.WARNING)
        if self._stage is Message.TASK or self._standing is Standing.LOST:
            raise SolverDied("the solver process did not answer")
        status = "time_limit" if self._standing is Standing.HELD else "cancelled"
        try:
            return self._converse({"killed": status, "seconds": self._seconds()})
        except _Overdue:
            self._solver.replace()
            raise _Failed("the solver did not stop in time, and was killed") from None

    def _converse(self, instructions: dict[str, Any]) -> Answer:
        """Give the solver the task, and follow it to its answer."""
        header = self._lease.task | instructions | {"job_id": self._lease.job_id}
        self._solver.send(Message.TASK, json.dumps(header).encode())
        self._reach(Message.TASK, _BEGIN_SECONDS)
        answer = Answer()
        while not answer.scalars:
            message, body = self._next_message()
            match message:
                case Message.BEGUN:
                    self._reach(message, math.inf)
                    self._feed()
                    self._reach(message, _BEGIN_SECONDS)
                case Message.SOLVING:
                    time_limit = self._lease.task["time_limit"]
                    self._reach(message, time_limit + self._grace(time_limit))
                    self._relay_cancel()
                case Message.STOPPING:
                    self._reach(message, _ANSWER_SECONDS + self._grace())
                case Message.COMPILED:
                    self._kill_at = max(self._kill_at, time.monotonic() + self._grace())
                case Message.POINT:
                    self._lease.record(body)
                case Message.SOLUTION:
                    answer.solution.append(body)
                case Message.FIELDS:
                    answer.fields.append(body)
                case Message.SOLVED:
                    answer.scalars = body
                case Message.FAILED:
                    raise _Failed(body.decode())
        return answer

    def _next_message(self) -> tuple[Message, bytes]:
        while True:
            self._keep_in_touch()
            if received := self._solver.receive(_REPORT_SECONDS / 2):
                return received
            if time.monotonic() > self._kill_at and not self._solver.compiling:
                raise _Overdue

    def _feed(self) -> None:
        for number in range(math.ceil(self._lease.task["bytes"] / CHUNK_BYTES)):
            if (chunk := self._persist(partial(self._lease.chunk, number))) is None:
                self._solver.replace()
                raise _Failed("the stored problem is incomplete")
            self._solver.send(Message.CHUNK, chunk)
            self._keep_in_touch()

    def _keep_in_touch(self) -> None:
        """Store the trace, renew the lease, and learn whether the job is still wanted."""
        if self._stopping():
            raise _Stopping
        if time.monotonic() - self._reported < _REPORT_SECONDS:
            return
        with suppress(UnavailableError):
            self._standing = self._lease.report()
            self._announce()
        self._reported = time.monotonic()
        self._relay_cancel()

    def _relay_cancel(self) -> None:
        if self._standing is not Standing.HELD and self._stage is Message.SOLVING:
            self._solver.send(Message.CANCEL)
            self._reach(Message.CANCEL, self._grace(self._seconds()))

    def _reach(self, stage: Message, seconds_to_next: float) -> None:
        self._stage, self._kill_at = stage, time.monotonic() + seconds_to_next

    def _persist(self, call: Callable[[], Result]) -> Result:
        """Repeat a call on the store for as long as an outage lasts."""
        warned = False
        while True:
            try:
                return call()
            except UnavailableError as error:
                if not warned:
                    self._log(f"{error}; trying again", logging.WARNING, cause=str(error.__cause__))
                warned = True
            if self._stopping():
                raise _Stopping
            time.sleep(_RETRY_SECONDS)

    def _grace(self, seconds_at_stake: float = 0) -> float:
        extra = (
            _GRACE_PER_BYTE * int(self._lease.task["bytes"]) + _GRACE_PER_SECOND * seconds_at_stake
        )
        return min(_GRACE_SECONDS + extra, _ANSWER_SECONDS)

    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _log(self, event: str, level: int = logging.INFO, **fields: Any) -> None:
        log.log(level, event, extra={"job_id": self._lease.job_id, **fields})
