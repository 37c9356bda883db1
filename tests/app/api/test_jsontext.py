"""The piecewise reader must agree with the standard library wherever the pieces are cut."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.jsontext import loads
from app.settings import Limits
from solver_core.errors import ProblemError, TooLargeError

pytestmark = pytest.mark.no_solver

LIMITS = Limits()
SEEDED = settings(derandomize=True, max_examples=200, deadline=None, database=None)

numbers = st.integers(-(2**53), 2**53) | st.floats(allow_nan=False)
words = st.text('ab,:[]{}"\\ é😀', max_size=6)
documents = st.recursive(
    st.none() | st.booleans() | numbers | words | st.lists(numbers, min_size=16, max_size=30),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(words, inner, max_size=6),
    max_leaves=15,
)
pieces = st.sampled_from([1, 3, 8, 30, 200, 700])


def plain(value):
    return json.loads(json.dumps(value, default=np.ndarray.tolist))


@SEEDED
@given(documents, pieces, st.sampled_from([None, 1]), st.booleans())
def test_reads_what_json_wrote(document, piece, indent, ascii_only):
    text = json.dumps(document, indent=indent, ensure_ascii=ascii_only)
    assert plain(loads(text, LIMITS, piece=piece)) == document


@SEEDED
@given(documents, pieces, st.integers(0, 10**6), st.sampled_from(["", *',:[]{}"1 ']))
def test_a_damaged_text_is_refused_or_read_as_json_reads_it(document, piece, place, character):
    text = json.dumps(document, ensure_ascii=False)
    place %= len(text)
    text = text[:place] + character + text[place + 1 :]
    try:
        loads(text, LIMITS, piece=len(text))
    except ProblemError:
        with pytest.raises(ProblemError):
            loads(text, LIMITS, piece=piece)
    else:
        read = json.dumps(loads(text, LIMITS, piece=piece), default=np.ndarray.tolist)
        assert json.loads(read, parse_int=float) == json.loads(text, parse_int=float)


@pytest.mark.parametrize("piece", [2, 5, 9, 1000])
@pytest.mark.parametrize(
    "text", ["[1, 2,]", "[[1], [2],]", "[[1,], 2, 3]", '{"a": 1,}', "[,1]", "[1,,2]", "[1] 2", ""]
)
def test_stray_commas_and_tails_are_refused(text, piece):
    with pytest.raises(ProblemError, match="not valid JSON"):
        loads(text, LIMITS, piece=piece)


def test_long_lists_of_numbers_become_arrays():
    rows = np.random.default_rng(0).normal(size=(40, 500))
    document = {"flat": rows.ravel().tolist(), "rows": rows.tolist(), "ids": list(range(50_000))}
    read = loads(json.dumps(document | {"end": " " * 200_000}), LIMITS)
    np.testing.assert_array_equal(read["flat"], rows.ravel(), strict=True)
    np.testing.assert_array_equal(read["ids"], np.arange(50_000), strict=True)
    assert all(isinstance(row, np.ndarray) for row in read["rows"])


def test_a_boolean_among_many_numbers_stays_a_boolean():
    assert loads(json.dumps([1] * 90_000 + [True] + [1] * 90_000), LIMITS)[90_000] is True


def test_a_key_repeated_in_a_later_piece_is_refused():
    members = ", ".join(f'"s{k % 30_000}": [0, 0]' for k in range(30_001))
    with pytest.raises(ProblemError, match='"s0" appears twice'):
        loads("{" + members + "}", LIMITS)


def test_a_syntax_error_far_in_names_its_line():
    with pytest.raises(ProblemError, match="line 100002, column 1"):
        loads("[\n" + "1.5,\n" * 100_000 + "oops" + ", 2" * 100_000 + "]", LIMITS)


@pytest.mark.parametrize("piece", [4, 40, 10**6])
def test_the_nesting_limit_is_exact(piece):
    limits = Limits(max_nesting=8)
    assert loads("[" * 8 + "1, 2" + "]" * 8, limits, piece=piece)
    for depth in (9, 100_000):
        with pytest.raises(ProblemError, match="CONESERVE_MAX_NESTING"):
            loads("[" * depth + "1, 2" + "]" * depth, limits, piece=piece)


def test_only_values_that_stay_objects_count_against_their_limit():
    limits = Limits(max_json_values=50_000)
    assert len(loads(json.dumps([1.25] * 200_000), limits)) == 200_000
    with pytest.raises(TooLargeError, match="CONESERVE_MAX_JSON_VALUES"):
        loads(json.dumps([[]] * 200_000), limits)
