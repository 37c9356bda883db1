"""Requests with known answers, and a thin client for the tests of real processes."""

import os
from pathlib import Path

import httpx
import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.server import until

SLOW, CRASH, HANG, RAISE, OUT_OF_MEMORY, COMPILE = range(100, 106)
"""Seeds that `sabotage/sitecustomize.py` acts on."""

TINY = {"type": "lp", "sense": "max", "c": [3, 1], "A": [[1, 1]], "row_upper": [4]}
TINY_OPTIMUM = 12

_random = np.random.default_rng(0)
_A, _c = _random.random((30, 40)), -_random.random(40)
LONG = {"type": "lp", "c": _c.tolist(), "A": _A.tolist(), "row_upper": 1}
LONG_OPTIMUM = linprog(_c, A_ub=_A, b_ub=np.ones(30)).fun


def sabotage(brake, exercises="", env=None):
    """Variables under which solver processes obey the seeds. While the file `brake` exists, a
    SLOW job takes ten steps a second."""
    brake.touch()
    env = env or {}
    paths = [
        str(Path(__file__).parent / "sabotage"),
        env.get("PYTHONPATH", os.environ.get("PYTHONPATH")),
    ]
    return env | {
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "SABOTAGE_BRAKE": str(brake),
        "SABOTAGE_EXERCISES": exercises,
    }


class Api(httpx.Client):
    def __init__(self, url):
        super().__init__(base_url=url, timeout=70, trust_env=False)

    def try_submit(self, problem=TINY, **options):
        body = {"problem": problem, "options": {"method": "halpern"} | options}
        return self.post("/solve", json=body)

    def submit(self, problem=TINY, **options):
        reply = self.try_submit(problem, **options)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def start_slow(self, **options):
        """A job that is running, has a trace, and does not end until the brake is off."""
        job_id = self.submit(LONG, seed=SLOW, trace_every=1, tolerance=1e-9, **options)
        until(lambda: self.job(job_id)["progress"], 120)
        return job_id

    def job(self, job_id, wait=0):
        """The job, however often the API or the store must be asked."""

        def ask():
            try:
                reply = self.get(f"/jobs/{job_id}", params={"wait": wait})
            except httpx.TransportError:
                return None
            return reply.status_code != 503 and reply.raise_for_status().json()

        return until(ask)

    def result(self, job_id):
        return until(lambda: (job := self.job(job_id, wait=30))["ended_at"] and job, 120)

    def solve(self, problem=TINY, **options):
        return self.result(self.submit(problem, **options))

    def metric(self, prefix):
        """The sum of the samples whose lines start so."""
        lines = self.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(prefix))


def assert_optimal(job, optimum=TINY_OPTIMUM):
    assert job["state"] == "finished", job
    assert job["solution"]["status"] == "optimal"
    assert job["solution"]["objective"] == pytest.approx(optimum, rel=1e-4)
