"""Flags that are also environment variables."""

from typing import Any

import typer


def flag(name: str, help: str, *aliases: str, **settings: Any) -> Any:
    """The option `--some-name`, which `CONESERVE_SOME_NAME` sets too."""
    variable = "CONESERVE_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", *aliases, help=help, envvar=variable, **settings)
