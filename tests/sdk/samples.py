"""Problems with known answers, for the tests of the client, the command and the page."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
TRANSPORT, TRANSPORT_COST = ROOT / "examples" / "transport.mps", 3540
TINY = {"type": "lp", "sense": "max", "c": [3, 1], "A": [[1, 1]], "row_upper": [4], "upper": [3, 9]}
INFEASIBLE = {"type": "lp", "c": [1, 1], "A": [[1, 1]], "b": [-1]}
UNBOUNDED = {"type": "lp", "c": [-1, 0], "A": [[1, -3]], "row_upper": [1]}

_random = np.random.default_rng(0)
RANDOM_LP = {
    "type": "lp",
    "c": (-_random.random(90)).tolist(),
    "A": _random.random((60, 90)).tolist(),
    "row_upper": 1,
}
ENDLESS = {"method": "halpern", "tolerance": 1e-200, "time_limit": 60}
"""Options under which `RANDOM_LP` runs until it is stopped."""

ANCHORS = {"a": [0, 0], "b": [12, 0], "c": [12, 9], "d": [0, 9], "e": [6, -2], "f": [6, 11]}
TAG = [4, 3]


def ranges_to(name="tag", place=TAG, anchors=ANCHORS):
    return [
        [anchor, name, float(np.linalg.norm(np.subtract(position, place)))]
        for anchor, position in anchors.items()
    ]


def troubled_network(tag="tag"):
    """One sensor of each flag and one long range, the third."""
    ranges = ranges_to(tag)
    ranges[2][2] += 5
    ranges += ranges_to("mirrored", [6, 2], {name: ANCHORS[name] for name in "ab"})
    ranges += [["d", "loose", 2.0], ["lost", "astray", 3.0]]
    ranges = [[*row, 0.1] for row in ranges]
    return {"type": "sensor_network", "anchors": ANCHORS, "ranges": ranges, "loss": "robust"}


def write_request(path, problem, **options):
    path.write_text(json.dumps({"problem": problem, "options": options}))
    return path


def write_network(folder, network, axes="x,y"):
    """The paths of two CSV files."""
    anchors = [f"id,{axes}", *(f"{name},{x},{y}" for name, (x, y) in network["anchors"].items())]
    ranges = ["from,to,distance,sigma", *(",".join(map(str, row)) for row in network["ranges"])]
    paths = folder / "anchors.csv", folder / "ranges.csv"
    for path, lines in zip(paths, (anchors, ranges), strict=True):
        path.write_text("\n".join(lines), encoding="utf-8")
    return paths
