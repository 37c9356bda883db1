from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fields import locate, random_field
from benchmarks.localization_fields import left_open
from tests.solver_core.localization.networks import assert_matches_reference


@pytest.mark.parametrize(("shape", "dim", "seed"), [("square", 2, 17), ("c", 3, 12)])
def test_missing_ranges_undo_a_fold_that_fits_the_ranges_as_well(shape, dim, seed):
    field = random_field(200, shape, dim, seed, graph="radius")
    assert_matches_reference(field, locate(field))


def test_an_exact_mirror_image_stays_ambiguous_though_it_lies_among_strangers():
    field = random_field(100, graph="radius", noise=0.01)
    sensor = np.linalg.norm(field.truth - 0.5, axis=1).argmin()
    kept = np.delete(np.arange(len(field.ends)), np.flatnonzero((field.ends == sensor).any(1))[2:])
    field = replace(field, ends=field.ends[kept], distance=field.distance[kept])
    sensors = locate(field).fields["sensors"]
    found = sensors[str(sensor)]
    assert found["flag"] == "ambiguous"
    errors = np.array([found["position"], found["alternative"]]) - field.truth[sensor]
    assert np.linalg.norm(errors, axis=1).min() < 0.02


def test_ranges_that_walls_block_do_not_push_the_rooms_apart():
    field = random_field(200, seed=2, graph="radius")
    x, y = field.points[field.ends].T
    room = np.digitize(y, [0.33, 0.66])
    kept = (room[0] == room[1]) | (x.mean(axis=0) < 0.25)
    field = replace(field, ends=field.ends[kept], distance=field.distance[kept])
    assert_matches_reference(field, locate(field))


def test_the_benchmark_excuses_only_the_sensors_that_the_ranges_leave_open():
    field = random_field(40, noise=0.01)
    dropped = [np.flatnonzero((field.ends == s).any(1))[kept:] for s, kept in ((0, 1), (1, 2))]
    kept = np.delete(np.arange(len(field.ends)), np.concatenate(dropped))
    field = replace(field, ends=field.ends[kept], distance=field.distance[kept])
    shown = left_open(field, field.reference(), np.arange(40) < 5, [])
    assert np.flatnonzero(np.any(list(shown), axis=0)).tolist() == [0, 1]
