"""What the installed CuPy offers, to which the double holds every call."""

import json
import subprocess
import sys
from functools import cache, wraps
from importlib import metadata
from inspect import Parameter, Signature
from pathlib import Path

from ._cache import cached

_SCRIPT = Path(__file__).parents[2] / "describe_cupy.py"
_KINDS = type(Parameter.KEYWORD_ONLY)


@cache
def _surface():
    def describe(path):  # -E leaves out PYTHONPATH, and so the double
        path.write_bytes(subprocess.check_output([sys.executable, "-E", _SCRIPT]))

    versions = [
        found.version
        for cuda in (12, 13)
        for found in metadata.distributions(name=f"cupy-cuda{cuda}x")
    ]
    return json.loads(cached(f"{versions}{_SCRIPT.read_text()}", ".json", describe).read_text())


def require(name):
    if name not in _surface():
        raise AttributeError(f"the installed CuPy has no {name}")


@cache
def require_call(name, count, keywords):
    """Raise unless CuPy's `name` takes `count` positional arguments and these keywords."""
    require(name)
    if (listed := _surface()[name]) is None:
        if keywords:
            raise TypeError(f"CuPy publishes no signature to check {name}({keywords}) against")
        return
    signature = Signature(
        [
            Parameter(parameter, _KINDS(kind), default=None if optional else Parameter.empty)
            for parameter, kind, optional in listed
        ]
    )
    try:
        signature.bind(*range(count), **dict.fromkeys(keywords))
    except TypeError as error:
        raise TypeError(f"CuPy's signature is {name}{signature}: {error}") from None


def checked(name, constructor=False):
    """Make a function of the double take only what CuPy's function of this name takes."""

    def decorate(function):
        @wraps(function)
        def call(*arguments, **keywords):
            require_call(name, len(arguments) - constructor, tuple(keywords))
            return function(*arguments, **keywords)

        return call

    return decorate
