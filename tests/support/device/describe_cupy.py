"""Print the installed CuPy's names as JSON: each with its parameters, or null if they are unknown.

It runs in a process of its own, because the double takes CuPy's place in that of the tests.
"""

import ast
import inspect
import json
import operator
import re

import cupy
import cupyx

OWNERS = ["ndarray", "ufunc", "linalg", "RawModule", "cuda", "cuda.runtime", "cuda.memory"]
OWNERS += [
    f"cuda.{name}" for name in ("Device", "Stream", "Graph", "MemoryPool", "PinnedMemoryPool")
]


def parameters(thing):
    """Name, kind and whether it is optional, for each parameter."""
    try:
        if isinstance(thing, cupy.ufunc):
            raise TypeError("a ufunc's own signature takes anything")
        signature = inspect.signature(thing)
    except (TypeError, ValueError):
        signature = documented_signature(thing)
    return signature and [
        (parameter.name, int(parameter.kind), parameter.default is not parameter.empty)
        for parameter in signature.parameters.values()
    ]


def documented_signature(thing):
    """Cython puts a signature in the docstring, with C types before the names."""
    match = re.match(r"[\w.]+\((.*)\)", getattr(thing, "__doc__", None) or "")
    if not (callable(thing) and match):
        return None
    listed = re.sub(r"\w+ (?=\w)", "", re.sub(r"\s*(:[^,=]*)?=[^,]*", "=0", match[1]))
    try:
        tree = ast.parse(f"lambda {listed.replace(chr(92), '')}: 0", mode="eval")
    except SyntaxError:
        return None
    return inspect.signature(eval(compile(tree, "signature", "eval")))


def describe():
    owners = {"cupy": cupy, "cupyx": cupyx}
    owners |= {f"cupy.{path}": operator.attrgetter(path)(cupy) for path in OWNERS}
    return {
        f"{path}.{name}": parameters(getattr(owner, name, None))
        for path, owner in owners.items()
        for name in dir(owner)
    }


if __name__ == "__main__":
    print(json.dumps(describe()))
