"""Track moving tags in a warehouse, sending each second only the ranges that are new.

Start `coneserve serve`, then run `python examples/track_tags.py`. The radios are simulated; an app
would put its own in place of `listen`.
"""

from itertools import cycle
from typing import Any

import numpy as np

import coneserve

ANCHORS = {
    "north-west": (0, 20, 6),
    "north": (20, 20, 6),
    "north-east": (40, 20, 6),
    "south-east": (40, 0, 6),
    "south": (20, 0, 6),
    "south-west": (0, 0, 6),
}
# From anchors on one ceiling, a tag and its mirror image above look the same. Heights settle it.
HEIGHTS = {"forklift": 2.0, "trolley": 0.9, "picker": 1.4}
WALLS = {"lower": (0, 0, 0), "upper": (40, 20, 6)}
RANGES_PER_SECOND = 12  # for each tag, which asks one anchor at a time
NOISE, OFFSET = 0.1, 0.35  # in metres; the server is told neither

random = np.random.default_rng(0)


def true_position(tag: str, time: float) -> np.ndarray:
    """Each tag goes round its own loop."""
    lane = 1 + list(HEIGHTS).index(tag)
    turn = 0.3 * time / lane + 2 * lane
    return np.array([20 + 5 * lane * np.cos(turn), 10 + 2.5 * lane * np.sin(turn), HEIGHTS[tag]])


def listen(second: int) -> list[dict[str, Any]]:
    """One second of ranges. Some are lost, and some come the long way round a shelf."""
    times = second + np.arange(1, RANGES_PER_SECOND + 1) / RANGES_PER_SECOND
    ranges = []
    for time, anchor in zip(times, cycle(ANCHORS)):
        for tag in HEIGHTS:
            true = np.linalg.norm(true_position(tag, time) - ANCHORS[anchor])
            error = OFFSET + random.normal(0, NOISE) + 3 * (random.random() < 0.02)
            if random.random() > 0.1:
                ranges.append({"from": tag, "to": anchor, "distance": true + error, "time": time})
    return ranges


def report(fix: coneserve.Solution) -> None:
    for tag, track in sorted(fix.tracks.items()):
        time, position = track.time[-1], track.position[-1]
        if track.flag[-1] != "ok":
            print(f"{time:5.2f} s  {tag:8}  {track.flag[-1]}")
            continue
        miss = np.linalg.norm(position - true_position(tag, time))
        print(
            f"{time:5.2f} s  {tag:8}  ({position[0]:5.2f}, {position[1]:5.2f}) "
            f"± {track.std[-1]:.2f} m at {np.linalg.norm(track.velocity[-1]):.1f} m/s, "
            f"truly off by {miss:.2f} m"
        )
    for outlier in fix.outlier_ranges:
        print(f"{outlier.time:5.2f} s  {outlier['from']:8}  blocked from {outlier.to}")


def main() -> None:
    fix = None
    with coneserve.Client() as client:
        for second in range(10):
            fix = client.localize(
                ANCHORS,
                listen(second),
                loss="robust",
                fixed_height=HEIGHTS,
                bounds=WALLS,
                calibrate=["offset"],
                warm_start=fix,  # continues its tracks and its calibration
            )
            report(fix)
    offset = fix.calibration.offset
    print(f"The radios read {offset.value:.2f} ± {offset.std:.2f} m long; the truth is {OFFSET} m.")


if __name__ == "__main__":
    main()
