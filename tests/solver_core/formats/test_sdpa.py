import re
import tracemalloc

import pytest

from solver_core.cones import Block
from solver_core.errors import ProblemError, TooLargeError
from solver_core.formats import read_sdpa, text
from solver_core.problems.sdp import DenseGroup, SemidefiniteProgram
from tests.solver_core.formats.samples import SDPA, plain

pytestmark = pytest.mark.no_solver


def edited(old, new):
    assert old in SDPA
    return SDPA.replace(old, new)


def test_the_file_is_a_maximisation_over_symmetric_blocks():
    expected = SemidefiniteProgram.create(
        C=[[1, -0.5, 0], [-0.5, 0, 0], [0, 0, 4]],
        A=DenseGroup([[[1, 0, 0], [0, 1, 0], [0, 0, 0]], [[0, 3, 0], [3, 0, 0], [0, 0, 1]]]),
        b=[1, 2.5],
        blocks=[Block("psd", 2), Block("nonneg", 1)],
        sense="max",
    )
    assert plain(read_sdpa(SDPA)) == plain(expected)


SPELLINGS = {
    "labels": edited("2\n2\n2 -1", "2=mDIM\n 2 = nBLOCK\n(2, -1) = bLOCKsTRUCT"),
    "bare labels": edited("2\n2\n2 -1", "2 constraints\n2 blocks\n2 -1 sizes"),
    "braces": edited("1.0 2.5", "{+1.0,+2.5e+00}"),
    "wrapped": edited("2 -1\n1.0 2.5", "2\n-1\n{\n1.0,\n2.5}"),
    "commas": re.sub(r"(?<=\d) ", ", ", SDPA),
    "tabs and CRLF": SDPA.replace(" ", "\t").replace("\n", "\r\n"),
    "comments": SDPA.replace("\n", "\n* 1 1 1 1 1\n\n").replace("4.0", "4.0 * slack"),
    "Fortran exponents": edited("4.0", "0.4D+01"),
    "lower triangle": edited("2 1 1 2", "2 1 2 1"),
    "both triangles": SDPA + "2 1 2 1 3.0\n0 1 2 1 -0.5\n",
    "zeros": SDPA + "1 1 1 2 0\n2 1 2 1 0\n",
    "no last line end": SDPA.rstrip(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_same_problem(spelling):
    assert plain(read_sdpa(SPELLINGS[spelling])) == plain(read_sdpa(SDPA))


def test_repeated_entries_add_up_with_a_warning():
    problem = read_sdpa(SDPA + "0 1 1 2 2\n")
    assert problem.C[1, 0] == 1.5
    assert problem.warnings == ("Repeated entries were added up (1 of them).",)


def test_integer_conditions_are_relaxed_with_a_warning():
    assert "relaxed" in read_sdpa(SDPA + "*INTEGER\n*1\n").warnings[0]


@pytest.mark.parametrize("piece", [7, 1 << 18])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n2\n2\n", "\n2.5\n2\n", "line 2: the number of constraints is '2.5'"),
        ("\n2\n2\n", "\n2\n0\n", "line 3: the number of blocks is '0'"),
        ("2 -1", "2 0", "line 4: block 2 has size 0"),
        ("2 -1", "2 -1 3", "line 4: found more than the 2 block sizes"),
        ("1.0 2.5", "1.0", "line 6: found more than the 2 entries of c"),
        ("1.0 2.5", "1.0 nan", "line 5: found 'nan' among the entries of c"),
        ("1 1 2 2 1.0", "1 1 2 2", "line 10: found '1 1 2 2'; expected five numbers"),
        ("1 1 2 2 1.0", "1 1 2 2 1,5", "line 10: .* expected five numbers"),
        ("1 1 2 2 1.0", "1 1 2 2 inf", "line 10: the value is 'inf'"),
        ("1 1 2 2 1.0", "3 1 2 2 1.0", "line 10: the matrix is 3; .* from 0 to 2"),
        ("1 1 2 2 1.0", "1 0 2 2 1.0", "line 10: the block is 0; .* from 1 to 2"),
        ("1 1 2 2 1.0", "\n* x\n1 2 2 2 1.0", "line 12: the row is 2; .* from 1 to 1"),
        ("1 1 2 2 1.0", "1 1 2 1.5 1.0", "line 10: the column is 1.5"),
        ("2 -1", "-2 1", "line 7: the entry is off the diagonal"),
        ("2 2 1 1 1.0", "2 1 2 1 3.5", "line 12: the entry differs from its mirror image"),
        (SDPA[SDPA.index("2.5") :], "", "line 5: the file ends before the last of its 2 entries"),
    ],
)
def test_a_fault_is_refused_with_its_line_and_cause(monkeypatch, piece, old, new, message):
    monkeypatch.setattr(text, "_PIECE", piece)
    with pytest.raises(ProblemError, match=message):
        read_sdpa(edited(old, new))


@pytest.mark.parametrize(
    "content",
    ["1e15\n1\n1\n1\n", "1\n99999999999\n1\n", "1\n1\n1e99\n1\n", "1\n2\n4000000 -4000000\n1\n"],
)
def test_a_tiny_file_that_declares_a_huge_shape_allocates_nothing(content):
    tracemalloc.start()
    with pytest.raises(TooLargeError, match="limit"):
        read_sdpa(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000


def test_the_limit_on_dimensions_can_be_set():
    assert read_sdpa(SDPA, max_dimension=3).order == 3
    with pytest.raises(TooLargeError, match="block sizes is 3, above the limit of 2"):
        read_sdpa(SDPA, max_dimension=2)
