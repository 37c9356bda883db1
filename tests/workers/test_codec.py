import json
import pickle
import struct
import tracemalloc
from dataclasses import dataclass, fields, is_dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from solver_core import catalogue
from solver_core.problems.lp import LinearProgram
from workers import codec
from workers.errors import FormatError

pytestmark = pytest.mark.no_solver


def stored(value, chunk=1 << 20):
    return bytearray(b"".join(codec.encode(value).chunks(chunk)))


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
        assert found.flags.aligned
        assert found.flags.writeable
    elif sp.issparse(expected):
        for name in ("shape", "data", "indices", "indptr"):
            assert_same(getattr(found, name), getattr(expected, name))
    elif is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == expected


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | arrays(st.sampled_from(["f8", "f4", "i4", "u8", "?"]), array_shapes(min_side=0)).map(
        np.transpose
    ),
    lambda inner: (
        st.lists(inner)
        | st.lists(inner).map(tuple)
        | st.dictionaries(st.sampled_from(["array", "object", "dict", "é"]), inner)
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(VALUES, st.integers(1, 200))
def test_values_come_back_the_same_in_chunks_of_any_size(value, size):
    chunks = list(codec.encode(value).chunks(size))
    assert all(len(chunk) == size for chunk in chunks[:-1])
    assert 0 < len(chunks[-1]) <= size
    assert_same(codec.decode(bytearray(b"".join(chunks))), value)


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_every_example_problem_can_be_stored(name):
    for variant in catalogue.find(name).variants.values():
        for problem, _ in variant.examples():
            assert_same(codec.decode(stored(problem)), problem)


def test_neither_direction_copies_the_arrays():
    A = sp.random_array((2000, 2000), density=0.1, rng=0)
    problem = LinearProgram.create(c=np.ones(2000), A=A, row_upper=1)
    buffer = stored(problem)
    tracemalloc.start()
    codec.encode(problem)
    codec.decode(buffer)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(buffer) < 13 * A.nnz
    assert peak < len(buffer) / 20


@dataclass
class Stranger:
    value: int = 0


@pytest.mark.parametrize("value", [Stranger(), np.array([None]), {1, 2}, print])
def test_other_types_are_not_stored(value):
    with pytest.raises(TypeError, match="cannot be stored"):
        codec.encode(value)


def with_outline(outline, version=codec.VERSION):
    text = json.dumps(outline).encode()
    return bytearray(struct.pack("<4sIQ", b"CONE", version, len(text)) + text + bytes(128))


@pytest.mark.parametrize(
    "data",
    [
        with_outline({"object": ["Stranger", {"dict": [[], []]}]}),
        with_outline({"array": ["O", [1], 0]}),
        with_outline({"array": ["<f8", [10**9], 0]}),
        with_outline({"mystery": 1}),
        with_outline(1, version=codec.VERSION + 1),
        stored(np.ones(100))[:200],
        bytearray(pickle.dumps(list(range(20)))),
        bytearray(),
    ],
)
def test_foreign_or_damaged_data_is_refused(data):
    with pytest.raises(FormatError):
        codec.decode(data)
