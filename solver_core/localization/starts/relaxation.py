"""The Biswas–Ye relaxation, in the least-squares form of CME307 §4.

With the positions as the columns of X, Z = [[I, X], [Xᵀ, XᵀX]] is relaxed to any Z ⪰ 0. A range d
between sensors i and j is the rank-one row aᵀZa = d² with a = (0, eᵢ − eⱼ); to an anchor at p,
a = (−p, eᵢ). Each row is divided by 2d, which makes its residual about that of the range itself.
A few more rank-one rows, heavily weighted, ask for the identity in the corner.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Dense, Sparse, Vector
from solver_core.linalg.cholesky import analyse
from solver_core.localization.model.network import Network
from solver_core.method import Context, Progress, Variant
from solver_core.problems.sdp import RankOneGroup, SemidefiniteProgram
from solver_core.problems.sdp.point import as_factor
from solver_core.problems.sensor_network.frame import Frame

_RANK_THRESHOLD = 1e-4
"""Eigenvalues of Z below this share of the largest do not count towards its rank.

They stand for a thickness of under 1% of the layout's extent.
"""


@dataclass(frozen=True)
class Relaxation:
    """The method that solves the relaxation: its variant for `sdp`, with its parameters."""

    solver: Variant
    params: Any
    steps: int = 3000
    """A start need not be exact, so a method that converges slowly is stopped after this many."""

    def solve(
        self, frame: Frame, network: Network, context: Context
    ) -> Generator[Progress, None, tuple[Dense, dict[str, Any]]]:
        """Return the layout that Z gives, and the solution's `relaxation` field.

        It leaves at least half of the time for the fit. The bound holds wherever it stops.
        """
        vectors, weights, b = _rows(network, frame.problem.loss == "log")
        program = SemidefiniteProgram.create(
            A=RankOneGroup(vectors, weights), b=b, objective="least_squares"
        )
        run = self.solver.start(program, self.params, replace(context, warm_start=None))
        taken, reserve = 0, context.seconds_left() / 2
        while taken < self.steps and context.seconds_left() >= reserve:
            progress = run.advance(min(context.block_length(), self.steps - taken))
            taken += progress.steps
            objective = progress.objective and frame.objective(progress.objective)
            yield Progress(
                progress.steps,
                objective,
                progress.residuals,
                potential=progress.potential,
                least_block=progress.least_block,
            )
            if progress.stalled or progress.promising:
                break
        V = as_factor(run.best().blocks[0])
        y = b - weights * np.square(np.asarray(vectors @ V)).sum(axis=1)
        spectrum = np.linalg.svd(V, compute_uv=False) ** 2
        bound = _lower_bound(vectors, weights, b, y, context.checkpoint)
        return _layout(network, V), {
            "objective": frame.objective(float(y @ y) / 2),
            "lower_bound": frame.objective(bound),
            "rank": int((spectrum > _RANK_THRESHOLD * spectrum.max(initial=0.0)).sum()),
        }


def _rows(network: Network, relative: bool) -> tuple[Sparse, Vector, Vector]:
    """Build the rows weight · aᵀZa = b: each a, its weight, and b."""
    count, dim, (_, distance, weight, _) = network.count, network.dim, network.ranges
    length = np.maximum(distance, 0.05)
    weights = np.sqrt(weight) / (2 * length ** (1 + relative))
    if len(network.anchors):
        blocks: Any = [[None, sp.eye_array(count)], [network.anchors, None]]
        nodes: Any = sp.block_array(blocks)
        axes = np.eye(dim, dim + count)
        frame = np.array([a + b for a, b in combinations_with_replacement(axes, 2)])
        targets = np.square(frame).sum(axis=1)
        frame_weight = np.sqrt(np.square(weights).sum()) / 2
    else:  # only a translation has to be ruled out: put the first sensor at the origin
        nodes, frame, targets, frame_weight = (
            sp.eye_array(count),
            np.eye(1, count),
            np.zeros(1),
            1.0,
        )
    vectors = sp.vstack([network.incidence.T @ nodes, sp.csr_array(frame)], format="csr")
    weights = np.append(weights, np.full(len(frame), frame_weight))
    return sp.csr_array(vectors), weights, weights * np.append(distance**2, targets)


def _layout(network: Network, V: Dense) -> Dense:
    """Read X from Z = VVᵀ. With no anchors, take the principal coordinates."""
    dim = network.dim
    if len(network.anchors):
        return np.concatenate([V[dim:] @ np.linalg.pinv(V[:dim]), network.anchors])
    centred = np.pad(V - V.mean(axis=0), ((0, 0), (0, dim)))
    principal: Dense = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -dim:]
    return principal


def _lower_bound(
    vectors: Sparse, weights: Vector, b: Vector, y: Vector, checkpoint: Callable[[], None]
) -> float:
    """Return the dual objective b·y − ½‖y‖², at a y for which Cholesky proves 𝒜*y ≺ 0.

    The rows add up to a positive definite matrix, so lowering all of y enough makes it so.
    """
    analysis = analyse(sp.csr_array(abs(vectors).T @ abs(vectors)))
    for share in 4.0 ** np.arange(-12, 1):
        lowered = y - share * np.abs(y).max()
        if b @ lowered <= 0:
            break
        slack = sp.csr_array(vectors.T @ sp.diags_array(-weights * lowered) @ vectors)
        if not analysis.factor(slack, checkpoint).dependent:
            return float((b @ lowered) ** 2 / (2 * lowered @ lowered))  # at y's best multiple
    return 0.0
