"""What `coneserve solve` reads: the problem's files, and flags that hold JSON."""

import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli.exits import Exit, fail

if TYPE_CHECKING:
    from coneserve import Upload


def sources(
    files: list[Path], anchors: Path | None, ranges: Path | None, job: str | None, url: str | None
) -> dict[str, Path]:
    """The files by their role: `file`, or `ranges` with any `anchors`. A job has none."""
    if sum(map(bool, (files, anchors or ranges, job))) != 1 or len(files) > 2:
        fail(Exit.BAD_INPUT, "give one FILE, or the CSV files ANCHORS RANGES, or --job ID")
    if job and not url:
        fail(Exit.BAD_INPUT, "--job needs the --url of the server that has the job")
    if anchors and not ranges:
        fail(Exit.BAD_INPUT, "--anchors needs --ranges")
    if len(files) == 1:
        return {"file": files[0]}
    named = zip(("anchors", "ranges"), files or (anchors, ranges), strict=True)
    return {role: path for role, path in named if path}


def upload(paths: dict[str, Path], network: dict[str, Any]) -> "Upload":
    from coneserve import from_csv, from_file

    files = {role: sys.stdin.buffer if str(path) == "-" else path for role, path in paths.items()}
    try:
        if "ranges" in files:
            return from_csv(files.get("anchors"), files["ranges"], **network)
        for name, value in network.items():
            if value is not None:
                fail(Exit.BAD_INPUT, f"--{name.replace('_', '-')} is for a network in CSV files")
        return from_file(files["file"])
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
        fail(Exit.BAD_INPUT, "--warm-start holds a sensor network's solution; use --initial")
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


def _is_inline(text: str) -> bool:
    return text.lstrip().startswith(("{", "["))
