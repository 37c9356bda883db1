"""The request that submits a problem."""

import uuid
from collections.abc import Mapping
from typing import Any, TypeAlias

import httpx

from coneserve._builders import given
from coneserve._errors import InputError
from coneserve._jobs import JobHandle
from coneserve._link import Link
from coneserve._options import Options
from coneserve._records import Solution
from coneserve._uploads import Upload
from coneserve._wire import dumps, with_plain_settings

Problem: TypeAlias = Mapping[str, Any] | Upload

_SMALL_BYTES = 100_000
"""Only a smaller request waits for its job, since an interrupt during the wait sends it again."""
_READ_BYTES_PER_SECOND = 500_000
"""A slow server's pace in reading a problem, which it does before it answers."""


def submission(
    link: Link, problem: Problem, options: Options, key: str | None, wait: float = 0
) -> httpx.Request:
    """Build the request, with an idempotency key so that repeating it makes no second job."""
    chosen = given(**options)
    if "warm_start" in chosen:
        chosen["warm_start"] = _warm_start(chosen["warm_start"])
    headers = {"Idempotency-Key": (key or uuid.uuid4().hex).encode()}
    body: dict[str, Any]
    if isinstance(problem, Upload):
        texts = {"options": chosen, "problem": with_plain_settings(problem.settings)}
        fields = {name: dumps(text) for name, text in texts.items() if text}
        path, body = "/solve/file", {"files": problem.files, "data": fields}
        size = sum(len(content) for _, content in problem.files.values())
    elif isinstance(problem, Mapping):
        content = dumps({"problem": with_plain_settings(problem), "options": chosen})
        path, body, size = "/solve", {"content": content}, len(content)
        headers["Content-Type"] = b"application/json"
    else:
        raise InputError(
            f"the problem is a {type(problem).__name__}; expected a dict, as from coneserve.lp, "
            "or coneserve.from_file(path)"
        )
    query = {"wait": wait} if wait and size < _SMALL_BYTES else None
    extra_seconds = wait + size / _READ_BYTES_PER_SECOND
    return link.request("POST", path, extra_seconds, params=query, headers=headers, **body)


def _warm_start(start: Any) -> Any:
    """The `warm_start` option in its wire form.

    A solution's x and y are sent, since its job may have been deleted. The API takes no blocks or
    positions as a start, so a solution of that kind is named by its job's id.
    """
    if isinstance(start, JobHandle):
        return start.id
    if not isinstance(start, Solution):
        return start
    if start.job_id and "x" not in start:
        return start.job_id
    if "sensors" in start:
        raise InputError(
            "warm_start is a localization with no job_id; expected its job's id, since the server "
            "continues from what it stored"
        )
    return given(x=start.get("x"), y=start.get("y"))
