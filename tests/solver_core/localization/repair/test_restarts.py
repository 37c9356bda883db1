import numpy as np

from benchmarks.fields import random_field
from solver_core.localization.model.network import Network
from solver_core.localization.repair.restarts import crossed
from solver_core.problems.sensor_network.losses import ErrorModel, Ranges


def test_crossing_two_fits_keeps_the_sound_end_of_each():
    field = random_field(300)
    unit, total = np.median(field.distance), len(field.distance)
    truth = field.points / unit
    ranges = Ranges(field.ends.astype(np.int32), field.distance / unit, np.ones(total), total)
    network = Network(300, truth[300:], ranges, np.full(300, np.nan), np.zeros(308, dtype=int))
    left, right = (
        network.pinned(truth + end[:, None])
        for end in (field.points[:, 0] < 0.2, field.points[:, 0] > 0.8)
    )
    assert np.array_equal(crossed(network, left, right, ErrorModel(), 0.01), truth)
    assert np.isnan(crossed(network, truth, right, ErrorModel(), 0.01)).all()
