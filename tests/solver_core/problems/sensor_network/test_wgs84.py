import math

import numpy as np
import pymap3d
import pytest
from pymap3d.vincenty import vdist

from tests.solver_core.localization.networks import flags, localize, position


def around(latitude, longitude, span):
    """Four anchors and a tag within `span` degrees."""
    offsets = {"a": (0, -1), "b": (1, -0.8), "c": (0.9, 1), "d": (-1, 0.7), "t": (0.3, 0.4)}
    return {
        name: [latitude + span * north, (longitude + span * east + 180) % 360 - 180]
        for name, (north, east) in offsets.items()
    }


@pytest.mark.parametrize(
    "site", [(48.1, 11.5, 1e-4), (-33.9, 151.2, 0.2), (-17.0, 180.0, 0.01), (89.0, 0.0, 0.05)]
)
def test_surface_ranges_are_geodesics(site):
    anchors = around(*site)
    tag = anchors.pop("t")
    ranges = [[name, "t", float(vdist(*place, *tag)[0])] for name, place in anchors.items()]
    solution = localize(anchors, ranges, coordinates="wgs84")
    assert solution.status in ("optimal", "stationary")
    assert position(solution, "t") == pytest.approx(tag, abs=1e-7)
    assert flags(solution) == {"t": "ok"}


@pytest.mark.parametrize("fixed_height", [None, {"t": 520.0}])
def test_ranges_in_space_are_straight_and_far_sites_do_not_interfere(fixed_height):
    anchors, ranges, truth = {}, [], {}
    for tag, site in {"t": (48.1, 11.5, 0.05), "u": (-33.9, 151.2, 0.001)}.items():
        heights = (500, 900, 600, 1400, 520)
        places = {k: [*p, h] for (k, p), h in zip(around(*site).items(), heights, strict=True)}
        truth[tag] = places.pop("t")
        for name, place in places.items():
            anchors[tag + name] = place
            ends = (pymap3d.geodetic2ecef(*end) for end in (place, truth[tag]))
            ranges.append([tag + name, tag, math.dist(*ends)])
    solution = localize(anchors, ranges, coordinates="wgs84", fixed_height=fixed_height)
    assert solution.status == "optimal"
    for tag, place in truth.items():
        assert (np.abs(position(solution, tag) - place) < [1e-8, 1e-8, 1e-3]).all()


def test_the_covariance_is_in_metres_east_and_north():
    anchors = {"w": [50, 9.99], "e": [50, 10.01], "n": [50.01, 10]}
    sigmas = {"w": 1.0, "e": 1.0, "n": 5.0}
    ranges = [[k, "t", float(vdist(*place, 50, 10)[0]), sigmas[k]] for k, place in anchors.items()]
    sensor = localize(anchors, ranges, coordinates="wgs84").fields["sensors"]["t"]
    assert np.diag(sensor["covariance"]) == pytest.approx([0.5, 25.0], rel=1e-3)
