"""`client.linprog` beside `scipy.optimize.linprog`."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose

from tests.sdk.samples import RANDOM_LP


def assert_agrees(client, *arguments, **keywords):
    ours, theirs = (
        solve(*arguments, **keywords) for solve in (client.linprog, scipy.optimize.linprog)
    )
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    assert ours.keys() >= {name for name in theirs if not name.startswith("mip")}
    pairs = [(ours[name], theirs[name]) for name in ("x", "fun", "slack", "con")]
    for section in ("ineqlin", "eqlin", "lower", "upper"):
        pairs += [(ours[section][name], value) for name, value in theirs[section].items()]
    for found, expected in pairs:
        if expected is None:
            assert found is None
        else:
            assert np.shape(found) == np.shape(expected)
            assert_allclose(found, expected, atol=2e-5)
    return ours


@pytest.mark.parametrize("seed", range(6))
def test_random_programs_with_every_kind_of_bound(client, seed):
    random = np.random.default_rng(seed)
    A_ub, A_eq, inside = random.normal(size=(14, 8)), random.normal(size=(2, 8)), random.random(8)
    bounds = [(0, None), (None, 1), (None, None), (-1, 1)] * 2
    c = -random.random(14) @ A_ub
    kind = sp.csr_array if seed % 2 else np.array
    rows = kind(A_ub), A_ub @ inside + random.random(14), kind(A_eq), A_eq @ inside
    assert assert_agrees(client, c, *rows, bounds).success


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ({"c": [1, 2]}, 0),
        ({"c": 1, "bounds": None}, 0),
        ({"c": [1, -2], "bounds": [(-1, 4)]}, 0),
        ({"c": [1, -2], "bounds": [(2, 2), (3, 3)]}, 0),
        ({"c": [[1], [2]], "A_eq": [[1, 1]], "b_eq": 3, "method": "highs-ds"}, 0),
        ({"c": [1, 1], "A_ub": [[1, 1]], "b_ub": [-1]}, 2),
        ({"c": [1, 1], "bounds": [(0, 1), (2, 1)]}, 2),
        ({"c": [1], "bounds": (np.inf, None)}, 2),
        ({"c": [-1, 0], "A_ub": [[1, -3]], "b_ub": [1]}, 3),
    ],
)
def test_shapes_and_statuses(client, arguments, status):
    assert assert_agrees(client, **arguments).status == status


def test_options_and_a_start(client):
    program = RANDOM_LP["c"], RANDOM_LP["A"], np.ones(60)
    with pytest.warns(UserWarning, match="presolve") as caught:
        stopped = client.linprog(
            *program, method="halpern", options={"maxiter": 3, "presolve": False}, x0=np.zeros(90)
        )
    assert (stopped.status, stopped.nit, stopped.x.shape) == (1, 3, (90,))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A_ub": [[1, 1, 1]], "b_ub": [1]}, "A_ub has the shape"),
        ({"b_eq": [1]}, "A_eq has the shape"),
        ({"bounds": [(0, 1)] * 3}, "bounds has the shape"),
        ({"A_ub": [[1, np.nan]], "b_ub": [1]}, "NaN"),
        ({"integrality": [1, 0]}, "continuous"),
    ],
)
def test_bad_input_is_a_value_error(client, arguments, message):
    with pytest.raises(ValueError, match=message):
        client.linprog([1, 1], **arguments)
