"""A least-squares semidefinite program on the device, with X as one flat vector."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver_core.arrays import Dense, Vector
from solver_core.backends import Function
from solver_core.errors import TooLargeError
from solver_core.linalg.cholesky import Cholesky, analyse
from solver_core.method import Context, Run, Variant
from solver_core.methods.descent.objective import BY_ROWS, PLAIN, Objective, Operand
from solver_core.methods.descent.space import Measure, Space, gram_wanted
from solver_core.methods.gram import no_factor
from solver_core.options import PaperParams
from solver_core.problems.sdp import RankOneGroup, SdpPoint, SemidefiniteProgram
from solver_core.problems.sdp.check import exact_misfit, least_squares_scales, relative_gap
from solver_core.problems.sdp.operator import Operator, operator_memory
from solver_core.solution import worst

_BYTES_A_GRAM_ENTRY = 48
_CHEAP_GRAM = 5e6  # entries


@dataclass(frozen=True)
class _Map:
    apply: Callable[[Vector], Vector]

    def __matmul__(self, x: Vector) -> Vector:
        return self.apply(x)


class PsdSpace(Space):
    """Its steps are a few large calls to BLAS, so there is nothing to compile."""

    def __init__(self, problem: SemidefiniteProgram, params: PaperParams, context: Context) -> None:
        super().__init__(context)
        self.problem, self.layout, backend = problem, problem.layout, context.backend
        self.xp, self.operator = backend.xp, Operator(problem.A, problem.layout, backend)
        self.identity = backend.to_device(self.layout.identity())
        self._scale, self.unit = least_squares_scales(problem)
        self._exact = exact_misfit(problem, context.tolerance)
        factor = _gram_factor(problem, gram_wanted(params, True, context), context)
        A = Operand(_Map(self.operator.apply), _Map(self.operator.adjoint), np.empty((0, 0)), False)
        self.objective = Objective(
            A=A,
            b=backend.to_device(problem.row_lower),
            Q=A,  # never applied
            c=np.zeros_like(self.identity),
            has_Q=False,
            inverse=backend.inverse(factor or no_factor()),
            weighing=BY_ROWS if factor else PLAIN,
        )
        blocks = problem.start(context.warm_start)[0]
        self.warm, self.start = blocks is not None, self.identity
        if blocks is not None:
            self.start = self.project(backend.to_device(self.layout.pack(blocks, problem.blocks)))

    def compile(self, function: Function) -> Function:
        return function

    def measure(self, x: Vector, value: float, gradient: Vector) -> Measure:
        negative = np.inf
        if np.isfinite(value):
            spectra = self.each(lambda G: np.minimum(self._decomposed(G), 0.0), gradient)
            negative = float(spectra @ spectra) ** 0.5
        gap = relative_gap(value, value - float(gradient @ x), self.unit)
        residuals = {"primal": 0.0, "dual": negative / self._scale, "gap": gap}
        promising = worst(residuals) <= self.context.tolerance or value <= self._exact
        return Measure(value + self.problem.offset, residuals, promising)

    def point(self, x: Vector) -> SdpPoint:
        return SdpPoint(self.layout.unpack(self.context.backend.to_host(x), self.problem.blocks))

    def each(self, function: Callable[..., Dense], *flat: Vector) -> Vector:
        """Apply a function of stacked square matrices to every stack, and join the results."""
        stacks = zip(*map(self.layout.views, flat), strict=True)
        joined: Vector = self.xp.concatenate([function(*views).ravel() for views in stacks])
        return joined

    def project(self, x: Vector) -> Vector:
        def positive_part(X: Dense) -> Dense:
            if X.shape[1] == 1:
                return np.maximum(X, 0.0)
            values, vectors = self.xp.linalg.eigh(symmetric(X))
            return outer(vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :])

        return self.each(positive_part, x)

    def _decomposed(self, X: Dense) -> Dense:
        return X if X.shape[1] == 1 else self.xp.linalg.eigvalsh(X)


def transposed(X: Dense) -> Dense:
    return X.transpose(0, 2, 1)


def symmetric(X: Dense) -> Dense:
    return (X + transposed(X)) / 2


def outer(V: Dense) -> Dense:
    return V @ transposed(V)


def psd_variant(start: Callable[[SemidefiniteProgram, Any, Context], Run]) -> Variant:
    return Variant(start, _memory, _examples, _objection)


def _gram_factor(
    problem: SemidefiniteProgram, wanted: bool | None, context: Context
) -> Cholesky | None:
    """Of M = 𝒜𝒜*, which may be singular. Unasked, only if solving with it costs about a step."""
    A, affordable = problem.A, _CHEAP_GRAM + problem.layout.cubes / 10
    fits = _BYTES_A_GRAM_ENTRY * A.gram_nonzeros <= context.memory_limit
    if wanted is False or not A.count or not (wanted or (fits and A.gram_nonzeros <= affordable)):
        return None
    if fits:
        gram = A.gram()
        analysis = analyse(gram)
        fits = _BYTES_A_GRAM_ENTRY * analysis.nonzeros <= context.memory_limit
        if fits and (wanted or analysis.nonzeros <= affordable):
            return analysis.factor(gram, context.checkpoint)
    if wanted:
        raise TooLargeError(
            "the Gram matrix is above the solver memory limit; turn params.gram off"
        )
    return None


def _memory(problem: SemidefiniteProgram) -> float:
    iterates = 8.0 * 24 * (problem.layout.length + problem.A.count)
    return iterates + 40.0 * problem.full_length + operator_memory(problem.A, problem.layout)


def _examples() -> Iterator[tuple[SemidefiniteProgram, dict[str, Any]]]:
    group = RankOneGroup(np.array([[1.0, 0.0], [1.0, 1.0]]))
    yield SemidefiniteProgram.create(A=group, b=[2.0, 3.0], objective="least_squares"), {}


def _objection(problem: SemidefiniteProgram, params: PaperParams) -> str | None:
    return None if problem.least_squares else "it needs the least_squares objective"
