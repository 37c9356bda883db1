"""Simulated radios in a room, with a known truth, and the scores of a solution against a truth."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import chi2

from solver_core.driver import solve
from solver_core.options import Options
from solver_core.problems.sensor_network import SensorNetwork
from solver_core.solution import Solution

FLOOR = np.array([[0, 0], [14, 0], [14, 9], [0, 9], [7, -1], [7, 10], [-1, 4], [15, 5]], float)
HEIGHTS = np.array([0.2, 3.0, 0.3, 2.8, 2.9, 0.1, 1.5, 0.6])


class Score(NamedTuple):
    rmse: float
    ok: float
    coverage: float
    """The share of the `ok` positions whose 95% region holds the truth."""


@dataclass(frozen=True)
class Truth:
    """Each position belongs to an id, and on a track to a time."""

    ids: list[str]
    position: np.ndarray
    time: np.ndarray | None = None

    def compare(self, fields: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The errors, the flags, and the errors' squared sizes beside their 95% regions."""
        dim = self.position.shape[1]
        if self.time is None:
            sensors = [fields["sensors"][name] for name in self.ids]
            found = np.array([sensor["position"] or [np.nan] * dim for sensor in sensors])
            covariance = np.array([sensor["covariance"] or np.eye(dim) for sensor in sensors])
            flags = np.array([sensor["flag"] for sensor in sensors])
        else:
            found, covariance = np.empty_like(self.position), np.empty((len(self.ids), dim, dim))
            flags, ids = np.empty(len(self.ids), dtype=object), np.array(self.ids)
            for name in set(self.ids):
                own, track = ids == name, fields["tracks"][name]
                at = np.searchsorted(track["time"], self.time[own] - 1e-6)
                found[own], covariance[own] = track["position"][at], track["covariance"][at]
                flags[own] = np.array(track["flag"])[at]
        errors = found - self.position
        precision = np.linalg.pinv(np.nan_to_num(covariance))
        sizes = np.einsum("ij,ijk,ik->i", errors, precision, errors) / chi2.ppf(0.95, dim)
        return np.linalg.norm(errors, axis=1), flags, sizes

    def score(self, fields: dict[str, Any]) -> Score:
        errors, flags, sizes = self.compare(fields)
        ok = flags == "ok"
        coverage = float(np.mean(sizes[ok] <= 1)) if ok.any() else np.nan
        return Score(float(np.sqrt(np.nanmean(errors**2))), float(ok.mean()), coverage)


@dataclass
class Room:
    """A room of 14 by 9 m. Each method measures all anchors from every position of a truth."""

    anchors: int = 4
    dim: int = 2
    seed: int = 0
    random: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.places = np.column_stack([FLOOR, HEIGHTS])[: self.anchors, : self.dim]
        self.names = [f"A{number}" for number in range(self.anchors)]

    def tags(self, count: int) -> Truth:
        corner = np.array([12, 7, 1.5])[: self.dim]
        points = np.array([1, 1, 0.5])[: self.dim] + corner * self.random.random((count, self.dim))
        return Truth([f"t{number}" for number in range(count)], points)

    def walk(self, times: np.ndarray, name: str = "tag") -> Truth:
        """A smooth path at about walking pace."""
        rates = self.random.uniform(0.05, 0.45, (3, self.dim))
        phases = self.random.uniform(0, 2 * np.pi, (3, self.dim))
        waves = np.sin((times - times[0])[:, None, None] * rates + phases).mean(axis=1)
        points = np.array([7, 4.5, 1.3])[: self.dim] + np.array([6, 4, 0.6])[: self.dim] * waves
        return Truth([name] * len(times), points, times)

    def distances(self, truth: Truth) -> np.ndarray:
        return np.linalg.norm(truth.position[:, None] - self.places, axis=2)

    def noise(self, truth: Truth, deviation: Any) -> np.ndarray:
        return deviation * self.random.normal(size=(len(truth.ids), self.anchors))

    def ranges(self, truth: Truth, errors: Any = 0.0, in_turn: bool = False) -> dict[str, Any]:
        """`in_turn` measures one anchor from each position."""
        return self._table(
            truth, ("from", "to", "distance"), self.distances(truth) + errors, in_turn
        )

    def differences(self, truth: Truth, errors: Any = 0.0) -> dict[str, Any]:
        """Each anchor is compared with the next, in a ring."""
        distances = self.distances(truth)
        values = distances - np.roll(distances, -1, axis=1) + errors
        table = self._table(truth, ("tag", "anchor", "difference"), values, False)
        return table | {"reference": (self.names[1:] + self.names[:1]) * len(truth.ids)}

    def signals(
        self, truth: Truth, errors: Any = 0.0, power: float = -55.0, exponent: float = 2.4
    ) -> dict[str, Any]:
        values = power - 10 * exponent * np.log10(self.distances(truth)) + errors
        return self._table(truth, ("from", "to", "rssi"), values, False)

    def request(self, **fields: Any) -> dict[str, Any]:
        return {"anchors": dict(zip(self.names, self.places.tolist(), strict=True)), **fields}

    def locate(self, options: Options | None = None, **fields: Any) -> Solution:
        return solve(SensorNetwork.create(**self.request(**fields)), options)

    def _table(
        self, truth: Truth, titles: tuple[str, ...], values: np.ndarray, in_turn: bool
    ) -> dict[str, Any]:
        position, anchor = np.indices(values.shape).reshape(2, -1)
        if in_turn:
            position = np.arange(len(values))
            anchor = position % self.anchors
        ids, names = np.array(truth.ids, dtype=object), np.array(self.names, dtype=object)
        columns = ids[position].tolist(), names[anchor].tolist(), values[position, anchor]
        table = dict(zip(titles, columns, strict=True))
        return table if truth.time is None else table | {"time": truth.time[position]}


def joined(*tables: dict[str, Any]) -> dict[str, Any]:
    """Put tables of the same columns one after the other."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
