"""All that a kernel refers to: the functions that it calls, and the constants that they read."""

from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from numba.core.dispatcher import Dispatcher


def code_objects(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)


def named(function: FunctionType, namespace: dict[str, Any]) -> dict[str, Any]:
    """The entries of a namespace that the function mentions."""
    names = (name for code in code_objects(function.__code__) for name in code.co_names)
    return {name: namespace[name] for name in names if name in namespace}


def is_ours(value: FunctionType | ModuleType, user: FunctionType) -> bool:
    """Whether it belongs to the solver core, or to the module of the function that uses it."""
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return module.startswith("solver_core.") or module == user.__module__


def reach(roots: Iterable[Any]) -> list[Any]:
    """These kernels, functions and classes and all that they lead to, in a repeatable order."""
    found, entered = list(roots), set()
    for value in found:  # which grows meanwhile
        if id(value) in entered:
            continue
        entered.add(id(value))
        if isinstance(value, Dispatcher):
            found.append(value.py_func)
        elif isinstance(value, type) and "__matmul__" in vars(value):
            found.append(vars(value)["__matmul__"])  # compiled code's `@` calls the same kernels
        elif isinstance(value, FunctionType):
            found.extend(_used_by(value))
    return found


def _used_by(function: FunctionType) -> Iterator[Any]:
    yield from function.__defaults__ or ()
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for value in named(function, function.__globals__).values():
        if not isinstance(value, FunctionType | ModuleType):
            yield value
        elif is_ours(value, function):
            is_module = isinstance(value, ModuleType)
            yield from named(function, vars(value)).values() if is_module else [value]
