"""Moving tags: measurements with their truth, and solutions written out for drawing."""

import numpy as np

from tests.sdk.samples import ANCHORS

EPOCH = 1_700_000_000  # 2023-11-14 22:13:20 UTC


def route(time):
    """A tag's true positions: an oval inside `ANCHORS`, at about a metre a second."""
    turn = 0.25 * np.asarray(time)
    return np.stack([6 + 4.5 * np.cos(turn), 4.5 + 3 * np.sin(turn)], axis=-1)


def ranges(start=0, stop=12, tag="tag", offset=0.0):
    """Columns of ten ranges a second, to one anchor at a time, with 3 cm of noise."""
    steps = np.arange(10 * start, 10 * stop)
    names = np.array(list(ANCHORS))[steps % len(ANCHORS)].tolist()
    true = np.linalg.norm(route(steps / 10) - [ANCHORS[name] for name in names], axis=1)
    distance = true + offset + np.random.default_rng(start).normal(0, 0.03, steps.size)
    return {"from": [tag] * steps.size, "to": names, "distance": distance, "time": steps / 10}


def worst_error(track, origin=0):
    return np.linalg.norm(track["position"] - route(np.array(track["time"]) - origin), axis=1).max()


def write_table(path, columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return path


def document(count=40, dim=2, geodetic=False, tag="tag"):
    """A solution on the wire with one track of `count` entries, and one sensor with no track.

    The track's second entry is `ambiguous`, its third `inconsistent` and its fourth an outlier's.
    """
    time = np.linspace(0, 20, count)

    def placed(points):
        points = np.asarray(points, dtype=float)
        if geodetic:  # about 111 km to a degree of latitude, and half of that of longitude at 60°
            points = [60, 10] + points[..., ::-1] / [111_412, 55_800]
        return np.concatenate([points, np.full((*points.shape[:-1], dim - 2), 2.0)], axis=-1)

    position = placed(route(time))
    position[:, 2:] += np.sin(time)[:, None]
    covariance = np.diag([0.01, 0.0025, 0.04][:dim]) * (1 + time / 10)[:, None, None]
    flags = ["ok", "ambiguous", "inconsistent"] + ["ok"] * (count - 3)
    track = {
        "time": (EPOCH + time).tolist(),
        "position": position.tolist(),
        "velocity": np.pad(np.gradient(route(time), time, axis=0), [(0, 0), (0, dim - 2)]).tolist(),
        "std": np.sqrt(np.trace(covariance, axis1=1, axis2=2)).tolist(),
        "covariance": covariance.tolist(),
        "flag": flags,
        "acceleration_std": 0.3,
    }
    track["std"][2], track["covariance"][2] = None, [[None] * dim] * dim
    last = {name: track[name][-1] for name in ("position", "std", "covariance", "flag")}
    post = {"position": placed([6, 4]).tolist(), "std": None, "covariance": None}
    outlier = {"index": 3, "from": "a", "to": tag, "distance": 14, "residual": 5}
    return {
        "status": "stationary",
        "objective": 1.0,
        "residuals": {"stationarity": 1e-9},
        "method": "gauss_newton",
        "device": "cpu",
        "iterations": 5,
        "solve_seconds": 0.1,
        "warnings": [],
        "dim": dim,
        "coordinates": "wgs84" if geodetic else "cartesian",
        "anchors": {name: placed(point).tolist() for name, point in ANCHORS.items()},
        "sensors": {tag: last, "post": post | {"flag": "inconsistent"}},
        "tracks": {tag: track},
        "outliers": [3],
        "outlier_ranges": [outlier | {"time": track["time"][3]}],
        "noise": 0.03,
        "calibration": {
            "scale": {"value": 1.07, "std": 0.002},
            "anchor_offsets": {"tracks": {"value": 0.25, "std": 0.01}},
        },
        "bounds": {
            "lower": [*placed([-1, -3]).tolist()[:2], 0][:dim],
            "upper": [*placed([13, 12]).tolist()[:2], None][:dim],
        },
        "columns": [{"file": "ranges", "column": "range_mm", "role": "distance", "unit": "mm"}],
    }
