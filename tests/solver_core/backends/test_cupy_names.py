"""Every CuPy name and argument in the source, whether or not a test reaches it.

The double checks the rest, such as the methods of arrays, as they are called.
"""

import ast
import re
from pathlib import Path

import pytest

import solver_core
from tests.support.device import double_installed

ON_CUPY = re.compile(r"(?:cupy|(?:\w+\.)*_?xp)((?:\.\w+)+)")
ON_NUMPY = re.compile(r"np((?:\.\w+)+)")
EITHER_DEVICE = re.compile(r"/cones/(psd|soc|nonneg)|/descent/(log_barrier|interior|potential)")
"""Modules that hand the device's arrays to NumPy's functions throughout."""


def uses(tree, pattern):
    """Each whole dotted name that the pattern matches, as a name in CuPy, with its call if any."""
    calls = {node.func: node for node in ast.walk(tree) if isinstance(node, ast.Call)}
    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    for node in set(attributes) - {node.value for node in attributes}:
        if match := pattern.fullmatch(ast.unparse(node)):
            yield f"cupy{match[1]}", calls.get(node), node.lineno


def uses_in_module(source, portable=False):
    tree = ast.parse(source)
    yield from uses(tree, ON_CUPY)
    yield from uses(tree, ON_NUMPY) if portable else ()
    for node in ast.walk(tree):
        if "portable" in map(ast.unparse, getattr(node, "decorator_list", ())):
            yield from uses(node, ON_NUMPY)


def faults(listed):
    from cupy._surface import require, require_call

    for name, call, line in listed:
        name = re.sub(r"\.\w+(\.(at|reduce|reduceat|accumulate|outer))$", r".ufunc\1", name)
        try:
            require(name)
            if call and not any(isinstance(argument, ast.Starred) for argument in call.args):
                keywords = tuple(keyword.arg for keyword in call.keywords if keyword.arg)
                require_call(name, len(call.args) + (".ufunc." in name), keywords)
        except (AttributeError, TypeError) as error:
            yield f"{line}: {error}"


def test_the_installed_cupy_has_every_name_and_argument_that_we_use():
    paths = Path(solver_core.__file__).parent.rglob("*.py")
    found = {
        path: list(uses_in_module(path.read_text(), bool(EITHER_DEVICE.search(str(path)))))
        for path in paths
    }
    names = {name for listed in found.values() for name, _, _ in listed}
    assert {"cupy.RawModule", "cupy.cuda.Stream", "cupy.linalg.eigh", "cupy.maximum"} <= names
    with double_installed():
        assert [f"{path}:{fault}" for path in found for fault in faults(found[path])] == []


@pytest.mark.parametrize(
    "source",
    [
        "cupy.cuda.Stream(blocking=False)",
        "self._xp.linalg.no_such_thing(x)",
        "backend.xp.sum(x, where=mask)",
        "@portable\ndef f(x): return np.maximum(x, 0, where=x > 1)",
        "@portable\ndef f(x): return np.clip(x, min=0)",
    ],
)
def test_the_check_finds_what_cupy_lacks(source):
    with double_installed():
        assert len(list(faults(uses_in_module(source)))) == 1
