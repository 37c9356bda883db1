"""The fused passes, against the formulas of `halpern.kernels` in plain NumPy."""

import numpy as np
import pytest

from solver_core.methods.halpern.kernels import ScaledLp, Sums
from solver_core.methods.halpern.lp import fused_kernels
from solver_core.problems.lp import LinearProgram, finite
from tests.support.problems import ragged_lp


def scaled(lp):
    rng = np.random.default_rng(0)
    rows, columns = lp.A.shape
    start = lp.start({"x": rng.normal(size=columns), "y": rng.normal(size=rows)})
    weights = *rng.uniform(0.5, 2, (2, rows)), rng.uniform(0.5, 2, columns)
    return ScaledLp(lp, start, *weights, norm=1.0)


def proposal(lp, x, y, primal_step, dual_step):
    next_x = np.clip(x - primal_step * (lp.c - lp.A.T @ y), lp.lower, lp.upper)
    v = lp.A @ (2 * next_x - x) - y / dual_step
    return next_x, dual_step * (np.clip(v, lp.row_lower, lp.row_upper) - v)


def sums(problem, point, move, shift):
    lp, (x, y) = problem.problem, point

    def squares(*vectors):
        return sum(vector @ vector for vector in vectors)

    def support(values, lower, upper):
        bound = np.where(values > 0, lower, upper)
        return values @ finite(bound), values * np.isinf(bound)

    def blocked(change, lower, upper):
        return change * np.isfinite(np.where(change > 0, upper, lower))

    columns, rows = (lp.lower, lp.upper), (lp.row_lower, lp.row_upper)
    nearest = np.clip(lp.A @ x, *rows)
    violation = lp.A @ x - nearest
    terms, loose = support(lp.c - lp.A.T @ y, *columns)
    ray = support(shift[1], *rows), support(-lp.A.T @ shift[1], *columns)
    return Sums(
        primal_move=squares(move[0]),
        dual_move=squares(move[1]),
        coupling=move[1] @ lp.A @ move[0],
        primal_distance=squares(shift[0]),
        dual_distance=squares(shift[1]),
        primal_objective=lp.c @ x,
        dual_objective=terms + support(y, *rows)[0],
        primal_error=squares(problem.row_weights * violation),
        unit_primal_error=squares(problem.unit_row_weights * violation),
        unit_reached=squares(
            problem.unit_row_weights * np.minimum(abs(nearest), lp.row_bound_sizes)
        ),
        dual_error=squares(problem.column_weights * loose),
        primal_ray_gain=-lp.c @ shift[0],
        primal_ray_error=squares(blocked(shift[0], *columns), blocked(lp.A @ shift[0], *rows)),
        dual_ray_gain=ray[0][0] + ray[1][0],
        dual_ray_error=squares(ray[0][1], ray[1][1]),
        priced_violation=y @ violation,
        priced_unsupported=x @ loose,
    )


@pytest.mark.parametrize("lp", [ragged_lp(), LinearProgram.create([1, -2], upper=5)])
def test_every_point_and_sum_follows_the_formulas(gpu, lp):
    problem = scaled(lp)
    passes, columns = fused_kernels(problem, gpu), [lp.c.size]
    z = anchor = best = np.concatenate([problem.start.x, problem.start.y])
    # The second block of 7 replays a graph with other step sizes; 260 steps take two graphs.
    for count, done, steps in [
        (1, 0, (0.01, 0.02)),
        (7, 1, (0.01, 0.02)),
        (7, 0, (0.03, 0.005)),
        (260, 7, (0.03, 0.005)),
    ]:
        passes.step(count, done, *steps)
        for k in range(done, done + count):
            point = np.concatenate(proposal(lp, *np.split(z, columns), *steps))
            move = point - z
            z = (k + 1) / (k + 2) * (point + move) + anchor / (k + 2)
        expected = sums(problem, *(np.split(v, columns) for v in (point, move, point - anchor)))
        assert passes.measure()._asdict() == pytest.approx(expected._asdict(), rel=1e-8)
        found, kept = passes.point(), passes.best()
        np.testing.assert_allclose(
            np.block(
                [
                    [found.x, found.y],
                    [kept.x, kept.y],
                    *map(list, zip(found.primal_rays, found.dual_rays, strict=True)),
                ]
            ),
            [point, best, move, point - anchor, point],
            atol=1e-10,
        )
        if done == 1:
            passes.remember()
            passes.restart()
            z = anchor = best = point


@pytest.mark.parametrize("columns", [30, 2100])
@pytest.mark.parametrize("count", [1, 40])
def test_a_block_is_one_graph_and_a_check_copies_only_its_sums(gpu, double, columns, count):
    passes = fused_kernels(scaled(ragged_lp(columns=columns)), gpu)
    counts = double.count_afresh()
    for block in range(3):
        passes.step(count, 0, 0.01, 0.01 / (1 + block))
        passes.measure()
        passes.remember()
        passes.restart()
        assert passes.focus() == 1
    assert (counts.uploads, counts.downloads) == ([], [8 * len(Sums._fields)] * 3)
    # For each block: one launch sets the step sizes, one graph steps, and one graph sums up.
    assert (counts.captures, counts.launches, counts.replays) == (1, 3, 6)
