"""What a stepper and a run need of a problem."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Vector
from solver_core.backends import Function
from solver_core.linalg.norms import largest_eigenvalue
from solver_core.method import Context
from solver_core.methods.descent.objective import PLAIN, Objective, evaluate, homogeneous
from solver_core.options import PaperParams

_SAFETY = 1.01  # Lanczos estimates from below


class Domain(NamedTuple):
    """The nonsmooth part of a box or simplex problem, and the metric that steps are taken in."""

    lower: Vector
    upper: Vector
    l1: float
    metric: Vector
    simplex: bool = False


class Measure(NamedTuple):
    objective: float
    residuals: dict[str, float]
    promising: bool


class Space(ABC):
    """A problem on the device."""

    objective: Objective
    """What the steps minimise. It differs from the user's while the Gram matrix weighs it."""
    start: Vector

    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def measure(self, x: Vector, value: float, gradient: Vector) -> Measure:
        """From the value and gradient of the user's own f."""

    @abstractmethod
    def point(self, x: Vector) -> Any:
        """For the checker."""

    def found_ray(self, x: Vector, steps: int, ending: bool) -> bool:
        """Look for a proof of unboundedness, if it is time to. `point` then includes it."""
        return False

    def compile(self, function: Function) -> Function:
        return self.context.backend.compile(function)

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        return self.compile(evaluate)(self.objective, x)

    @property
    def plain(self) -> Objective:
        return self.objective._replace(weighing=PLAIN)

    def lipschitz(self) -> float:
        """β, the Hessian's largest eigenvalue; or 1 if none is positive, when any β will do."""
        apply, context, f = self.compile(evaluate), self.context, homogeneous(self.objective)
        start = np.random.default_rng(context.seed).standard_normal(self.start.size)
        largest = largest_eigenvalue(
            lambda move: apply(f, move)[1],
            context.backend.to_device(start),
            checkpoint=context.checkpoint,
        )
        return _SAFETY * largest if largest > 0 else 1.0


def gram_wanted(params: PaperParams, least_squares: bool, context: Context) -> bool | None:
    """Unasked, the printed rules keep to the user's objective, of which their theorems speak."""
    if params.gram and not least_squares:
        context.warn("params.gram was ignored: it applies to least squares with no other term.")
    if not least_squares or (params.gram is None and params.step == "theory"):
        return False
    return params.gram
