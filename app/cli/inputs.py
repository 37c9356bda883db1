"""What `coneserve solve` reads: the problem's files, and flags that hold JSON."""

import json
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli.exits import Exit, fail

if TYPE_CHECKING:
    from coneserve import Upload


def sources(
    files: list[Path], tables: dict[str, Path | None], job: str | None, url: str | None
) -> dict[str, Path]:
    """The files by their role: `file`, or a network's anchors and measurements. A job has none."""
    named = {role: path for role, path in tables.items() if path}
    roles = (
        ["anchors", "ranges"] if len(files) > 1 else ["ranges" if "anchors" in named else "file"]
    )
    found = dict(zip(roles, files, strict=False))
    mixed = found.keys() & named.keys() or ("file" in found and named)
    if bool(found or named) == bool(job) or len(files) > 2 or mixed:
        fail(
            Exit.BAD_INPUT,
            "give one FILE, or the files ANCHORS RANGES, or each of a network's files after its "
            "flag, or --job ID",
        )
    if job and not url:
        fail(Exit.BAD_INPUT, "--job needs the --url of the server that has the job")
    if list(found | named) == ["anchors"]:
        fail(Exit.BAD_INPUT, "--anchors needs --ranges, --differences or --signals")
    return found | named


def upload(paths: dict[str, Path], network: dict[str, Any]) -> "Upload":
    """One FILE keeps the network's settings too, since it may be a log."""
    from coneserve import from_csv, from_file

    files: dict[str, Any] = {
        role: sys.stdin.buffer if str(path) == "-" else path for role, path in paths.items()
    }
    settings = {name: value for name, value in network.items() if value is not None}
    try:
        if "file" in files:
            return replace(from_file(files["file"]), settings=settings)
        return from_csv(**{"anchors": None} | files | settings)
    except OSError as error:
        fail(Exit.BAD_INPUT, f"cannot read {error.filename}: {error.strerror}")


def json_object(name: str, text: str | None) -> dict[str, Any] | None:
    """A flag's value, which is a JSON object or the path of a file that holds one."""
    if text is None:
        return None
    try:
        value = json.loads(text if _is_inline(text) else Path(text).read_bytes())
    except OSError as error:
        fail(Exit.BAD_INPUT, f"{name} takes JSON or a file; cannot read {text}: {error.strerror}")
    except (ValueError, RecursionError) as error:
        fail(Exit.BAD_INPUT, f"{name} is not valid JSON: {error}")
    if not isinstance(value, dict):
        fail(Exit.BAD_INPUT, f"{name} must hold a JSON object")
    return value


def warm_start(text: str | None) -> str | dict[str, Any] | None:
    """Read `--warm-start`: a job's id, a point as JSON, or a solution whose x and y are taken."""
    if text is None or not (_is_inline(text) or "." in text or os.path.exists(text)):
        return text
    start = json_object("--warm-start", text) or {}
    if "sensors" in start:
        fail(
            Exit.BAD_INPUT,
            "--warm-start holds a sensor network's solution; give its job's id, or use --initial",
        )
    return (
        {name: start[name] for name in ("x", "y") if name in start} if "status" in start else start
    )


def initial(text: str | None) -> dict[str, Any] | None:
    """Positions by id, which may come from an earlier solution."""
    positions = json_object("--initial", text)
    if positions is None or not isinstance(positions.get("sensors"), dict):
        return positions
    sensors = positions["sensors"].items()
    return {name: sensor.get("position") for name, sensor in sensors if isinstance(sensor, dict)}


def bounds(text: str | None) -> dict[str, Any] | None:
    """Read `--bounds`: two corners as in `0,0:40,20`, where an empty place is no bound, or JSON."""
    if text is None or _is_inline(text) or os.path.exists(text):
        return json_object("--bounds", text)
    try:
        lower, upper = (
            [float(word) if word.strip() else None for word in corner.split(",")]
            if corner
            else None
            for corner in text.split(":")
        )
    except ValueError:
        fail(Exit.BAD_INPUT, f"--bounds is {text}; expected LOWER:UPPER, as in 0,0:40,20, or JSON")
    return {"lower": lower, "upper": upper}


def calibrate(text: str | None) -> str | list[str] | None:
    if text is None or text == "auto":
        return text
    return [word.strip().replace("-", "_") for word in text.split(",")]


def motion(text: str | None) -> str | dict[str, Any] | None:
    """Read `--motion`: a name, the acceleration's standard deviation, or JSON."""
    if text is None or _is_inline(text) or text.endswith(".json"):
        return json_object("--motion", text)
    try:
        return {"acceleration_std": float(text)}
    except ValueError:
        return text


def pairs(name: str, text: str | None, read: Callable[[str], Any] = str) -> dict[str, Any] | None:
    """A flag's value such as `distance=mm,time=ms`, or JSON, which can hold any text."""
    if text is None or _is_inline(text) or os.path.exists(text):
        return json_object(name, text)
    try:
        split = (pair.split("=", 1) for pair in text.split(","))
        return {key.strip(): read(value.strip()) for key, value in split}
    except ValueError:
        fail(Exit.BAD_INPUT, f"{name} is {text}; expected NAME=VALUE between commas, or JSON")


def column(text: str) -> str | int | None:
    """A column's title or number. Nothing says that no column has the role."""
    return int(text) if text.isdecimal() else text or None


def _is_inline(text: str) -> bool:
    return text.lstrip().startswith(("{", "["))
