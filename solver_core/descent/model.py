"""A quadratic as the steps see it, and what a method must bring to descend on it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.descent.log_barrier import Barrier, BoundsBarrier
from solver_core.descent.objective import PLAIN, Objective, evaluate, hessian_times
from solver_core.linalg.spectrum import lipschitz_constant
from solver_core.method import Context
from solver_core.options import PaperParams


class Point(NamedTuple):
    x: Vector
    value: float
    gradient: Vector


class Model(ABC):
    """A quadratic f on the device, and the set over which it is minimised."""

    context: Context
    metric: Vector | None = None
    """About the diagonal of the Hessian, where that is known. It preconditions practical steps."""
    barriers: int
    """How many bounds or eigenvalues the logarithmic barrier holds."""
    bounds: Dense
    """A row of lower bounds, and a row of upper bounds unless there are none."""
    is_bound: Dense
    """1 where `bounds` holds a real bound, and 0 where it holds a stand-in for none."""
    damping: Vector | None = None
    """A linear term of the barrier, for the variables that are bounded on one side only."""
    summed: Vector | None = None
    """On a simplex, 1 for the entries whose sum is held at 1."""
    floor: float = -math.inf
    """A lower bound on f that is known in advance."""
    floor_is_minimum: bool = False

    @abstractmethod
    def evaluate(self, x: Vector) -> Point: ...

    @abstractmethod
    def hessian_times(self, direction: Vector) -> Vector: ...

    def lipschitz(self, size: int, scale: Vector | float = 1.0) -> float:
        """The largest eigenvalue of the Hessian, with each variable measured in its `scale`."""
        return lipschitz_constant(
            lambda d: scale * self.hessian_times(scale * d), size, self.context
        )

    def barrier(self, x: Vector) -> Barrier:
        return self.bounds_barrier(x)

    def bounds_barrier(self, x: Vector) -> BoundsBarrier:
        return BoundsBarrier(x, self.bounds, self.is_bound, self.barriers, self.damping)

    def inside(self, x: Vector) -> Vector:
        """An interior x again, where rounding may have put it on a bound."""
        return x

    def distances(self, x: Vector) -> Dense:
        """How far x is from its `bounds`. The dual bounds of the potential methods hold there."""
        return np.abs(x - self.bounds)


class Stepper:
    """A method at work on a model. A new one is made whenever the objective changes."""

    products: int = 1
    """The most products with the Hessian that a step takes."""

    def __init__(self, model: Any, params: Any, start: Point) -> None:
        self.model: Model = model

    def step(self, at: Point) -> Point:
        raise NotImplementedError

    def advance(self, at: Point, steps: int) -> Vector:
        """Where so many steps lead. A method with a compiled loop replaces this."""
        for _ in range(steps):
            at = self.step(at)
        return at.x

    def potential(self, at: Point) -> float | None:
        """The function that the steps lower, if it is not f itself."""
        return None


StepperType = Callable[[Any, Any, Point], Stepper]
"""Makes a stepper from a model, the method's parameters and the starting point."""


def by_step(theory: StepperType, practical: StepperType) -> StepperType:
    """The stepper that `params.step` asks for."""
    return lambda model, params, start: (theory if params.step == "theory" else practical)(
        model, params, start
    )


class Measure(NamedTuple):
    objective: float
    residuals: dict[str, float]
    promising: bool


class UserModel(Model):
    """A model whose f is the user's own objective, unless the Gram matrix weighs it."""

    objective: Objective
    start: Vector
    unit: float
    """The size of objective below which the tolerance is absolute."""

    def __init__(self, params: PaperParams, context: Context) -> None:
        self.params, self.context = params, context
        self.compile = context.backend.compile

    @abstractmethod
    def measure(self, at: Point) -> Measure:
        """From the value and gradient of the plain f."""

    @abstractmethod
    def point(self, x: Vector) -> Any:
        """For the checker."""

    def found_ray(self, x: Vector, steps: int, ending: bool) -> bool:
        """Look for a proof of unboundedness, if it is time to. `point` then includes it."""
        return False

    def away_from_boundary(self, x: Vector) -> Vector:
        """Where to go on from, if x was reached for some other objective."""
        return x

    def evaluate(self, x: Vector, plain: bool = False) -> Point:
        return Point(x, *self.compile(evaluate)(self.plain if plain else self.objective, x))

    def hessian_times(self, direction: Vector) -> Vector:
        return self.compile(hessian_times)(self.objective, direction)

    @property
    def plain(self) -> Objective:
        f = self.objective
        return f if f.weighing == PLAIN else f._replace(weighing=PLAIN)

    def gram_wanted(self, least_squares: bool) -> bool | None:
        """Unasked, the printed rules keep to the user's objective, of which the theorems speak."""
        asked = self.params.gram
        if asked and not least_squares:
            self.context.warn(
                "params.gram was ignored: it applies to least squares with no other term."
            )
        return asked if least_squares and (asked or self.params.step != "theory") else False
