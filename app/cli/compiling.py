"""`coneserve compile`."""

from typing import Annotated

from app.cli.flags import flag
from app.cli.service import startup


def compile_methods(
    portable: Annotated[
        bool,
        flag("portable", "Compile into the installation, for any recent processor."),
    ] = False,
) -> None:
    """Compile every method now, so that no job has to wait for that later.

    It takes about two minutes of one core, and uses up to four.
    """
    from workers.warming import compile_all

    with startup():
        print(f"The compiled code is in {compile_all(portable)}")
