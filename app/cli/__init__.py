"""The `coneserve` command. Each command imports what it needs only when it runs."""

import io
import sys
from typing import Annotated

import typer

from app.cli import compiling, flags, service, solve

cli = typer.Typer(
    name="coneserve",
    cls=flags.Group,
    help="A solve server for linear, box and semidefinite programs and sensor localization.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _function in (solve.solve, service.serve, service.worker):
    cli.command(cls=flags.Command)(_function)
cli.command("compile", cls=flags.Command)(compiling.compile_methods)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"coneserve {version('coneserve')}")
        raise typer.Exit


@cli.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", metavar="", callback=_show_version, help="Print the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    cli(prog_name="coneserve")
