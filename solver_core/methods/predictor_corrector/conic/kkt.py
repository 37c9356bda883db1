"""The linear equations of a Newton step on a conic program. Importing this module loads Numba.

    Q dx + Aᵀdy = dual      A dx + ds = primal      ds + H dy = target

Without ds they are one quasi-definite system, [Q Aᵀ; A −H] (Goulart and Chen, 2024).
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from solver_core.arrays import Indices, Vector, norm, owners, transposed
from solver_core.backends.cpu.matrix import Matrix
from solver_core.cones import ConvexCone, Exponential, Nonneg, Power, Psd, SecondOrder
from solver_core.forms.conic.scaling import ScaledConic
from solver_core.linalg.quasi_definite import QuasiDefinite
from solver_core.methods.predictor_corrector.conic.barriers import EXPONENTIAL
from solver_core.methods.predictor_corrector.conic.nonsymmetric import NonsymmetricScaling
from solver_core.methods.predictor_corrector.conic.scaling import ConeScaling, OrthantScaling
from solver_core.methods.predictor_corrector.conic.second_order import SecondOrderScaling
from solver_core.methods.predictor_corrector.conic.semidefinite import SemidefiniteScaling

Kind = TypeVar("Kind", bound=ConvexCone)

_REFINEMENTS = 10  # an error that outlasts so many is cheaper left to the next Newton step
_CONE_SHARE = 1e-4  # of the shift: H's small entries matter, yet 1/H must not swamp x's pivots
_SHIFT = 1e-8  # a pivot of it brings errors of rounding over it, so the two are least together here


class KktSystem:
    """Its unknowns are dx, then dy without the semidefinite rows, then the cones' extra ones."""

    def __init__(self, form: ScaledConic, checkpoint: Callable[[], None]) -> None:
        self._checkpoint, self._columns = checkpoint, form.c.size
        self.batches = list(_batches(form, checkpoint))
        """The scaling of each kind of cone, with its rows. Equations have none."""
        self._psd = next((b for b in self.batches if isinstance(b[0], SemidefiniteScaling)), None)
        self._kept = self.batches[:-1] if self._psd else self.batches
        self._rows = self._psd[1].start if self._psd else form.b.size
        if self._psd:
            A = form.A[self._rows :]
            self._psd_rows, self._psd_columns = Matrix.of(A), Matrix.of(transposed(A))

        signs = [np.ones(self._columns), -np.ones(self._rows)]
        lower, count = form.Q.indices <= owners(form.Q), form.A.indptr[self._rows]
        entries: list[tuple[Indices, Indices]] = [
            (owners(form.Q)[lower], form.Q.indices[lower]),
            (self._columns + owners(form.A)[:count], form.A.indices[:count]),
        ]
        for cone, rows in self._kept:
            extra = sum(part.size for part in signs) + np.arange(cone.extra_signs.size)
            number = np.append(self._columns + np.arange(rows.start, rows.stop), extra)
            row, col = cone.pattern
            entries.append((number[row], number[col]))
            signs.append(cone.extra_signs)
        if self._psd:
            entries.append(self._psd[0].pattern)
        row, col = (np.concatenate(side, dtype=np.int32) for side in zip(*entries, strict=True))
        constant = np.append(form.Q.data[lower], form.A.data[:count])
        self.matrix = QuasiDefinite(np.concatenate(signs), row, col, constant)
        self._size = sum(part.size for part in signs)
        self._weights = np.ones(self._size)
        self._equations = self.batches[0][1].start if self.batches else form.b.size

    def factor(self, x: Vector, s: Vector, y: Vector, tau: float) -> None:
        parts = [-cone.update(s[rows], y[rows]) for cone, rows in self._kept]
        if self._psd:
            parts.append(self._psd[0].update(s[self._psd[1]], y[self._psd[1]]))
        values = parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0), *parts])
        self.matrix.factor(values, self._shifts(x, y, tau), self._checkpoint)

    def _shifts(self, x: Vector, y: Vector, tau: float) -> Vector:
        """A shift leaves an error of itself times its unknown in the other side's equations.

        So each goes with the size of the other side over that of its own unknown.
        """
        x_size, y_size = (norm(v) / max(v.size, 1) ** 0.5 + 1e-3 * tau for v in (x, y))
        shifts, n, m = np.zeros(self._size), self._columns, self._rows
        shifts[:n] = _SHIFT * y_size / (x_size + np.abs(x))
        shifts[n : n + m] = _SHIFT * x_size / (y_size + np.abs(y[:m]))
        shifts[n + self._equations : n + m] *= _CONE_SHARE
        return shifts

    def solve(
        self, dual: Vector, primal: Vector, target: Vector, accuracy: tuple[float, float]
    ) -> tuple[Vector, Vector, Vector]:
        """dx, dy and ds. `accuracy` is the error allowed in the first and the second equation."""
        n, m = self._columns, self._rows
        b, ds = np.zeros(self._size), target.copy()
        b[:n], b[n : n + m] = dual, primal[:m] - target[:m]
        if self._psd:
            b[:n] -= self._psd_columns @ (target[m:] - self._psd[0].times(primal[m:]))
        self._weights[:n], self._weights[n:] = 1 / accuracy[0], 1 / accuracy[1]
        solution = self.matrix.solve(b, self._weights, _REFINEMENTS)
        dx, dy = solution[:n], solution[n : n + m]
        for cone, rows in self._kept:
            ds[rows] -= cone.times(dy[rows])
        if self._psd:
            ds[m:] = primal[m:] - self._psd_rows @ dx
            dy = np.append(dy, target[m:] - self._psd[0].times(ds[m:]))
        return dx, dy, ds

    def predictor_target(self, s: Vector, y: Vector) -> Vector:
        """The target that aims at zero complementarity."""
        return -np.append(s[: self._rows], y[self._rows :]) if self._psd else -s


def _batches(
    form: ScaledConic, checkpoint: Callable[[], None]
) -> Iterator[tuple[ConeScaling, slice]]:
    def of_kind(*kinds: type[Kind]) -> tuple[list[Kind], slice]:
        parts = [(cone, rows) for cone, rows in form.cone.parts() if isinstance(cone, kinds)]
        rows = slice(parts[0][1].start, parts[-1][1].stop) if parts else slice(0)
        return [cone for cone, _ in parts], rows

    orthants, rows = of_kind(Nonneg)
    if orthants:
        yield OrthantScaling(rows.stop - rows.start), rows
    lorentz, rows = of_kind(SecondOrder)
    if lorentz:
        sizes = np.repeat([cone.size for cone in lorentz], [cone.count for cone in lorentz])
        yield SecondOrderScaling(sizes), rows
    alphas = [np.full(cone.count, EXPONENTIAL) for cone in of_kind(Exponential)[0]]
    alphas += [cone.alphas for cone in of_kind(Power)[0]]
    if alphas:
        yield NonsymmetricScaling(np.concatenate(alphas)), of_kind(Exponential, Power)[1]
    matrices, rows = of_kind(Psd)
    if matrices:
        yield SemidefiniteScaling(matrices, form.A[rows], checkpoint), rows
