import numpy as np
import pytest

from solver_core.backends import open_backend
from solver_core.backends.halpern import ScaledLp, Sums
from solver_core.problems.lp import LinearProgram
from tests.cuda.problems import ragged_lp


def scaled(lp):
    rng = np.random.default_rng(0)
    rows, columns = lp.A.shape
    start = lp.start({"x": rng.normal(size=columns), "y": rng.normal(size=rows)})
    return ScaledLp(lp, start, *rng.uniform(0.5, 2, (2, rows)), rng.uniform(0.5, 2, columns))


def script(passes):
    """All that a back end reports over blocks of several lengths, with a restart among them."""
    yield passes.best().x
    for count, since_restart, steps in [
        (1, 0, (0.01, 0.02)),
        (7, 1, (0.01, 0.02)),
        (7, 0, (0.03, 0.005)),
        (130, 7, (0.03, 0.005)),
    ]:
        passes.step(count, since_restart, *steps)
        yield passes.measure()
        point = passes.point()
        yield from (point.x, point.y, *point.primal_rays, *point.dual_rays)
        if since_restart == 1:
            passes.remember()
            passes.restart()
    yield from (passes.best().x, passes.best().y)


@pytest.mark.parametrize("lp", [ragged_lp(), LinearProgram.create([1, -2], [[1, 1]], b=3)])
def test_every_point_and_sum_agrees_with_the_cpu(gpu, lp):
    on_gpu, on_cpu = (backend.halpern(scaled(lp)) for backend in (gpu, open_backend("cpu")))
    for found, expected in zip(script(on_gpu), script(on_cpu), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("columns", [30, 2100])
@pytest.mark.parametrize("count", [1, 40])
def test_a_block_is_one_graph_and_a_check_copies_only_its_sums(gpu, double, columns, count):
    passes = gpu.halpern(scaled(ragged_lp(columns=columns)))
    counts = double.count_afresh()
    for block in range(3):
        passes.step(count, 0, 0.01, 0.01 / (1 + block))
        passes.measure()
        passes.remember()
        passes.restart()
    assert (counts.uploads, counts.downloads) == ([], [8 * len(Sums._fields)] * 3)
    # For each block: one launch sets the step sizes, one graph steps, and one graph sums up.
    assert (counts.captures, counts.launches, counts.replays) == (1, 3, 6)
