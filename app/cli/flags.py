"""Flags that are also environment variables, and the placeholders that `--help` shows for them.

Left to itself, Typer shows the Python type of each value, and `<bool>` for a flag that takes none.
It also quotes a misplaced argument, which can be an API key or a URL with its password.
"""

from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup


def flag(usage: str, help: str, *aliases: str, **settings: Any) -> Any:
    """The option `--some-name`, which `CONESERVE_SOME_NAME` sets too.

    `usage` is the name and then a placeholder for the value, as in `time-limit SECONDS`. A flag
    that takes no value has no placeholder.
    """
    name, _, placeholder = usage.partition(" ")
    variable = "CONESERVE_" + name.upper().replace("-", "_")
    return typer.Option(
        f"--{name}", *aliases, help=help, envvar=variable, metavar=placeholder, **settings
    )


class Command(TyperCommand):
    """A command whose own `--help` flag, which Typer adds, is shown without a placeholder."""

    allow_extra_args = True  # `parse_args` refuses them instead

    def get_help_option(self, ctx: Any) -> Any:
        return _without_placeholder(super().get_help_option(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if super().parse_args(ctx, args):
            ctx.fail("Got an unexpected extra argument. Is a flag missing, or a value not quoted?")
        return []


class Group(TyperGroup):
    """The same as `Command`, for `coneserve` itself."""

    def get_help_option(self, ctx: Any) -> Any:
        return _without_placeholder(super().get_help_option(ctx))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if "://" in args[0]:
            ctx.fail("Expected a command, but got a URL.")
        return super().resolve_command(ctx, args)


def _without_placeholder(option: Any) -> Any:
    if option is not None:
        option.metavar = ""
    return option
