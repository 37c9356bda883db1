"""A least-squares semidefinite program on the device, with X as one flat vector."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Vector, norm
from solver_core.descent.log_barrier import PsdBarrier
from solver_core.descent.model import Measure, Point, UserModel
from solver_core.descent.objective import BY_ROWS, PLAIN, Objective, Operand, weigh
from solver_core.forms.sdp.operator import Operator
from solver_core.linalg.cholesky import no_factor
from solver_core.linalg.gram import CHEAP, Gram
from solver_core.method import Context
from solver_core.options import PaperParams
from solver_core.problems.sdp import SdpPoint, SemidefiniteProgram
from solver_core.problems.sdp.check import exact_misfit, least_squares_scales, relative_gap
from solver_core.solution import worst


@dataclass(frozen=True)
class _Map:
    apply: Callable[[Vector], Vector]

    def __matmul__(self, x: Vector) -> Vector:
        return self.apply(x)


class PsdModel(UserModel):
    """It starts from X = I, as CME307 §4 does."""

    def __init__(self, problem: SemidefiniteProgram, params: PaperParams, context: Context) -> None:
        super().__init__(params, context)
        self.compile = lambda function: function  # a step is a few large calls to BLAS
        self._problem, self._layout, backend = problem, problem.layout, context.backend
        self.barriers, self.project = problem.order, self._layout.cone.projector(context.checkpoint)
        self.floor = 0.0
        self._identity = self.start = backend.to_device(self._layout.cone.identity())
        self._scale, self.unit = least_squares_scales(problem)
        self._exact = exact_misfit(problem, context.tolerance)

        # Unasked, M = 𝒜𝒜* is factored only if solving with it costs about as much as a step.
        gram = Gram(problem.A.gram, problem.A.gram_nonzeros, context.checkpoint)
        wanted = self.gram_wanted(True) if problem.A.count else False
        factored = gram.is_worthwhile(wanted, CHEAP + self._layout.cubes / 10, context)
        operator = Operator(problem.A, problem.layout, backend)
        A = Operand(_Map(operator.apply), _Map(operator.adjoint), np.empty((0, 0)), False)
        self.objective = Objective(
            A=A,
            b=backend.to_device(problem.row_lower),
            Q=A,  # never applied
            c=np.zeros_like(self._identity),
            has_Q=False,
            inverse=backend.inverse(gram.factor() if factored else no_factor()),
            weighing=BY_ROWS if factored else PLAIN,
        )
        blocks = problem.start(context.warm_start)[0]
        self._warm = blocks is not None
        if blocks is not None:
            self.start = self.project(backend.to_device(self._layout.pack(blocks, problem.blocks)))

    def barrier(self, x: Vector) -> PsdBarrier:
        return PsdBarrier(x, self._layout, self._identity)

    def measure(self, at: Point) -> Measure:
        (x, value, gradient), negative = at, np.inf
        if np.isfinite(value):
            negative = norm(np.minimum(self._layout.cone.eigenvalues(gradient), 0.0))
        gap = relative_gap(value, value - float(gradient @ x), self.unit)
        residuals = {"primal": 0.0, "dual": negative / self._scale, "gap": gap}
        promising = worst(residuals) <= self.context.tolerance or value <= self._exact
        return Measure(value + self._problem.offset, residuals, promising)

    def point(self, x: Vector) -> SdpPoint:
        return SdpPoint(self._layout.unpack(self.context.backend.to_host(x), self._problem.blocks))


class InteriorPsdModel(PsdModel):
    """A warm start is moved inside the cone. A practical cold one is scaled to fit b."""

    def __init__(self, problem: SemidefiniteProgram, params: PaperParams, context: Context) -> None:
        super().__init__(problem, params, context)
        f, identity = self.objective, self._identity
        if self._warm:
            self.start = self.away_from_boundary(self.start)
        elif params.step != "theory":
            image = f.A.forward @ identity
            ratio = float(f.b @ weigh(f, f.b)) / (float(image @ weigh(f, image)) or np.inf)
            self.start = (ratio**0.5 if 0 < ratio < np.inf else 1.0) * identity

    def away_from_boundary(self, x: Vector) -> Vector:
        """By the length of a projected gradient step, which shows how far X has yet to go.

        An interior step turns the eigenvectors by at most the root of the smallest eigenvalue.
        """
        moved = self.project(x - self.evaluate(x).gradient / self.lipschitz(x.size))
        mean = float(x @ self._identity) / self.barriers
        inside: Vector = x + max(norm(moved - x), 1e-8 * (mean or 1.0)) * self._identity
        return inside
