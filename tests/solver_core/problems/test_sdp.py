import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import Options, solve
from solver_core.backends import open_backend
from solver_core.cones import Block
from solver_core.errors import ProblemError
from solver_core.forms.sdp.operator import Operator
from solver_core.forms.sdp.rank_one import factored
from solver_core.problems.sdp import (
    CooGroup,
    DenseGroup,
    RankOneGroup,
    SemidefiniteProgram,
    mirrored,
)
from solver_core.problems.sdp.point import inner_products
from tests.support.sdp import random_sdp, whole

create = SemidefiniteProgram.create
EYE = np.eye(2)
SPLIT = [Block("psd", 1), Block("psd", 1)]


@pytest.mark.parametrize("method", ["predictor_corrector", "halpern", "low_rank"])
def test_every_format_gives_one_answer(method):
    rng = np.random.default_rng(1)
    vectors, weights = rng.normal(size=(8, 5)), rng.choice([-2.0, 0.5], 8)
    A = np.einsum("k,ki,kj->kij", weights, vectors, vectors)
    C, b = np.diag(np.arange(1.0, 6)), np.trace(A, axis1=1, axis2=2)
    full, half = np.nonzero(A), np.nonzero(np.tril(A))
    forms = [
        DenseGroup(A),
        CooGroup(8, 5, *full, A[full]),
        CooGroup(8, 5, *half, A[half], triangle=True),
        RankOneGroup(vectors, weights),
        [DenseGroup(A[:3]), DenseGroup([]), RankOneGroup(sp.csr_array(vectors[3:]), weights[3:])],
    ]
    first, *others = (
        solve(create(C, A, b=b), Options(method=method, tolerance=1e-7)) for A in forms
    )
    for solution in others:
        assert solution.status == first.status == "optimal"
        assert solution.objective == pytest.approx(first.objective, rel=1e-6)
        assert solution.fields["y"] == pytest.approx(first.fields["y"], abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"C": [[1, 2], [0, 1]]}, r'C is not symmetric: entry \(0, 1\) is 2 .*"triangle": true'),
        ({"A": DenseGroup([EYE, [[0, 1e-20], [0, 0]]])}, r"A.matrices\[1\] is not symmetric"),
        ({"A": [CooGroup(1, 2, [0], [0], [1], [1])]}, r"matrix 0 of A\[0\] is not symmetric"),
        ({"A": CooGroup(1, 2, [0, 0], [0, 1], [1, 0], [1, 1], True)}, "lists both"),
        ({"A": CooGroup(1, 2, [1], [0], [0], [1])}, r"A.index\[0\] is 1; .* 0 to 0"),
        ({"A": CooGroup(1, 2, [0], [0.5], [0], [1])}, r"A.row\[0\] is 0.5"),
        ({"A": CooGroup(1, 2, [0], [0], [0], [np.nan])}, r"A.data\[0\] is nan"),
        ({"C": EYE, "A": CooGroup(1, 3, [0], [0], [0], [1])}, "A.size is 3; expected 2"),
        ({"C": EYE, "A": RankOneGroup([[1, 2, 3]])}, "A.vectors has 3 columns; expected 2"),
        ({"A": RankOneGroup(EYE, [1])}, "A.weights has 1 entries; expected 2"),
        ({"C": np.ones((2, 3))}, "expected a square matrix"),
        ({"C": np.ones((2, 2)), "blocks": SPLIT}, r"C has an entry at \(0, 1\), outside"),
        ({"C": np.ones((2, 2)), "blocks": [Block("nonneg", 2)]}, "only the diagonal"),
        ({"A": RankOneGroup([[1, 1]]), "blocks": SPLIT}, "matrix 0 of A has an entry"),
        ({"C": EYE, "blocks": [Block("psd", 3)]}, "C has 2 rows; expected 3"),
        ({"C": EYE, "blocks": [Block("soc", 2)]}, "expected psd or nonneg"),
        ({"A": DenseGroup([EYE]), "b": [1, 2]}, "b has 2 entries; expected 1"),
        ({"C": EYE, "objective": "least_squares"}, "takes none"),
        ({"A": DenseGroup([EYE]), "objective": "least_squares"}, "b is missing"),
        ({}, "order of X is unknown"),
    ],
)
def test_bad_input_is_named(fields, message):
    with pytest.raises(ProblemError, match=message):
        create(**fields)


@pytest.mark.parametrize(
    "start",
    [{"y": [1, 2]}, {"x": [1, 2, 3]}, {"blocks": []}, {"blocks": [{"factor": [[1.0]]}]}, {}],
)
def test_a_warm_start_must_fit(start):
    with pytest.raises(ProblemError, match="warm_start"):
        create(EYE, DenseGroup([EYE]), b=1).check_start(start)


def test_a_triangle_may_use_both_sides_and_repeat_entries():
    triangle = sp.coo_array(([1, 2, 3, 4], ([0, 0, 2, 1], [1, 1, 0, 1])), (3, 3))
    assert mirrored("C", triangle).toarray().tolist() == [[0, 3, 3], [3, 4, 0], [3, 0, 0]]


@pytest.mark.parametrize("seed", range(4))
def test_the_operator_agrees_with_dense_arithmetic(seed):
    data, rng = random_sdp(seed), np.random.default_rng(seed)
    problem = data.build()
    layout, y = problem.layout, rng.normal(size=len(data.A))
    operator = Operator(problem.A, layout, open_backend("cpu"))
    x = operator.adjoint(y)
    blocks = layout.unpack(x, problem.blocks)
    assert whole(blocks) == pytest.approx(data.adjoint(y))
    assert layout.pack(blocks, problem.blocks) == pytest.approx(x)
    assert operator.apply(x) == pytest.approx(data.apply(data.adjoint(y)))
    assert inner_products(problem.A, blocks) == pytest.approx(operator.apply(x))
    assert problem.A.gram().toarray() == pytest.approx(np.einsum("kij,lij->kl", data.A, data.A))
    assert problem.A.norms == pytest.approx(np.linalg.norm(data.A, axis=(1, 2)))


def test_only_true_rank_one_matrices_are_factored():
    a = np.arange(1.0, 10)
    nearly = np.outer(a, a) + np.diag(np.eye(9)[8]) * 1e-9
    A = factored(create(A=DenseGroup([nearly, -2 * np.outer(a, a)]), b=1).A)
    assert A.weights.tolist() == [0, -2]
    assert A.combination(np.ones(2)).dense(9)[0] == pytest.approx(nearly - 2 * np.outer(a, a))


def test_a_long_rank_one_vector_is_never_multiplied_out():
    order = 20_000  # aaᵀ would take 3.2 GB
    groups = [RankOneGroup(sp.eye_array(order)), RankOneGroup(np.ones((1, order)))]
    tracemalloc.start()
    problem = create(None, groups, b=np.append(np.ones(order), order))
    solution = solve(problem, Options(tolerance=1e-4, time_limit=60))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "optimal"
    assert peak < 3e8
