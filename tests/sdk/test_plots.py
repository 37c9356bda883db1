"""What the plots hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coneserve
from tests.sdk import samples, tracks


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def one_sensor(position, anchor, covariance, coordinates="cartesian"):
    sensor = {"position": position, "flag": "ok", "covariance": covariance}
    fields = {"sensors": {"t": sensor}, "anchors": {"a": anchor}, "outlier_ranges": []}
    return coneserve.Solution.from_json(fields | {"coordinates": coordinates})


def test_the_map_shows_every_flag_and_names_stay_text(client, tmp_path):
    solution = client.solve(samples.troubled_network(tag=r"$\frac{$"))
    ax = coneserve.plot_map(solution, tmp_path / "map.png", magnify=1)
    assert legend(ax) == [
        "ok (1)",
        "ambiguous (1)",
        "underdetermined (1)",
        "anchor",
        "alternative",
        "outlying range (1)",
        "95% region",
        "disconnected, not shown (2)",
    ]
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("distance", "factor"), [(10, 1), (10_000, 10)])
def test_an_ellipse_holds_95_percent_or_says_how_it_is_enlarged(tmp_path, distance, factor):
    solution = one_sensor([distance, 0], [0, 0], [[5, 4], [4, 5]])  # deviations 3 and 1, at 45°
    ax = coneserve.plot_map(solution, tmp_path / "map.svg")
    (ellipses,) = [shapes for shapes in ax.collections if hasattr(shapes, "get_angles")]
    sizes = [*ellipses.get_widths(), *ellipses.get_heights()]
    assert_allclose(sizes, factor * 2 * np.sqrt(5.991) * np.array([3, 1]), rtol=1e-3)
    assert ellipses.get_angles()[0] % 180 == pytest.approx(45)
    assert ("enlarged 10 times" in legend(ax)[-1]) == (factor == 10)


def test_degrees_become_metres_east_and_north_across_the_date_line(tmp_path):
    solution = one_sensor([60.001, -179.999], [60, 179.999], None, "wgs84")
    ax = coneserve.plot_map(solution, tmp_path / "map.svg")
    assert_allclose(ax.collections[0].get_offsets(), [[111.6, 111.4]], atol=0.1)


def test_the_trace_has_a_line_for_each_residual_and_the_potential(tmp_path):
    points = [
        {"iteration": k, "residuals": {"primal": 0.1**k, "gap": None}, "potential": -k}
        for k in range(3)
    ]
    ax = coneserve.plot_trace(points, tmp_path / "trace.svg")
    assert (legend(ax), ax.get_yscale()) == (["primal", "gap", "potential"], "log")
    assert_allclose(ax.lines[0].get_ydata(), [1, 0.1, 0.01])
    assert not coneserve.plot_trace([], tmp_path / "empty.svg").lines


def drawn(path, *arguments, **changes):
    solution = coneserve.Solution.from_json(tracks.document(*arguments) | changes)
    return coneserve.plot_map(solution, path)


@pytest.mark.parametrize("geodetic", [False, True])
def test_a_track_is_drawn_in_metres_with_its_regions_flags_and_bounds(tmp_path, geodetic):
    ax = drawn(tmp_path / "map.svg", 5, 2, geodetic)
    path = tracks.route(np.linspace(0, 20, 5))
    assert legend(ax) == [
        *("track", "start", "end", "ok (3)", "ambiguous (1)", "inconsistent (2)", "anchor"),
        *("outlying range (1)", "95% region", "bounds"),
    ]
    assert_allclose(ax.collections[0].get_segments()[0], path, atol=0.01)
    band = next(shapes for shapes in ax.collections if hasattr(shapes, "get_angles"))
    assert_allclose(band.get_offsets(), path[[0, 1, 3, 4]], atol=0.01)
    assert band.get_widths()[0] == pytest.approx(2 * np.sqrt(5.991 * 0.01), rel=1e-3)
    assert_allclose(ax.lines[0].get_xydata()[:2], [path[3], [0, 0]], atol=0.01)
    assert_allclose(ax.patches[0].get_bbox().extents, [-1, -3, 13, 12], atol=0.01)


def test_a_long_track_is_thinned_but_keeps_its_largest_region_and_its_heights(tmp_path):
    solution = coneserve.Solution.from_json(tracks.document(20_000, 3))
    solution.tracks["tag"].covariance[12_345] = np.eye(3)
    above, below = coneserve.plot_map(solution, tmp_path / "map.png", magnify=1).figure.axes
    band = next(shapes for shapes in above.collections if hasattr(shapes, "get_angles"))
    assert len(band.get_widths()) <= 6000
    assert band.get_widths().max() == pytest.approx(2 * np.sqrt(5.991), rel=1e-3)
    height = solution.tracks["tag"].position[:, 2]
    assert_allclose(below.lines[0].get_ydata(), height)
    interval = below.collections[0].get_paths()[0].vertices[:, 1]
    assert interval.min() == pytest.approx(height[12_345] - 1.96)


def test_bounds_that_are_absent_or_far_away_do_not_shrink_the_map(tmp_path):
    ax = drawn(tmp_path / "map.svg", bounds={"lower": [None, -3], "upper": [1e9, None]})
    assert np.abs([*ax.get_xlim(), *ax.get_ylim()]).max() < 30
    assert ax.get_ylim()[0] < -3


def test_regions_that_would_fill_the_map_are_only_outlined(tmp_path):
    solution = one_sensor([1, 1], [0, 0], np.eye(2).tolist())
    solution["sensors"] = dict.fromkeys("bcdefghijklm", solution.sensors["t"])
    ax = coneserve.plot_map(solution, tmp_path / "map.svg")
    (ellipses,) = [shapes for shapes in ax.collections if hasattr(shapes, "get_angles")]
    assert not ellipses.get_facecolors()[:, 3].any()
    assert ellipses.get_edgecolors()[:, 3].all()
