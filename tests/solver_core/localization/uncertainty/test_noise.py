from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fields import locate, random_field, rmse
from tests.solver_core.localization.networks import (
    ROOM,
    TAG,
    localize,
)


@pytest.mark.parametrize("loss", ["squared", "robust"])
def test_an_outlier_is_named_in_the_users_numbering(loss):
    ranges = [["t", "a", -1.0], *([p, q, round(d, 1)] for p, q, d in TAG)]
    ranges[3][2] += 5
    fields = localize(ROOM, ranges, loss=loss).fields
    assert fields["outliers"] == [3]
    (outlier,) = fields["outlier_ranges"]
    assert (outlier["from"], outlier["to"], outlier["distance"]) == ("c", "t", 15.0)
    assert 3 < outlier["residual"] < 5.1


def test_the_robust_loss_withstands_blocked_paths_in_a_field():
    clean = random_field(300, "c", noise=0.02)
    blocked = np.arange(0, len(clean.distance), 20)
    distance = clean.distance.copy()
    distance[blocked] += 0.08
    fields = locate(replace(clean, distance=distance), loss="robust").fields
    assert len(set(fields["outliers"]) ^ set(blocked.tolist())) <= 3
    error = rmse(clean.positions(fields["sensors"]), clean.truth)
    assert error < 3 * rmse(clean.reference(), clean.truth)
    assert locate(clean).fields["outliers"] == []
