"""Networks with a surveyed truth, under each error model that their reference.csv reports."""

import argparse
import csv
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import least_squares

from benchmarks.fields import Field, locate, rmse
from benchmarks.harness import table


@dataclass(frozen=True)
class Case:
    name: str
    model: str
    """`squared`, `robust`, `log`, `offset` or `sigma`."""
    field: Field
    reference_rmse: float
    sigma: np.ndarray
    """Each range's, or the robust loss's scale."""

    def residuals(self, positions: np.ndarray, offset: float) -> np.ndarray:
        errors = self.field.residuals(positions) + offset
        if self.model == "log":
            return np.log1p(errors / self.field.distance)
        return errors / self.sigma

    def cost(self, positions: np.ndarray, offset: float) -> float:
        squares = self.residuals(positions, offset) ** 2
        return float(np.sum(np.sqrt(1 + squares) - 1 if self.model == "robust" else squares / 2))

    def reference(self) -> tuple[np.ndarray, float]:
        """SciPy's fit from the truth: the positions and the offset."""
        field, offset = self.field, np.full((len(self.sigma), 1), float(self.model == "offset"))

        def jacobian(point: np.ndarray) -> sp.csr_array:
            lengths = field.residuals(point[:-1]) + field.distance
            rows = sp.diags_array(1 / (lengths if self.model == "log" else self.sigma))
            return sp.csr_array(rows @ sp.hstack([field.jacobian(point[:-1]), offset]))

        point = least_squares(
            lambda point: self.residuals(point[:-1], point[-1]),
            np.append(field.truth, 0.0),
            jacobian,
            loss="soft_l1" if self.model == "robust" else "linear",
            ftol=1e-6,
        ).x
        return point[:-1].reshape(field.truth.shape), point[-1]

    def solve(self, with_sigma: bool = False) -> Any:
        ranges = self.field.request()["ranges"]
        return locate(
            self.field,
            ranges=ranges | {"sigma": self.sigma}
            if with_sigma or self.model == "sigma"
            else ranges,
            loss=self.model if self.model in ("robust", "log") else "squared",
            estimate_offset=self.model == "offset",
        )


def cases(folder: Path) -> Iterator[Case]:
    with (folder / "reference.csv").open() as lines:
        rows = list(csv.DictReader(lines))
    for row in rows:
        name, other = row["name"], row["other_fit"]
        field = _read(folder / f"{name}.json")
        ones = np.ones(len(field.distance))
        scale = float(row["soft_l1_f_scale"])
        yield Case(name, "squared", field, float(row["rmse_ml_plain"]), ones)
        yield Case(name, "robust", field, float(row["rmse_ml_soft_l1"]), scale * ones)
        if model := re.search("log|offset|sigma", other):
            error, *sigmas = map(float, re.findall(r"\d+\.\d+", other))
            radio = field.ends.max(axis=1) >= field.sensors
            sigma = np.where(radio, *sigmas) if model[0] == "sigma" else ones
            yield Case(name, model[0], field, error, sigma)


def _read(path: Path) -> Field:
    data = json.loads(path.read_text())
    places = data["truth"] | data["anchors"]
    node, sensors = {name: number for number, name in enumerate(places)}, len(data["truth"])
    ends = np.array([[node[source], node[target]] for source, target, _ in data["ranges"]])
    distance, kept = np.array([row[2] for row in data["ranges"]]), ends.min(axis=1) < sensors
    return Field(np.array(list(places.values()), dtype=float), sensors, ends[kept], distance[kept])


def report(arguments: argparse.Namespace) -> None:
    rows = []
    for case in cases(arguments.folder):
        if arguments.only and case.name not in arguments.only:
            continue
        field, solution = case.field, case.solve()
        found, (reference, offset) = solution.fields["sensors"], case.reference()
        x, ok = field.positions(found), field.trusted(found)
        alike = case.solve(with_sigma=True).fields if case.model == "robust" else solution.fields
        cost = case.cost(field.positions(alike["sensors"]), alike.get("offset", 0.0))
        cost /= case.cost(reference, offset)
        error = rmse(x, field.truth)
        trusted = (
            rmse(x[ok], field.truth[ok]) / rmse(reference[ok], field.truth[ok])
            if ok.any()
            else None
        )
        ratios = (cost, error / case.reference_rmse, trusted)
        rows.append(
            [
                case.name,
                case.model,
                error,
                *("–" if ratio is None else f"{ratio:.3f}" for ratio in ratios),
                f"{ok.sum()} of {len(ok)}",
                len(solution.fields["outliers"]),
                solution.fields["start"],
            ]
        )
    print("The reference takes its robust scale from the true errors. Robust costs are those of a")
    print("second fit that is given that scale as sigma; all else is from a fit that is not.\n")
    ratios = ["Cost / reference", "RMSE / reference", "The same, ok sensors"]
    print(table(["Network", "Model", "RMSE", *ratios, "Flagged ok", "Outliers", "Start"], rows))
