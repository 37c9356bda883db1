"""Real `coneserve` processes on loopback, for tests and benchmarks."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

READY_SECONDS = 380  # the first start on a machine compiles every method
_PARTS = {
    "api": "app.api_process",
    "worker": "workers.worker",
    "solver": "workers.solver",
    "valkey": "valkey-server",
}


def until(condition, seconds=30, interval=0.05):
    """The first true value of `condition()`. Fails if there is none in time."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not true after {seconds} seconds")
        time.sleep(interval)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command:
    """A running `coneserve` command, and the processes below it."""

    def __init__(self, arguments, log_path, env=None, cwd=None):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("CONESERVE_")}
        self._log_path = log_path
        self._is_worker = arguments[0] == "worker"
        with log_path.open("ab") as log:
            self.process = psutil.Popen(
                [Path(sys.executable).with_name("coneserve"), *map(str, arguments)],
                env=inherited | {name: str(value) for name, value in (env or {}).items()},
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def log(self):
        """All that it and its children have printed."""
        return self._log_path.read_text()

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return [self.process, *self.process.children(recursive=True)]
        return []

    def parts(self, name):
        """Its living `api`, `worker`, `solver` or `valkey` processes."""
        found = []
        for process in self.family():
            with suppress(psutil.Error):
                if _PARTS[name] in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def part(self, name):
        return until(lambda: self.parts(name))[0]

    def stop(self, graceful=True):
        """Send SIGTERM and wait. Unless `graceful`, kill the API and the workers too, which take a
        second or more to stop. A launcher still gets to stop Valkey and to remove its files."""
        self.process.poll()
        with suppress(psutil.NoSuchProcess):
            slow = [self.process] if self._is_worker else self.parts("api") + self.parts("worker")
            self.process.terminate()
            for process in () if graceful else slow:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            try:
                self.process.wait(30)
            except psutil.TimeoutExpired:
                self.process.kill()


class Server(Command):
    url = None

    def wait_until_listening(self):
        self.url = self._await(lambda: re.search(r"listening on (http://\S+),", self.log()))[1]

    def wait_until_ready(self):
        with httpx.Client(trust_env=False, timeout=30) as client:

            def is_compiled():
                reply = client.get(f"{self.url}/ready")
                # The release a5cb73d, which benchmarks run, is ready only once it has compiled.
                workers = reply.json()["workers"] if reply.is_success else []
                return any(worker.get("compiled", True) for worker in workers)

            self._await(is_compiled)

    def _await(self, condition):
        def holds():
            if self.process.poll() is not None:
                raise RuntimeError(f"the server has exited:\n{self.log()[-4000:]}")
            return condition()

        return until(holds, READY_SECONDS, interval=0.1)


@contextmanager
def command(*arguments, env=None, cwd=None, kind=Command):
    """Any `coneserve` command. On leaving it is stopped quickly; call `stop` for a graceful end."""
    with tempfile.TemporaryDirectory() as folder:
        running = kind(arguments, Path(folder) / "log", env, cwd)
        try:
            yield running
        except Exception:
            print(running.log()[-4000:], file=sys.stderr)
            raise
        finally:
            running.stop(graceful=False)


@contextmanager
def serve(data_dir, *flags, env=None, port=0, cwd=None, ready=True):
    """`coneserve serve` with these flags and variables, on a free port unless one is given.

    With `ready=False` this does not wait for the warm-up: jobs are served meanwhile, which is much
    quicker on a cold cache. A server with `--workers 0` needs that too.
    """
    arguments = ("serve", "--port", port, "--data-dir", data_dir, *flags)
    with command(*arguments, env=env, cwd=cwd, kind=Server) as server:
        server.wait_until_listening()
        if ready:
            server.wait_until_ready()
        yield server
