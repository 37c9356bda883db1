"""How our kernels become machine code. Importing this module loads Numba.

A call goes straight to machine code that is in memory. Failing that, the code is loaded from the
cache. Failing that, the solve's `Policy` decides whether the kernel runs as Python or is compiled.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numba
from numba.core import event, types
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from solver_core.backends import PORTABLE, Function, compilation
from solver_core.backends.compilation import NotCompiled, OnMiss, Policy
from solver_core.backends.cpu import interpreter
from solver_core.backends.cpu.budget import Budget
from solver_core.backends.cpu.kernel_cache import KernelCache

_CHECKPOINT_SECONDS = 0.05  # how late a cancel is noticed
_NOTICEABLE_SECONDS = 0.5  # as Python, after which a solve counts as waiting for the compiler


def kernel(function: Function) -> Function:
    """Compile when that pays, and keep the machine code on disk.

    The function must mean the same as plain Python, and change nothing but its arguments' arrays.
    """
    return make_kernel(function, {"contract", "nsz"})


def dense_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, and so vectorised.

    Not for sparse products: their loads turn into gather instructions, at half the speed.
    """
    return make_kernel(function, {"contract", "nsz", "reassoc"})


def register_portable() -> None:
    """Let compiled code call every `portable` function that has been defined so far."""
    while PORTABLE:
        register_jitable(error_model="numpy")(PORTABLE.pop())


def make_kernel(function: Function, liberties: set[str]) -> Function:
    register_portable()
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Never full fastmath: infinities must keep their meaning, because bounds hold them.
    return cast(Function, Kernel(function, {}, options | {"fastmath": liberties or False}))


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """What `numba.njit` would make of a function, but for what it does when it has no code."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._cache, self._budget = KernelCache(self), Budget(self)

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        """Type a call from another kernel. Numba would compile a copy for each constant passed."""
        named = {name: _widened(own) for name, own in kws.items()}
        return super().get_call_template(tuple(map(_widened, args)), named)

    def _compile_for_args(self, *arguments: Any) -> Callable[..., Any]:
        """Numba asks this for something to call, only if it has no code for these arguments."""
        if interpreter.is_running():  # reached through `@`
            return lambda *arguments: interpreter.call(self.py_func, arguments)
        policy = compilation.current()
        build = partial(super()._compile_for_args, *arguments)
        with compilation.clock_stopped():
            signature = tuple(map(self._type_of, arguments))
            if signature in self.overloads or self._cache.find(signature):
                return cast(Callable[..., Any], build())
        if policy.on_miss is OnMiss.RAISE:
            raise NotCompiled(self._cache.path(signature))

        def interpret_or_compile(*arguments: Any) -> Any:
            with compilation.clock_stopped():
                with suppress(interpreter.Abandoned):
                    if policy.on_miss is OnMiss.INTERPRET:
                        return self._interpret(arguments, policy)
                compiled = _wait_for(build, policy)
                self._budget.clear()
            return compiled(*arguments)

        return interpret_or_compile

    def _type_of(self, argument: Any) -> Any:
        omitted = isinstance(argument, OmittedArg)
        return types.Omitted(argument.value) if omitted else self.typeof_pyval(argument)

    def _interpret(self, arguments: tuple[Any, ...], policy: Policy) -> Any:
        if (allowed := self._budget.seconds_left(arguments, policy.interpreted)) <= 0:
            raise interpreter.Abandoned
        began, due, waiting = time.thread_time(), 0.0, False

        def tick() -> None:
            nonlocal due, waiting
            if (now := time.monotonic()) < due:
                return
            if time.thread_time() > began + allowed:
                raise interpreter.Abandoned
            if not waiting and compilation.lost() - policy.lost_before > _NOTICEABLE_SECONDS:
                policy.waiting(waiting := True)
            due = now + _CHECKPOINT_SECONDS
            policy.checkpoint()

        try:
            return interpreter.run(self.py_func, arguments, tick)
        finally:
            spent = time.thread_time() - began
            policy.interpreted[self] = policy.interpreted.get(self, 0.0) + spent
            self._budget.spend(spent)
            if waiting:
                policy.waiting(False)


def _widened(own: Any) -> Any:
    """The type without the values of any constants in it."""
    if isinstance(own, types.Tuple | types.UniTuple):
        return types.BaseTuple.from_types(list(map(_widened, own.types)))
    return types.unliteral(own)


class _Unwanted(BaseException):
    """Ends a compilation. Numba would take an `Exception` for a fault in the kernel."""


class _Compiler(event.Listener):  # type: ignore[misc]
    """Compiles on one thread, and stops before Numba's next pass once nobody waits for it."""

    wanted = True

    def run(self, build: Callable[[], Any]) -> Any:
        self._thread = threading.current_thread()
        with event.install_listener("numba:run_pass", self):
            return build()

    def on_start(self, _: object) -> None:
        if not self.wanted and threading.current_thread() is self._thread:
            raise _Unwanted

    def on_end(self, _: object) -> None:
        pass


def _wait_for(build: Callable[[], Any], policy: Policy) -> Any:
    """Compile on another thread, so that this one can heed a cancel."""
    policy.checkpoint()
    compiler, thread = _Compiler(), ThreadPoolExecutor(1, "compiler")
    policy.waiting(True)
    try:
        compiled = thread.submit(compiler.run, build)
        while not wait([compiled], _CHECKPOINT_SECONDS).done:
            policy.checkpoint()
        return compiled.result()
    finally:
        compiler.wanted = False
        thread.shutdown(wait=False)
        policy.waiting(False)
