"""What the summary says of a localization."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from typing import Any

import numpy as np

from coneserve import Sensor, Solution, Track

_NOISES = {
    "noise": "Range noise",
    "difference_noise": "Difference noise",
    "signal_noise": "Signal noise, dB",
}
_OUTLIERS = {
    "outlier_ranges": ("Outliers", "{from} to {to}"),
    "outlier_differences": ("Outlying differences", "{tag} to {anchor} less {reference}"),
    "outlier_signals": ("Outlying signals", "{from} to {to}"),
}
_CONSTANTS = {
    "offset": "Range offset",
    "scale": "Range scale",
    "power_at_1m": "Power at 1 m, dBm",
    "exponent": "Path-loss exponent",
}
_BY_ANCHOR = {"anchor_offsets": "Anchor offsets", "anchor_gains": "Anchor gains, dB"}
_MAX_EXAMPLES = 3  # of outliers or anchors, so that their line fits a terminal


def facts(solution: Solution) -> Iterator[tuple[str, str]]:
    yield from _readings(solution.get("columns", []))
    yield "Sensors", _tally(sensor.flag for sensor in solution.sensors.values())
    if tracks := solution.get("tracks"):
        yield "Track entries", _tally(chain(*(track.flag.tolist() for track in tracks.values())))
    for field, name in _NOISES.items():
        if solution.get(field) is not None:
            yield name, f"{solution[field]:.3g}"
    yield from _calibration(solution)
    for field, (name, ends) in _OUTLIERS.items():
        if outliers := solution.get(field):
            links = Counter(ends.format_map(outlier) for outlier in outliers).most_common()
            texts = [link + f" {count:,} times" * (count > 1) for link, count in links]
            yield name, f"{len(outliers):,} ({_examples(texts)})"


def listings(
    solution: Solution, most: int
) -> Iterator[tuple[Sequence[str], list[Sequence[str]], int]]:
    """Each table's header, its first rows, and its number of rows in all. Flagged sensors lead."""
    digits = ".8f" if solution.coordinates == "wgs84" else ".9g"
    tracks = {name: track for name, track in solution.get("tracks", {}).items() if track.time.size}
    if tracks:
        names = sorted(tracks, key=lambda name: bool(np.all(tracks[name].flag == "ok")))
        header: Sequence[str] = ("track", "times", "seconds", "ok", "median std", "motion")
        yield header, [(name, *_track_cells(tracks[name])) for name in names[:most]], len(names)
    sensors = solution.sensors
    names = sorted(sensors, key=lambda name: sensors[name].flag == "ok")
    header = ("sensor", "last position" if tracks else "position", "std", "flag")
    yield (
        header,
        [(name, *_sensor_cells(sensors[name], digits)) for name in names[:most]],
        len(names),
    )


def number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _readings(columns: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    """A line for each file, such as `tag as from, range_mm as distance in mm, time`."""

    def reading(entry: Mapping[str, Any]) -> str:
        column, role, unit = entry["column"], entry["role"], entry["unit"]
        meaning = "" if column == role else f" as {role}" if role else " unused"
        return f"{column}{meaning}" + (f" in {unit}" if unit else "")

    for file, entries in groupby(columns, lambda entry: entry["file"]):
        yield "Columns", f"{file}: {', '.join(map(reading, entries))}"


def _calibration(solution: Solution) -> Iterator[tuple[str, str]]:
    calibration = solution.get("calibration", {})
    if "offset" not in calibration and solution.get("offset") is not None:
        yield _CONSTANTS["offset"], f"{solution.offset:.3g}"
    elif "calibration" in solution and not calibration:
        yield "Calibration", "nothing was fitted"
    for field, name in _CONSTANTS.items():
        if field in calibration:
            yield name, _estimate(calibration[field])
    for field, name in _BY_ANCHOR.items():
        if estimates := calibration.get(field):
            largest = sorted(estimates, key=lambda anchor: -abs(estimates[anchor]["value"] or 0))
            yield (
                name,
                _examples([f"{anchor} {_estimate(estimates[anchor])}" for anchor in largest]),
            )


def _estimate(estimate: Mapping[str, Any]) -> str:
    doubt = "(given)" if estimate["std"] == 0 else f"± {number(estimate['std'], '.2g')}"
    return f"{number(estimate['value'], '.4g')} {doubt}"


def _track_cells(track: Track) -> Sequence[str]:
    known = track.std[np.isfinite(track.std)]
    acceleration = track.acceleration_std
    motion = "at rest" if acceleration == 0 else f"acceleration std {number(acceleration, '.2g')}"
    return (
        f"{track.time.size:,}",
        f"{np.ptp(track.time):.6g}",
        f"{100 * np.count_nonzero(track.flag == 'ok') // track.time.size}%",
        f"{np.median(known):.2g}" if known.size else "-",
        motion if known.size else "-",
    )


def _sensor_cells(sensor: Sensor, digits: str) -> Sequence[str]:
    position = [None] if sensor.position is None else sensor.position.tolist()
    place = ", ".join(number(value, digits) for value in position)
    return place, number(sensor.std, ".2g"), sensor.flag


def _tally(flags: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {flag}" for flag, count in Counter(flags).most_common())


def _examples(texts: Sequence[str]) -> str:
    return ", ".join(texts[:_MAX_EXAMPLES]) + ", ..." * (len(texts) > _MAX_EXAMPLES)
