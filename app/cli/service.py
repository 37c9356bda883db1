"""`coneserve serve` and `coneserve worker`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from app.cli.exits import Exit, fail
from app.cli.flags import flag

_NO_QUICK_LANE = flag(
    "no-quick-lane", "Save the memory of the solver process that is kept free for small jobs."
)


def serve(
    host: Annotated[
        str | None, flag("host HOST", "The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, flag("port PORT", "0 takes any free port.", show_default="8000")
    ] = None,
    data_dir: Annotated[
        Path | None,
        flag(
            "data-dir DIR",
            "Where the embedded Valkey keeps the jobs.",
            show_default="~/.local/share/coneserve",
        ),
    ] = None,
    workers: Annotated[
        int | None, flag("workers N", "Local workers; 0 is allowed.", show_default="1")
    ] = None,
    redis_url: Annotated[
        str | None,
        flag("redis-url URL", "An outside Redis or Valkey, in place of the embedded one."),
    ] = None,
    allow_unauthenticated: Annotated[
        bool, flag("allow-unauthenticated", "Listen beyond loopback although there are no keys.")
    ] = False,
    no_quick_lane: Annotated[bool, _NO_QUICK_LANE] = False,
    log_level: Annotated[
        str | None, flag("log-level LEVEL", "debug, info, warning or error.", show_default="info")
    ] = None,
) -> None:
    """Run the API, the job store and local workers, and restart any part that dies.

    `CONESERVE_API_KEYS` is a comma-separated list of bearer keys. The limits are variables too.
    """
    given = {name: value for name, value in locals().items() if value is not None}
    from app import launcher
    from app.settings import Settings

    with startup():
        launcher.serve(Settings(**given))


def worker(
    redis_url: Annotated[str, flag("redis-url URL", "The Redis or Valkey that the server uses.")],
    device: Annotated[str, flag("device DEVICE", "cpu, cuda or cuda:N.")] = "cpu",
    no_quick_lane: Annotated[bool, _NO_QUICK_LANE] = False,
) -> None:
    """Run one worker, on any machine that reaches the job store."""
    from workers.worker import run_worker

    with startup():
        run_worker(redis_url, device, quick_lane=not no_quick_lane)


@contextmanager
def startup() -> Iterator[None]:
    """Ends the command with one line if a server's settings or surroundings are wrong."""
    from pydantic import ValidationError

    from workers.errors import StartupError

    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        fail(Exit.BAD_INPUT, f"the setting {name} (CONESERVE_{name.upper()}): {fault['msg']}")
    except StartupError as error:
        fail(Exit.FAILED, error)
