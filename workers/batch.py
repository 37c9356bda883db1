"""The jobs that a slot has claimed, and the results that it has yet to store.

Each write to the store waits for the disk, which takes longer than a tiny solve. So a slot that is
kept busy with those claims several at once, and stores their results in the round trip that claims
the next. As soon as one of them takes a while, the slot lets go of the others.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator

from workers.lease import QUICK, Claim, EncodedSolution, Lease, LeaseStatus, WorkerStore
from workers.outages import retry

_MOST_JOBS = 8  # more would gain little, since the wait for the disk is by then a small share
_LONGEST_SECONDS = 0.05  # of solving for one batch, which is how long a result can be held back

log = logging.getLogger(__name__)


class Batch:
    def __init__(self, store: WorkerStore, leases: list[Lease]) -> None:
        self._store, self._size = store, len(leases)
        self._waiting = deque(leases)
        self._solved: list[tuple[Lease, EncodedSolution]] = []
        self._began = time.monotonic()

    def __iter__(self) -> Iterator[Lease]:
        while self._waiting:
            yield self._waiting.popleft()

    def keep(self, lease: Lease, solution: EncodedSolution) -> None:
        self._solved.append((lease, solution))

    def let_go(self) -> None:
        """Store the results so far, and put back the jobs that have not begun."""
        if self._solved:
            self._store_results()
        while self._waiting:
            self._waiting[-1].unclaim()
            self._waiting.pop()

    def finish(self, stopping: Callable[[], bool], yield_to: str | None) -> list[Lease]:
        """Store the results, and claim more small jobs unless `yield_to` has jobs waiting."""
        seconds = time.monotonic() - self._began
        fitting = int(self._size * _LONGEST_SECONDS / (seconds + 1e-9))
        claim = Claim(
            self._store, QUICK, max(min(fitting, 2 * self._size, _MOST_JOBS), 1), yield_to
        )
        return retry(lambda: self._store_results(claim), stopping)

    def _store_results(self, claim: Claim | None = None) -> list[Lease]:
        calls = [lease.finishing(solution) for lease, solution in self._solved]
        replies = self._store.send_together([*calls, claim.arguments] if claim else calls)
        for (lease, solution), reply in zip(self._solved, replies, strict=False):
            if lease.status(reply) is LeaseStatus.LOST:
                reason = "it was deleted, or given to another worker"
                log.info("job dropped", extra={"job_id": lease.job_id, "reason": reason})
            else:
                scalars = solution.summary
                facts = {"status": scalars["status"], "seconds": round(scalars["solve_seconds"], 4)}
                log.info("job ended", extra={"job_id": lease.job_id} | facts)
        self._solved.clear()
        return claim.leases(replies[-1]) if claim else []
