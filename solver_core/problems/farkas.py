"""Farkas certificates: the one test by which a ray proves that a problem has no optimum.

A dual ray proves the constraints contradictory, and a primal ray shows that the objective has no
bound. Either is a direction that improves its objective by some gain and keeps to its cone.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from solver_core.arrays import Sparse, Vector, absolute, norm, product
from solver_core.solution import Status, Verdict, worst

RAY_TOLERANCE = 1e-8
"""Rays are held to this whatever the user's tolerance, because a loose proof is no proof."""

ROUNDING = 1e-14
"""Of a sum's terms: a hundred times the unit roundoff, for long sums."""

_DRIFT = 100 * ROUNDING / RAY_TOLERANCE  # the gain is then a hundred times what rounding excuses
# An iterate's ray has noise where the true ray has zeros, at a level that is not known.
_NOISE_LEVELS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)

Ray = TypeVar("Ray")


class Evidence(NamedTuple):
    """What a problem finds when it examines a ray."""

    gain: float
    errors: Callable[[], tuple[float, float]]
    """How far the ray leaves its cone, and the size of the terms that the gain was summed from.
    Both are in the units of the gain. They cost more, so they are asked for only if it is positive.
    """

    def with_violation(self, more: float) -> "Evidence":
        def errors() -> tuple[float, float]:
            violation, terms = self.errors() if more < np.inf else (0.0, 0.0)
            return violation + more, terms

        return Evidence(self.gain, errors)


def first_certificate(
    rays: Iterable[Ray],
    examine: Callable[[Ray], Evidence],
    versions: Callable[[Ray], Iterable[Ray]],
) -> tuple[Ray, float] | None:
    """The first version of a ray that proves its point, with its gain.

    The gain must stand clear of the rounding in its terms, and the violation must be negligible
    beside the gain.
    """
    for candidate in rays:
        for ray in versions(candidate):
            gain, errors = examine(ray)
            if not 0 < gain < np.inf:
                break
            violation, terms = errors()
            if gain > RAY_TOLERANCE * terms and violation <= RAY_TOLERANCE * gain:
                return ray, gain
    return None


def without_noise(ray: Vector, sizes: Vector) -> Iterator[Vector]:
    """The ray over its largest size, with more and more of its smallest entries set to zero."""
    largest, left = sizes.max(initial=0.0), 0
    for level in _NOISE_LEVELS:
        kept = sizes > level * largest
        if (count := int(np.count_nonzero(kept))) != left:
            left = count
            yield np.where(kept, ray / largest, 0.0)


def gain_terms(gains: Vector, sizes: Vector) -> float:
    """What a ray's gain must stand clear of, given each entry's part of it and its scaled size.

    An iterate may drift far in a direction that gains nothing, whose rounding would excuse any
    error in the rest. So the largest entry counts a little as if it gained at the best rate.
    """
    moving = sizes > 0
    rate = (gains[moving] / sizes[moving]).max(initial=0.0)
    return float(np.abs(gains).sum() + _DRIFT * rate * sizes.max(initial=0.0))


def entrywise_violation(errors: Vector, terms: Vector) -> float:
    """The norm of the errors beyond rounding; infinite unless each is small beside its terms."""
    if not (errors <= RAY_TOLERANCE * terms).all():
        return np.inf
    return norm(np.where(errors > ROUNDING * terms, errors, 0.0))


def curvature_violation(Q: Sparse, direction: Vector) -> float:
    """How far Qd is from zero.

    dᵀQd is of second order in the error of a true ray, so it must be no more than rounding. That
    tells a singular Q from one that is only ill-conditioned.
    """
    if Q.nnz == 0:
        return 0.0
    image, terms = product(Q, direction), product(absolute(Q), np.abs(direction))
    if abs(direction @ image) > ROUNDING * (np.abs(direction) @ terms):
        return np.inf
    return entrywise_violation(np.abs(image), terms)


def conclude(point: Verdict, tolerance: float, dual_ray: Any, **primal_ray: Any) -> Verdict:
    """Give a measured point its status. Each ray is a checked certificate, or None.

    The primal ray is passed under the name that it has in the solution.
    """
    if dual_ray is not None:
        status, certificate = Status.INFEASIBLE, {"y": dual_ray}
    elif any(ray is not None for ray in primal_ray.values()):
        feasible = primal_residual(point.residuals) <= tolerance
        status = Status.UNBOUNDED if feasible else Status.INFEASIBLE_OR_UNBOUNDED
        certificate = primal_ray
    else:
        optimal = worst(point.residuals) <= tolerance
        return replace(point, status=Status.OPTIMAL if optimal else None)
    fields = point.fields | {"certificate": certificate}
    return replace(point, status=status, objective=None, fields=fields)


def primal_residual(residuals: dict[str, float]) -> float:
    """How far a point is from feasible."""
    return worst({name: value for name, value in residuals.items() if name.endswith("primal")})
