"""Track moving tags in a warehouse: one call for each round of ranges.

Start `coneserve serve`, then run this file. The radios are simulated; an app would put its own in
place of `listen`.
"""

import numpy as np

import coneserve

ANCHORS = {
    "north-west": (0, 20, 6),
    "north": (20, 20, 6),
    "north-east": (40, 20, 6),
    "south-west": (0, 0, 6),
    "south": (20, 0, 6),
    "south-east": (40, 0, 6),
}
# From anchors on one ceiling, a tag and its mirror image above look the same. Heights settle it.
HEIGHTS = {"forklift": 2.0, "trolley": 0.9, "picker": 1.4}
SIGMA = 0.1

random = np.random.default_rng(0)


def true_positions(second: int) -> dict[str, np.ndarray]:
    """Each tag goes round its own loop."""
    return {
        tag: np.array([20 + 5 * lane * np.cos(turn), 10 + 2.5 * lane * np.sin(turn), height])
        for lane, (tag, height) in enumerate(HEIGHTS.items(), 1)
        for turn in [0.3 * second / lane + 2 * lane]
    }


def listen(tags: dict[str, np.ndarray]) -> list[tuple[str, str, float, float]]:
    """One round of ranges. Some are lost, and some come the long way round a shelf."""
    ranges = []
    for tag, position in tags.items():
        for anchor, place in ANCHORS.items():
            if random.random() > 0.1:
                error = random.normal(0, SIGMA) + 3 * (random.random() < 0.03)
                ranges.append((tag, anchor, float(np.linalg.norm(position - place)) + error, SIGMA))
    return ranges


def main() -> None:
    last: dict[str, np.ndarray] = {}
    with coneserve.Client() as client:
        for second in range(10):
            truth = true_positions(second)
            ranges = listen(truth)
            fix = client.localize(
                ANCHORS, ranges, loss="robust", fixed_height=HEIGHTS, initial=last
            )
            for tag, sensor in fix.sensors.items():
                if sensor.flag != "ok":
                    print(f"{second:2} s  {tag:8}  {sensor.flag}: keeping its last position")
                    continue
                last[tag] = sensor.position
                x, y, _ = sensor.position
                miss = np.linalg.norm(sensor.position - truth[tag])
                print(
                    f"{second:2} s  {tag:8}  ({x:5.2f}, {y:5.2f}) ± {sensor.std:.2f} m, "
                    f"truly off by {miss:.2f} m"
                )
            for index in fix.outliers:
                print(f"{second:2} s  {ranges[index][0]:8}  blocked from {ranges[index][1]}")


if __name__ == "__main__":
    main()
