"""Damaged files are read or refused with a short message. Nothing else may happen."""

import bz2
import gzip
import os
import random
import re

import pytest

from solver_core.errors import ProblemError
from solver_core.formats import decode, decompress, detect, read_mps, read_sdpa
from solver_core.formats.sensor_csv import read_network
from tests.solver_core.formats.samples import ANCHORS, MPS, RANGES, SDPA

ROUNDS = int(os.environ.get("CONESERVE_FUZZ_ROUNDS", "600"))
LOADED = """0 -1 2 1.5 1,5 1,234 1e30 -1e30 1e100 1e308 1e-320 1e999 nan inf 1_0 1D2 9999999999
    ROWS COLUMNS RHS RANGES BOUNDS ENDATA NAME OBJNAME OBJSENSE N E FR BV FX LO 'MARKER' 'INTORG'
    profit dark lat lon z m km in id sigma sep="""
WORDS = [
    *LOADED.split(),
    *"\n\t ,;|\"'*$#{}()=.-+\r\0\x0c\x85\u2028\ufeffé٣",
    "",
    "x" * 5000,
    " " * 14,
]
READERS = {
    "mps": (MPS, read_mps),
    "sdpa": (SDPA, read_sdpa),
    "anchors": (ANCHORS, lambda content: read_network(content, RANGES)),
    "ranges": (RANGES, lambda content: read_network(ANCHORS, content)),
    "detect": (SDPA, detect),
}

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.no_solver]


def damaged(content, rng):
    for _ in range(rng.randint(1, 4)):
        parts = re.split(rng.choice([r"([\s,]+)", r"(?<=\n)"]), content)
        at = rng.randrange(len(parts))
        other = rng.choice(rng.choice([WORDS, WORDS, parts]))
        parts[at] = rng.choice([other, other, other + parts[at], parts[at] + other, ""])
        content = "".join(parts[: at + 1] if rng.random() < 0.05 else parts)
    return content


def refusals(read, contents):
    messages = []
    for content in contents:
        try:
            read(content)
        except ProblemError as error:
            messages.append(str(error))
        except Exception as error:
            error.add_note(f"while reading {content!r}")
            raise
    return messages


@pytest.mark.parametrize("name", READERS)
def test_damaged_text(name):
    sample, read = READERS[name]
    rng = random.Random(name)
    messages = refusals(read, (damaged(sample, rng) for _ in range(ROUNDS)))
    assert 0 < len(messages) < ROUNDS
    assert all(len(message) < 400 and message.isprintable() for message in messages)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress])
def test_damaged_bytes(compress):
    rng = random.Random(0)
    clean = compress(MPS.encode("utf-16"))
    places = (rng.randrange(len(clean)) for _ in range(ROUNDS))
    files = (clean[:at] + rng.randbytes(rng.randint(0, 3)) + clean[at + 1 :] for at in places)
    assert refusals(lambda data: read_mps(decode(decompress(data, 10_000))), files)
