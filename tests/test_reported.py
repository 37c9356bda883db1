"""Small inputs of the kinds that other solvers get wrong, sent over HTTP as they stand."""

import json
from pathlib import Path

import httpx
import pytest

CASES = json.loads((Path(__file__).parent / "data" / "reported.json").read_text())
RUNS = [(case, "auto") for case in CASES] + [
    (case, method)
    for case in CASES
    for method in ("halpern", "predictor_corrector")
    if case["problem"]["type"] in ("lp", "sdp")
]


def assert_matches(found, expected):
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_matches(found[name], value)
    else:
        assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("case", "method"), RUNS, ids=[f"{c['name']}, {m}" for c, m in RUNS])
def test_reported_case(server, case, method):
    request = {"problem": case["problem"], "options": {"method": method}}
    reply = httpx.post(f"{server.url}/solve?wait=60", json=request, timeout=90)
    assert reply.status_code == 200, reply.text
    assert_matches(reply.json()["solution"], case["expect"])
