"""Mehrotra's predictor-corrector step, for any model that can solve its own Newton equations."""

from typing import Protocol, TypeVar

Direction = TypeVar("Direction")


class SelfDualModel(Protocol[Direction]):
    """An interior point of the homogeneous self-dual model (Ye, Todd and Mizuno)."""

    def factor(self) -> None:
        """Factor the Newton equations at the current point."""

    def direction(self, centring: float, predictor: Direction | None) -> Direction:
        """The Newton direction that cuts residuals and complementarity to `centring` of their size.

        Given a predictor, it also cancels that direction's second-order term.
        """

    def longest_step(self, direction: Direction) -> float:
        """How far the cones allow; possibly infinite."""

    def recentre(self, direction: Direction, centring: float) -> Direction:
        """The direction with any further corrections that are worth their cost."""

    def move(self, direction: Direction, step: float) -> None: ...


def mehrotra_step(model: SelfDualModel[Direction], margin: float) -> float:
    """Take one step and return its length. It stops `margin` of the way short of the boundary.

    The predictor aims straight at the solution. The less far it gets, the more the corrector
    aims at the central path.
    """
    model.factor()
    predictor = model.direction(0.0, None)
    centring = (1 - min(1.0, model.longest_step(predictor))) ** 3
    direction = model.recentre(model.direction(centring, predictor), centring)
    step = min(1.0, (1 - margin) * model.longest_step(direction))
    model.move(direction, step)
    return step
