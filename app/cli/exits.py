"""How a command ends."""

import sys
from enum import IntEnum
from typing import NoReturn

import typer


class Exit(IntEnum):
    SOLVED = 0
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    LIMIT = 5
    NUMERICAL_ERROR = 6
    NO_SERVER = 7
    CANCELLED = 130


OF_STATUS = {
    "optimal": Exit.SOLVED,
    "stationary": Exit.SOLVED,
    "feasible": Exit.SOLVED,
    "infeasible": Exit.INFEASIBLE,
    "unbounded": Exit.UNBOUNDED,
    "infeasible_or_unbounded": Exit.UNBOUNDED,
    "time_limit": Exit.LIMIT,
    "iteration_limit": Exit.LIMIT,
    "numerical_error": Exit.NUMERICAL_ERROR,
    "cancelled": Exit.CANCELLED,
}


def printable(text: str) -> str:
    """The text with control characters escaped, so that a name cannot steer the terminal."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def fail(code: Exit, message: object) -> NoReturn:
    print(f"coneserve: {printable(str(message))}", file=sys.stderr)
    raise typer.Exit(code)
