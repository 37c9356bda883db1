import numpy as np
import pytest

from solver_core.localization.model.cost import cost_and_gradient
from solver_core.problems.sensor_network.losses import (
    LOG,
    ROBUST,
    SQUARED,
    ErrorModel,
    Ranges,
    range_terms,
)


@pytest.mark.parametrize("loss", [SQUARED, ROBUST, LOG])
@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_gradient_is_that_of_the_cost_which_the_check_computes(dim, loss):
    random = np.random.default_rng(dim)
    ends = np.column_stack(np.triu_indices(5, 1)).astype(np.int32)
    ranges = Ranges(ends, 0.5 + random.random(10), 0.5 + random.random(10), 10)
    x, direction = random.normal(size=(2, 5, dim))

    def cost_along(t):
        return range_terms(x + t * direction, ranges, ErrorModel(loss, 0.3, 0.1 + t)).cost.sum()

    gradient = np.empty_like(x)
    cost, by_offset = cost_and_gradient(x, ranges, ErrorModel(loss, 0.3, 0.1), gradient)
    assert cost == pytest.approx(cost_along(0.0))
    derivative = (cost_along(1e-6) - cost_along(-1e-6)) / 2e-6
    assert np.vdot(gradient, direction) + by_offset == pytest.approx(derivative)
