"""Locate the sensors of a C-shaped building from two CSV files, and draw the map.

Start `coneserve serve`, then run `python examples/localize.py [PICTURE]`. The two files are
simulated, and `--simulate` writes them afresh.
"""

import argparse
import csv
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np

import coneserve

ANCHORS, RANGES = (Path(__file__).with_name(name) for name in ("anchors.csv", "ranges.csv"))


def simulate() -> None:
    """Radios that reach 13 m, with 25 cm of noise, a few blocked paths and three stragglers."""
    random = np.random.default_rng(3)
    corners = [(0, 0), (45, 0), (90, 0), (88, 16), (0, 28), (0, 56), (45, 56), (90, 55)]
    anchors = {f"A{number}": corner for number, corner in enumerate(corners, 1)}
    grid = np.mgrid[3:90:5.2, 3:56:5.0].reshape(2, -1).T
    points = grid + random.uniform(-2, 2, grid.shape)
    points = points[(grid[:, 0] < 24) | (np.abs(grid[:, 1] - 28) > 12)]
    places = anchors | {f"S{number}": point for number, point in enumerate(points, 1)}
    links = [
        (first, second)
        for first, second in combinations(places, 2)
        if np.linalg.norm(np.subtract(places[first], places[second])) < 13
    ]
    blocked = set(random.choice(len(links), 4, replace=False))
    for name, place, heard in (("yard", (52, 25), 2), ("gate", (74, 32), 2), ("shed", (33, 28), 1)):
        near = np.argsort(np.linalg.norm(points - place, axis=1))[:heard]
        places[name] = place
        links += [(name, f"S{number + 1}") for number in near]

    with ANCHORS.open("w", newline="") as file:
        rows = [(name, *place) for name, place in anchors.items()]
        csv.writer(file, lineterminator="\n").writerows([("id", "x", "y"), *rows])
    with RANGES.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("from", "to", "distance"))
        for number, (first, second) in enumerate(links):
            length = np.linalg.norm(np.subtract(places[first], places[second]))
            error = random.normal(0, 0.25) + 4 * (number in blocked)
            writer.writerow((first, second, f"{length + error:.2f}"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="localization.png")
    parser.add_argument("--simulate", action="store_true")
    arguments = parser.parse_args()
    if arguments.simulate:
        simulate()

    with coneserve.Client() as client:
        solution = client.localize(ANCHORS, RANGES, loss="robust")
    print(dict(Counter(sensor.flag for sensor in solution.sensors.values())))
    print(f"The ranges have {solution.noise:.2f} m of noise. Outliers: {solution.outliers}.")
    coneserve.plot_map(solution, arguments.picture)
    print(f"The map is in {arguments.picture}.")


if __name__ == "__main__":
    main()
