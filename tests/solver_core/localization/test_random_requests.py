"""Every mixture of the request's fields ends in a checked answer that can be stored."""

import numpy as np
import pytest

from benchmarks.rooms import Room, Truth, joined
from solver_core.options import Options
from workers import codec


def random_request(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    room = Room(pick(1, 2, 3, 4, 4, 6, 8), pick(2, 2, 3), seed)
    count, timed, tables = pick(1, 2, 5, 40), random.random() < 0.6, {}
    truths = []
    for name in ("p", "q", "r")[: pick(1, 1, 2, 3)]:
        walk = room.walk(np.arange(count) * pick(0.1, 1.0), name)
        still = np.repeat(walk.position[:1], count, axis=0)
        moving = timed and random.random() < 0.7
        truths.append(
            Truth(
                walk.ids,
                walk.position if moving else still,
                np.arange(count) / 4 if timed else None,
            )
        )
    level, lost = pick(0.0, 0.03, 0.03, 0.3), pick(0.0, 0.0, 0.4)
    for kind in pick(
        ["ranges"], ["ranges"], ["differences"], ["signals"], ["ranges", "differences", "signals"]
    ):
        deviation = level * (20 if kind == "signals" else 1)
        parts = [getattr(room, kind)(truth, room.noise(truth, deviation)) for truth in truths]
        if kind == "ranges" and len(truths) > 1 and random.random() < 0.5:
            first, second = truths[:2]
            distance = np.linalg.norm(first.position - second.position, axis=1)
            parts.append(
                {"from": first.ids, "to": second.ids, "distance": distance, "time": first.time}
            )
        table = joined(*parts)
        kept = np.append(True, random.random(len(next(iter(table.values()))) - 1) >= lost)
        tables[kind] = {name: column[kept] for name, column in table.items()}
        if kind != "signals" and random.random() < 0.3:
            tables[kind]["sigma"] = 0.05
    settings = {
        "loss": pick("squared", "robust", "robust", "log"),
        "calibrate": pick(None, None, "auto", "auto", ["offset"], ["scale", "anchor_offsets"]),
        "motion": pick("auto", "auto", "auto", "static", {"acceleration_std": 2.0}),
        "bounds": pick(None, {"lower": [0] * room.dim, "upper": [14, 9, 3][: room.dim]}),
        "fixed_height": pick(None, {"p": truths[0].position[0, -1]}) if room.dim == 3 else None,
    }
    return room, truths, tables | settings


@pytest.mark.parametrize("seed", range(40))
def test_a_random_request_is_answered_and_continued(seed):
    room, _, request = random_request(seed)
    solution = room.locate(**request)
    assert solution.status in ("optimal", "stationary")
    stored = codec.decode(bytearray(b"".join(codec.encode(solution.fields).parts)))
    for sensor in stored["sensors"].values():
        if sensor["flag"] == "ok":
            assert np.linalg.eigvalsh(sensor["covariance"]).min() > -1e-9 * sensor["std"] ** 2
    again = room.locate(Options(warm_start=stored), **request)
    assert again.status in ("optimal", "stationary")
