"""Small jobs on a default server whose one worker has a long job that never ends."""

import pytest

from tests.support.server import serve, until
from tests.workers import helpers
from tests.workers.helpers import LONG, LONG_OPTIMUM, Api, assert_optimal, sabotage


@pytest.fixture(scope="module")
def brake(tmp_path_factory):
    return tmp_path_factory.mktemp("brake") / "on"


@pytest.fixture(scope="module")
def server(tmp_path_factory, brake):
    with serve(tmp_path_factory.mktemp("lanes"), env=sabotage(brake)) as running:
        yield running


@pytest.fixture
def api(server, brake):
    brake.touch()
    with Api(server.url) as client:
        yield client
        for job in client.get("/jobs").json()["jobs"]:
            client.delete(f"/jobs/{job['id']}")


def submit_slow(api):
    return api.submit(LONG, seed=helpers.SLOW, trace_every=1, tolerance=1e-9)


def test_a_slow_job_stays_where_it_is_if_the_worker_has_no_other(api, brake):
    job_id = api.start_slow()
    until(lambda: api.job(job_id)["progress"]["seconds"] > 2)
    assert_optimal(api.solve())
    brake.unlink()
    job = api.result(job_id)
    assert_optimal(job, LONG_OPTIMUM)
    assert job["attempts"] == 1


def test_small_jobs_pass_slow_ones_which_are_moved_and_end_later(api, brake):
    slow = [submit_slow(api) for _ in range(6)]
    assert_optimal(api.solve())
    assert min(api.job(job_id)["attempts"] for job_id in slow) == 0

    until(lambda: api.metric('coneserve_jobs_interrupted_total{cause="slow"}') == 10, 60)
    assert {api.job(job_id)["ahead"] for job_id in slow} == {None, 0, 1, 2, 3, 4}
    assert api.get("/ready").json()["queued_quick"] == 0
    assert_optimal(api.solve())
    brake.unlink()
    for job_id in slow:
        assert_optimal(api.result(job_id), LONG_OPTIMUM)


def test_a_small_job_that_hangs_does_not_block_the_lane(api):
    long = api.start_slow()
    until(lambda: api.job(long)["progress"]["seconds"] > 0.5)
    stuck = api.submit(seed=helpers.HANG)
    assert_optimal(api.solve())
    assert api.job(long)["attempts"] == 1
    assert api.job(stuck)["ended_at"] is None


def test_the_jobs_of_both_lanes_survive_the_death_of_the_worker(server, api, brake):
    slow = [api.start_slow(), api.start_slow()]
    small = [api.submit() for _ in range(5)]
    server.part("worker").kill()
    brake.unlink()
    for job_id in slow:
        assert_optimal(api.result(job_id), LONG_OPTIMUM)
    for job_id in small:
        assert_optimal(api.result(job_id))
