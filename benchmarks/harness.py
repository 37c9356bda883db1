"""What the benchmarks share: isolated runs, summary statistics and Markdown tables."""

import math
import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any


def isolated(function: Callable[..., Any], *arguments: Any, timeout: float) -> Any:
    """Call a module-level function in a fresh process. None if it crashes or overruns."""
    with Isolated() as process:
        return process.call(function, *arguments, timeout=timeout)


class Isolated:
    """A process that stays warm between calls, and is replaced after a crash or an overrun."""

    def __init__(self, prepare: Callable[[], Any] | None = None) -> None:
        self._prepare = prepare
        self._process = None

    def call(self, function: Callable[..., Any], *arguments: Any, timeout: float | None) -> Any:
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self._pipe, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
            self._process.start()
            theirs.close()
            if self._prepare:
                self.call(self._prepare, timeout=None)
        self._pipe.send((function, arguments))
        try:
            if self._pipe.poll(timeout):
                return self._pipe.recv()
        except EOFError:
            pass
        self.close()
        return None

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._process = None

    def __enter__(self) -> "Isolated":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _serve(pipe: Any) -> None:
    os.dup2(2, 1)  # a solver's chatter stays out of the report
    while True:
        function, arguments = pipe.recv()
        pipe.send(function(*arguments))


def shifted_geometric_mean(seconds: Iterable[float], shift: float = 1.0) -> float:
    logs = [math.log(value + shift) for value in seconds]
    return math.exp(sum(logs) / len(logs)) - shift


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, with floats to three digits."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def problem_files(
    folder: Path, suffixes: Sequence[str], only: Sequence[str] = ()
) -> dict[str, Path]:
    """The problems of a folder by name, such as `afiro` for `afiro.mps.gz`."""
    found = {
        path.name.partition(suffix)[0]: path
        for path in sorted(folder.iterdir())
        for suffix in suffixes
        if suffix in path.name
    }
    return {name: path for name, path in found.items() if not only or name in only}
