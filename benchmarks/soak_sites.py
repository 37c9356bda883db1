"""The deployments that the soak runs on, and how each of their parts is killed."""

import itertools
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from tests.support.outside_redis import SentinelGroup
from tests.support.server import is_alive, serve, until

WATCHED = ("api", "worker", "solver")
_STORE_BYTES = 4 * 2**30  # far above what a soak stores, since an evicted job would count as lost


class Site(ExitStack):
    """A server that keeps its folder and its port when it is killed and started again."""

    def __init__(self, workers: int, keys: list[str]) -> None:
        super().__init__()
        self._workers = workers
        self._env = {
            "CONESERVE_API_KEYS": ",".join(keys),
            "CONESERVE_MAX_STORE_BYTES": _STORE_BYTES,
        }

    def __enter__(self) -> "Site":
        try:
            folder = tempfile.TemporaryDirectory(dir="/var/tmp")  # /tmp may be in memory
            self._folder = Path(self.enter_context(folder))
            self._start_store()
            self._start_server(port=0, ready=True)
        except BaseException:
            self.close()
            raise
        return self

    def kill(self, victim: str) -> str:
        """Kill a `solver`, a `worker`, the `api`, the `store` or `everything`, and name what died.

        Of several processes it takes the oldest, which is at work and not still starting.
        """
        if victim == "store":
            return self._kill_store()
        doomed = self.server.family() if victim == "everything" else [self._oldest(victim)]
        for process in doomed:
            with suppress(psutil.NoSuchProcess):  # it has died with its parent
                process.kill()
        until(lambda: not any(map(is_alive, doomed)), interval=0.01)
        if victim == "everything":
            self._start_server(self.port, ready=False)
        return victim

    def megabytes(self) -> list[float]:
        """The resident memory of the largest process of each part in `WATCHED`."""
        return [max(map(_megabytes, self.server.parts(part)), default=0.0) for part in WATCHED]

    def _start_store(self) -> None:
        """The server starts its own."""

    def _kill_store(self) -> str:
        return self.kill("valkey")

    def _start_server(self, port: int, ready: bool) -> None:
        flags = self._folder / "data", "--workers", self._workers
        self.server = self.enter_context(serve(*flags, env=self._env, port=port, ready=ready))
        self.port = urlsplit(self.server.url).port

    def _oldest(self, part: str) -> psutil.Process:
        return min(until(lambda: self.server.parts(part)), key=psutil.Process.create_time)


class SentinelSite(Site):
    """The same on a primary with two replicas and three Sentinels, waiting for one replica."""

    def _start_store(self) -> None:
        group = SentinelGroup(self._folder, replicas=2, sentinels=3, down_after=2000)
        self._group = self.enter_context(group)
        self._env["CONESERVE_REDIS_URL"] = f"{group.url}?replicas=1"
        self._victims = itertools.cycle(("primary", *["sentinel", "replica", "sentinel"] * 3))
        self._sentinels = itertools.cycle(group.sentinels)

    def _kill_store(self) -> str:
        """The group loses one server at a time, which is what one confirming replica covers."""
        group, victim = self._group, next(self._victims)
        group.wait_until_ready()
        servers = {"primary": group.primary, "replica": group.replicas[0]}
        server = servers.get(victim) or next(self._sentinels)
        server.kill()
        if victim == "primary":
            group.wait_for_failover()
        role = () if victim == "sentinel" else ("--replicaof", "127.0.0.1", group.primary.port)
        server.start(*role)
        group.wait_until_ready()
        return victim


def _megabytes(process: psutil.Process) -> float:
    with suppress(psutil.NoSuchProcess):
        return process.memory_info().rss / 1e6
    return 0.0
