"""Random sensor fields with known truth, and the reference fit that starts at that truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree
from scipy.stats import chi2

from solver_core.driver import solve
from solver_core.linalg.cholesky import analyse
from solver_core.options import Options
from solver_core.problems.sensor_network import SensorNetwork
from solver_core.solution import Solution

SHAPES = ("square", "c", "ring", "corridors")


@dataclass(frozen=True)
class Field:
    """`points` holds the sensors, then the anchors. A node's id is its row, as a string."""

    points: np.ndarray
    sensors: int
    ends: np.ndarray
    distance: np.ndarray

    @property
    def truth(self) -> np.ndarray:
        return self.points[: self.sensors]

    def request(self, **extra: Any) -> dict[str, Any]:
        """The fields of a `sensor_network` problem."""
        sources, targets = self.ends.astype(str).T.tolist()
        anchors = enumerate(self.points[self.sensors :].tolist(), self.sensors)
        return {
            "dim": self.points.shape[1],
            "anchors": {str(node): point for node, point in anchors},
            "ranges": {"from": sources, "to": targets, "distance": self.distance},
            **extra,
        }

    def column(self, sensors: dict[str, Any], name: str, absent: Any) -> np.ndarray:
        """One field of a solution's sensors, in this field's order."""
        values = (sensors.get(str(node), {}).get(name) for node in range(self.sensors))
        return np.array([absent if value is None else value for value in values])

    def positions(self, sensors: dict[str, Any]) -> np.ndarray:
        return self.column(sensors, "position", np.full(self.points.shape[1], np.nan))

    def trusted(self, sensors: dict[str, Any]) -> np.ndarray:
        return self.column(sensors, "flag", "") == "ok"

    def coverage(self, sensors: dict[str, Any]) -> float:
        """The share of `ok` sensors whose 95% region holds the truth."""
        dim, ok = self.points.shape[1], self.trusted(sensors)
        errors = (self.positions(sensors) - self.truth)[ok]
        precision = np.linalg.inv(self.column(sensors, "covariance", np.eye(dim))[ok])
        squares = np.einsum("ij,ijk,ik->i", errors, precision, errors)
        return float(np.mean(squares <= chi2.ppf(0.95, dim)))

    def moved(self, seed: int = 1) -> "Field":
        """The same links, measured afresh after each sensor has moved by 5% of a typical range."""
        random, points = np.random.default_rng(seed), self.points.copy()
        step = 0.05 * np.median(self.distance) / np.sqrt(points.shape[1])
        points[: self.sensors] += step * random.normal(size=self.truth.shape)
        return measure(points, self.sensors, self.ends, 0.05, random)

    def residuals(self, positions: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._spans(positions), axis=1) - self.distance

    def cost(self, positions: np.ndarray) -> float:
        return 0.5 * float(np.nansum(self.residuals(positions) ** 2))

    def jacobian(self, positions: np.ndarray) -> sp.csr_array:
        spans = self._spans(positions)
        units = spans / np.maximum(np.linalg.norm(spans, axis=1), 1e-300)[:, None]
        ranges, dim = spans.shape
        columns = (dim * self.ends[:, :, None] + np.arange(dim)).ravel()
        entries = np.stack([units, -units], 1).ravel(), columns, 2 * dim * np.arange(ranges + 1)
        return sp.csr_array(entries, (ranges, self.points.size))[:, : self.truth.size]

    def reference(self) -> np.ndarray:
        """The least-squares fit nearest to the truth."""
        return self.fit_from(self.truth)

    def fit_from(self, x: np.ndarray) -> np.ndarray:
        """The least-squares fit nearest to `x`, by Levenberg–Marquardt."""
        damping, pattern = 1e-2, abs(self.jacobian(x)).sign()
        analysis = analyse(sp.csr_array(pattern.T @ pattern + sp.eye_array(x.size)))
        for _ in range(100):
            J, cost, shares = self.jacobian(x), self.cost(x), []
            factor = analysis.factor(sp.csr_array(J.T @ J + damping * sp.eye_array(x.size)))
            while len(shares) < 8 and all(shares):  # steps on one factor, each of the best length
                step = factor.solve(self.jacobian(x).T @ self.residuals(x)).reshape(x.shape)
                shares.append(min((self.cost(x - s * step), s) for s in (0, 0.1, 0.5, 1))[1])
                x = x - shares[-1] * step
            if shares[0] < 0.5 and damping < 1:  # a short step gains little, yet is no convergence
                damping *= 10
            elif cost - self.cost(x) <= 1e-3 * cost / len(self.distance):
                break
            elif shares[0] == 1:
                damping = max(damping / 10, 1e-8)
        return x

    def _spans(self, positions: np.ndarray) -> np.ndarray:
        points = np.vstack([positions.reshape(self.truth.shape), self.points[self.sensors :]])
        return points[self.ends[:, 0]] - points[self.ends[:, 1]]


def random_field(
    sensors: int,
    shape: str = "square",
    dim: int = 2,
    seed: int = 0,
    anchors: int = 8,
    noise: float = 0.05,
    graph: str = "nearest",
) -> Field:
    """Uniform nodes, anchors among them, in a shape within the unit square, drawn out to height 1.

    Each node ranges to its 16 nearest, or with `graph="radius"` to all within the radius that
    gives 16 neighbours on average. A range errs by `noise` times its length, as a Gaussian.
    """
    random, total = np.random.default_rng(seed), sensors + anchors
    points = random.random((6 * total + 100, dim))
    points = points[_inside(shape, *points.T[:2])][:total]
    tree = KDTree(points)
    if graph == "radius":
        reach = np.sort(tree.query(points, min(48, total))[0][:, 1:], axis=None)[16 * total - 1]
        ends = tree.query_pairs(reach, output_type="ndarray")
    else:
        others = tree.query(points, 17)[1][:, 1:].ravel()
        ends = np.sort(np.column_stack([np.repeat(np.arange(total), 16), others]), axis=1)
    ends = np.column_stack(np.divmod(np.unique(ends @ [total, 1]), total))
    return measure(points, sensors, ends[ends[:, 0] < sensors], noise, random)


def measure(
    points: np.ndarray, sensors: int, ends: np.ndarray, noise: float, random: np.random.Generator
) -> Field:
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    return Field(points, sensors, ends, lengths * np.abs(1 + noise * random.normal(size=len(ends))))


def locate(field: Field, options: Options | None = None, **extra: Any) -> Solution:
    """Solve a field in this process. `extra` holds further fields of the problem."""
    return solve(SensorNetwork.create(**field.request(**extra)), options)


def rmse(positions: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(((positions - truth) ** 2).sum(axis=1).mean()))


def _inside(shape: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if shape == "c":
        return (x < 0.3) | (np.abs(y - 0.5) > 0.2)
    if shape == "ring":
        return np.abs(np.hypot(x - 0.5, y - 0.5) - 0.4) < 0.1
    if shape == "corridors":  # three corridors off a fourth, as in the letter E
        return (x < 0.15) | (np.abs(y - 0.5) < 0.075) | (np.abs(y - 0.5) > 0.35)
    return np.ones(len(x), dtype=bool)
