"""Starts the parts of a server, keeps them running, and stops them in order.

The launcher holds the listening socket, so requests that arrive while the API is being started
again wait for it. It imports no solver code and touches no job, so it is unlikely to crash. If it
is killed, its children die too.
"""

import json
import os
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from app.settings import Settings
from workers import connection, durability, logs, processes
from workers.embedded import embedded_valkey
from workers.errors import StartupError

SETTINGS_VARIABLE = "_CONESERVE_SETTINGS"

_POLL_SECONDS = 0.1  # how long a dead part can go unnoticed; a check costs next to nothing
_STOP_SECONDS = 8.0  # to requeue running jobs, within the 10 s that `docker stop` allows by default
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_SOLVER_VARIABLES = ("CONESERVE_INTERPRET_SECONDS",)
_EXAMPLE = {"type": "lp", "sense": "max", "c": [3, 1], "A": [[1, 1]], "row_upper": [4]}


def serve(settings: Settings) -> None:
    """Run a server until SIGTERM, SIGINT or SIGHUP. Raises `StartupError` if it cannot start."""
    logs.configure("launcher", settings.log_level)
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under nohup
            # The interrupted code may hold the event's lock, so another thread sets it.
            signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    _run(settings, stop, lambda url: print(_startup_message(url, settings), flush=True))


@contextmanager
def temporary_server(device: str = "cpu") -> Iterator[str]:
    """The URL of a private, quiet server that keeps nothing, and compiles only what a job needs."""
    stop = threading.Event()
    address: Future[str] = Future()
    with (
        tempfile.TemporaryDirectory(prefix="coneserve-") as folder,
        ThreadPoolExecutor(1) as thread,
    ):
        settings = Settings(
            host="127.0.0.1",
            port=0,
            data_dir=Path(folder),
            workers=1,
            no_quick_lane=True,
            redis_url=None,
            api_keys=(),
            log_level="error",
        )

        def run() -> None:
            try:
                _run(settings, stop, address.set_result, device, temporary=True)
            except Exception as error:
                address.set_exception(error)

        thread.submit(run)
        try:
            yield address.result()
        finally:
            stop.set()


def _run(
    settings: Settings,
    stop: threading.Event,
    on_listening: Callable[[str], None],
    device: str = "cpu",
    temporary: bool = False,
) -> None:
    try:
        settings.check_exposure()
    except ValueError as error:
        raise StartupError(str(error)) from None
    with ExitStack() as stack:
        checks: list[Callable[[], None]] = []
        if settings.redis_url:
            redis_url, name_prefix = settings.redis_url, connection.unique_name()
            durability.warn_of_risks(redis_url)  # and refuse a malformed URL
        else:
            cap = settings.max_store_bytes or settings.default_store_bytes
            valkey = stack.enter_context(embedded_valkey(settings.data_dir, not temporary, cap))
            settings = settings.model_copy(
                update={"default_store_bytes": cap or valkey.fitting_cap()}
            )
            # Workers keep their names across restarts, and so free their own jobs at once.
            redis_url, name_prefix = valkey.url, "local"
            checks.append(valkey.poll)
        listener = stack.enter_context(_listen(settings.host, settings.port))
        restarters = [
            processes.Restarter("the API", partial(_start_api, settings, redis_url, listener))
        ]
        for number in range(1, settings.workers + 1):
            arguments = [device, f"{name_prefix}-{number}", "lazy" if temporary else "warm"]
            if number == 1 and not settings.no_quick_lane:
                arguments.append("quick")
            start = partial(_start_worker, settings, redis_url, *arguments)
            restarters.append(processes.Restarter(f"worker {number}", start))
        stack.callback(processes.stop, restarters, 0 if temporary else _STOP_SECONDS)
        for restarter in restarters:
            restarter.poll()
            checks.append(restarter.poll)

        address = _host_and_port(listener)
        while not (stop.is_set() or _accepts_jobs(address, device)):
            for restarter in restarters:
                if restarter.child and (restarter.child.poll() or 0) > 0:
                    raise StartupError(f"{restarter.name} did not start; its log says why")
            for check in checks:
                check()
        if not stop.is_set():
            on_listening(f"http://{address}")
        while not stop.wait(_POLL_SECONDS):
            for check in checks:
                check()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise StartupError(
            f"cannot listen on {host} port {port}: {cause}; choose another --host or --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _host_and_port(listener: socket.socket) -> str:
    """The `host:port` at which this machine reaches the listener."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _accepts_jobs(address: str, device: str) -> bool:
    """Whether the API answers. A job for a GPU also needs its worker to be listed."""
    probe = HTTPConnection(address, timeout=1)
    try:
        with suppress(OSError, HTTPException):
            probe.request("GET", "/health" if device == "cpu" else "/ready")
            reply = probe.getresponse().read()
            if device == "cpu" or json.loads(reply).get("workers"):
                return True
        time.sleep(_POLL_SECONDS)
        return False
    finally:
        probe.close()


def _start_api(settings: Settings, redis_url: str, listener: socket.socket) -> processes.Child:
    secrets = {"api_keys": [key.get_secret_value() for key in settings.api_keys]}
    values = settings.model_dump(mode="json") | secrets | {"redis_url": redis_url}
    return processes.Child(
        processes.python("app.api_process", listener.fileno()),
        env=_environment() | {SETTINGS_VARIABLE: json.dumps(values), "OPENBLAS_NUM_THREADS": "1"},
        pass_fds=[listener.fileno()],
    )


def _start_worker(settings: Settings, redis_url: str, *arguments: str) -> processes.Child:
    share = str(max(processes.available_cores() // settings.workers, 1))
    own = {connection.URL_VARIABLE: redis_url, logs.LEVEL_VARIABLE: settings.log_level}
    own |= {name: os.environ[name] for name in _SOLVER_VARIABLES if name in os.environ}
    return processes.Child(
        processes.python("workers.worker", *arguments),
        env=dict.fromkeys(_THREAD_VARIABLES, share) | _environment() | own,
    )


def _environment() -> dict[str, str]:
    """This process's environment without `CONESERVE_*`. Each child is given only what it needs."""
    return {k: v for k, v in os.environ.items() if not k.upper().startswith("CONESERVE_")}


def _startup_message(url: str, settings: Settings) -> str:
    key = ' -H "Authorization: Bearer ${CONESERVE_API_KEYS%%,*}"' if settings.api_keys else ""
    body = json.dumps({"problem": _EXAMPLE})
    return (
        f"coneserve is listening on {url}, with its API reference at {url}/docs. Try:\n\n"
        f"curl '{url}/solve?wait=60'{key} -H 'Content-Type: application/json' -d '{body}'\n"
    )
