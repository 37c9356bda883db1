"""The store's one Lua script, which makes each change atomic, and the keys used beside it."""

from functools import cache
from importlib.resources import files
from typing import Any

import orjson

STAGING_SECONDS = 600
"""How long the chunks of an unfinished upload are kept. Each new chunk restarts the clock, so this
only has to outlast a stall, and it frees what a process that died had uploaded."""

ENDINGS_KEY = "coneserve:endings"
DISK_FULL_KEY = "coneserve:disk-full"


@cache
def source() -> str:
    """The Lua source. It takes an operation's name, a JSON object, and any binary values."""
    folder = files("workers") / "lua"
    parts = ("common", "queues", "ledger", "jobs", "migration", "requests", "leases", "sweep")
    text = "".join((folder / f"{part}.lua").read_text("utf-8") for part in parts)
    return text + "return dispatch()"


def arguments(operation: str, values: dict[str, Any], *binary: bytes) -> list[Any]:
    """The script's arguments. A value of None is left out, so that Lua sees nil."""
    given = {name: value for name, value in values.items() if value is not None}
    return [operation, orjson.dumps(given), *binary]


def staging_key(name: str) -> str:
    """The key that holds a large value's chunks until the script moves them to their job."""
    return f"coneserve:staged:{name}"


def blob_key(job_id: str, name: str) -> str:
    """The hash that holds a job's `problem`, `solution` or `fields`, by chunk number."""
    return f"coneserve:job:{job_id}:{name}"
