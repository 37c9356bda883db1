"""What the client shows and does while a job waits, and when the server's store is full."""

import numpy as np
import pytest

import coneserve
from coneserve._progress import describe
from tests.sdk.samples import ENDLESS, RANDOM_LP, TINY
from tests.support.server import serve, until

POINT = {"method": "m", "iteration": 7, "seconds": 1, "residuals": {"gap": 1e-3}, "objective": None}


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    """A client that never retries, of a server that has room for only a few bulky problems."""
    with (
        serve(
            tmp_path_factory.mktemp("cramped"), env={"CONESERVE_MAX_STORE_BYTES": 10**6}
        ) as server,
        coneserve.Client(server.url, retry_seconds=0) as client,
    ):
        yield client


def bulky(bound):
    """About 100 kB to store, with a small solution whose objective is `bound`."""
    return coneserve.lp(np.ones(90), np.ones((90, 90)), row_lower=bound)


@pytest.mark.parametrize(
    ("job", "fraction", "text"),
    [
        ({"state": "queued", "ahead": 0}, 0, "queued, next in line  2 s"),
        ({"state": "queued", "ahead": 1}, 0, "queued, 1 job ahead  2 s"),
        ({"state": "queued", "ahead": 1200, "progress": POINT}, 0, "queued, 1,200 jobs ahead  2 s"),
        ({"state": "running", "compiling": True}, 0, "waiting for the compiler  2 s"),
        (
            {"state": "running", "compiling": True, "progress": POINT},
            0.5,
            "m  waiting for the compiler  step 7  1.0 s  residual 1.0e-03",
        ),
        ({"state": "queued"}, 0, "queued  2 s"),  # these two are from an older server
        ({"state": "running"}, 0, "setting up  2 s"),
    ],
)
def test_the_bar_says_what_a_job_waits_for(job, fraction, text):
    assert describe({"progress": None} | job, 1e-6, 2) == (pytest.approx(fraction), text)


def test_a_job_that_leaves_the_quick_lane_shows_its_place_and_starts_over(cramped, capsys):
    first = cramped.submit(RANDOM_LP, **ENDLESS)
    until(first.trace)
    second = cramped.submit(RANDOM_LP, **ENDLESS)
    until(lambda: second.refresh() == "queued" and second.info.attempts == 2)  # it gives way twice
    with pytest.raises(coneserve.WaitTimeoutError, match="still queued"):
        second.result(0, progress=True)
    assert (second.ahead, second.compiling) == (0, False)
    assert "queued, next in line" in capsys.readouterr().err

    first.cancel()
    until(lambda: second.refresh() == "running" and second.info.progress)
    second.cancel()
    assert second.result().status == "cancelled"
    assert second.ahead is None
    steps = [point.iteration for point in second.trace()]
    assert steps == sorted(steps)


def test_a_batch_larger_than_the_store_waits_for_its_own_jobs(cramped):
    solutions = cramped.solve_many(map(bulky, range(1, 31)))
    assert [each.objective for each in solutions] == pytest.approx(range(1, 31), rel=1e-4)


def test_a_full_store_and_an_evicted_job_are_explained(cramped):
    evicted, endless = cramped.submit(TINY), []
    evicted.result()

    def fill():
        for _ in range(100):
            endless.append(cramped.submit(RANDOM_LP, **ENDLESS))

    with pytest.raises(coneserve.UnavailableError, match="CONESERVE_MAX_STORE_BYTES"):
        fill()
    for job in reversed(endless):
        job.cancel()
    for _ in range(20):  # each leaves a solution of over 50 kB
        cramped.solve(coneserve.lp(np.ones(4000)))
    with pytest.raises(coneserve.NotFoundError, match="evicted"):
        evicted.trace()
    assert evicted.result(progress=print).objective == pytest.approx(10, rel=1e-5)


def test_a_job_that_is_gone_takes_only_its_own_place_in_a_batch(client):
    def problems():
        yield TINY
        client.jobs(1)[0].delete()
        yield TINY

    gone, solved = client.solve_many(problems(), return_exceptions=True)
    assert isinstance(gone, coneserve.NotFoundError)
    assert solved.status == "optimal"
