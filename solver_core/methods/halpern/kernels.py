"""What a back end provides for `halpern` on a linear program.

With z = (x, y), anchor z⁰, step sizes τ and σ, and k steps since the restart, a step is two passes:

    columns   x̂ = clip(x − τ(c − Aᵀy), lower, upper)      x̄ = 2x̂ − x
    rows      v = A x̄ − y/σ     ŷ = σ(clip(v, row_lower, row_upper) − v)
    both      z ← (k+1)/(k+2)·(2ẑ − z) + z⁰/(k+2)

Neither pass needs a sum over all entries, so any number of steps runs without the host.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from solver_core.arrays import Vector
from solver_core.problems.lp import LinearProgram, LpPoint


@dataclass(frozen=True, eq=False)
class ScaledLp:
    """A scaled minimisation on the host, and the weights that undo the scaling in residuals."""

    problem: LinearProgram
    start: LpPoint
    """z, ẑ, z⁰ and the best point all begin here. Δ begins as zero."""
    row_weights: Vector
    """Turn a row's violation into the user's units."""
    unit_row_weights: Vector
    """Turn it into that of the user's row divided by its largest entry."""
    column_weights: Vector
    """Turn a reduced cost into the user's units."""
    norm: float
    """A bound on ‖A‖₂. The step sizes keep τσ under its inverse square."""


class Sums(NamedTuple):
    """All that crosses to the host at a check. Δ = ẑ − z of the last step, and δ = ẑ − z⁰.

    A multiplier is *supported* if it is positive on a finite lower bound or negative on a finite
    upper one; its *term* is then the multiplier times that bound, and otherwise zero. A movement is
    *blocked* if it is positive under a finite upper bound or negative over a finite lower one.
    """

    primal_move: float
    """‖Δx‖²"""
    dual_move: float
    """‖Δy‖²"""
    coupling: float
    """Δy·AΔx, where AΔx = A x̄ − A x̂."""
    primal_distance: float
    """‖δx‖²"""
    dual_distance: float
    """‖δy‖²"""
    primal_objective: float
    """c·x̂"""
    dual_objective: float
    """The terms of ŷ and of c − Aᵀŷ."""
    primal_error: float
    """‖row_weights·(A x̂ − p)‖², where p = clip(A x̂, row_lower, row_upper)."""
    unit_primal_error: float
    """‖unit_row_weights·(A x̂ − p)‖²"""
    unit_reached: float
    """‖unit_row_weights·min(|p|, size of the row's larger finite bound)‖²"""
    dual_error: float
    """‖column_weights·(the unsupported entries of c − Aᵀŷ)‖²"""
    primal_ray_gain: float
    """−c·δx"""
    primal_ray_error: float
    """The squares of the blocked entries of δx and of Aδx."""
    dual_ray_gain: float
    """The terms of δy and of −Aᵀδy."""
    dual_ray_error: float
    """The squares of the unsupported entries of δy and of −Aᵀδy."""
    priced_violation: float
    """ŷ·(A x̂ − p)"""
    priced_unsupported: float
    """x̂·(the unsupported entries of c − Aᵀŷ)"""

    def follow_a_ray(self, closeness: float) -> bool:
        """Whether δx or δy, as a ray, has an error under `closeness` times its gain."""
        return (
            math.sqrt(self.primal_ray_error) < closeness * self.primal_ray_gain
            or math.sqrt(self.dual_ray_error) < closeness * self.dual_ray_gain
        )


class HalpernKernels(Protocol):
    def step(self, count: int, since_restart: int, primal_step: float, dual_step: float) -> None:
        """Take `count` ≥ 1 steps, the first with k = `since_restart`."""

    def measure(self) -> Sums:
        """Sum up the last step. It changes nothing that later steps see."""

    def restart(self) -> None:
        """Set z and z⁰ to ẑ. Always between `measure`, whose products it may keep, and `focus`."""

    def focus(self) -> float:
        """End a full check, perhaps leaving what rests at a bound out of the next steps.

        Returns the share of the problem that they will cover.
        """

    def remember(self) -> None:
        """Keep ẑ as the best point."""

    def point(self) -> LpPoint:
        """ẑ on the host, with the rays Δ, δ and ẑ."""

    def best(self) -> LpPoint:
        """The best point on the host."""
