"""The methods on offer. This list feeds `GET /methods`, option validation and the warm-up."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from solver_core.errors import ProblemError, TooLargeError
from solver_core.method import Method, Stage
from solver_core.options import Options, Params
from solver_core.problems import Problem

AUTO = "auto"
NAMES = (  # each is a module of solver_core.methods
    "halpern",
    "predictor_corrector",
    "low_rank",
    "gauss_newton",
    "potential_primal",
    "potential_primal_dual",
    "potential_prox",
    "affine_scaling",
    "barrier",
    "proximal_gradient",
    "conjugate_gradient",
    "perceptron",
    "smooth_perceptron",
    "von_neumann",
    "smooth_von_neumann",
    "primal_simplex",
)


@cache
def find(name: str) -> Method:
    if name not in NAMES:
        raise ProblemError(f"method is {name[:40]!r}; expected one of {', '.join((AUTO, *NAMES))}")
    method: Method = import_module(f"solver_core.methods.{name}").METHOD
    return method


def methods() -> dict[str, Method]:
    return {name: find(name) for name in NAMES}


def stage(
    name: str, problem: Problem, seconds: float = float("inf"), *, warm: bool = False, **params: Any
) -> Stage:
    """A leg of a plan that runs the named method on the problem as it stands."""
    start = partial(find(name).variants[problem.kind].start, problem, _params(name, params))
    return Stage(name, start, seconds, warm=warm)


def admit(problem: Problem, options: Options, memory_limit: float = float("inf")) -> None:
    """Raise `ProblemError` unless these options can solve this problem. Quick; allocates little."""
    if options.warm_start is not None:
        problem.check_start(options.warm_start)
    name = options.method
    if name == AUTO:
        if options.params:
            raise ProblemError("params belong to a method; name one, or leave params out")
        if memory_limit < float("inf") and not any(_fitting(problem, memory_limit)):
            raise TooLargeError(
                f"every method needs more than the solver memory limit of {_size(memory_limit)}"
            )
        return

    def refusal(kind: Callable[[str], ProblemError], reason: str) -> ProblemError:
        others = [other for other in _fitting(problem, memory_limit) if other != name]
        return kind(f"method {name} {reason}" + (f"; try {' or '.join(others)}" if others else ""))

    method = find(name)
    if (variant := method.variants.get(problem.kind)) is None:
        raise refusal(ProblemError, f"does not solve {problem.kind} problems")
    if objection := variant.objection(problem, _params(name, options.params)):
        raise refusal(ProblemError, f"does not apply: {objection}")
    if options.device not in (AUTO, *method.devices):
        raise ProblemError(f"method {name} does not run on device {options.device}")
    if (needed := variant.memory(problem)) > memory_limit:
        raise refusal(
            TooLargeError,
            f"needs about {_size(needed)}, above the solver memory limit of {_size(memory_limit)}",
        )


def _fitting(problem: Problem, memory_limit: float) -> Iterator[str]:
    return (
        name
        for name, method in methods().items()
        if (variant := method.variants.get(problem.kind))
        and variant.memory(problem) <= memory_limit
        and not variant.objection(problem, method.params())
    )


def _params(name: str, values: dict[str, Any]) -> Params:
    model = find(name).params
    try:
        return model.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, ("params", *fault["loc"])))[:80]
        known = ", ".join(model.model_fields) or "none"
        raise ProblemError(f"{place}: {fault['msg']} ({name} takes: {known})") from None


def _size(amount: float) -> str:
    return f"{amount / 1e9:.3g} GB" if amount >= 1e9 else f"{amount / 1e6:.3g} MB"
