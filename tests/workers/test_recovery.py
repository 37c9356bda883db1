"""No accepted job is lost, whichever process dies."""

import resource
import sys

import httpx
import pytest

from tests.support.server import is_alive, serve, until
from tests.workers.helpers import LONG, LONG_OPTIMUM, Api, assert_optimal, sabotage

ONE_LANE = {"CONESERVE_NO_QUICK_LANE": 1, "CONESERVE_QUICK_SIZE": 0}
"""Small jobs stay queued behind a slow one, and there is one solver process to kill."""


@pytest.fixture(scope="module")
def brake(tmp_path_factory):
    return tmp_path_factory.mktemp("brake") / "on"


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("recovery")


@pytest.fixture(scope="module")
def server(data_dir, brake):
    with serve(data_dir, env=sabotage(brake, env=ONE_LANE)) as running:
        yield running


def busy(api, brake):
    """One job running, and two queued behind it."""
    brake.touch()
    return api.start_slow(), [api.submit(), api.submit()]


def assert_all_end_once(api, brake, running, queued):
    brake.unlink()
    assert_optimal(api.result(running), LONG_OPTIMUM)
    for job_id in queued:
        assert_optimal(api.result(job_id))
    assert api.metric("coneserve_jobs_ended_total") == api.metric("coneserve_jobs_submitted_total")


def runs_again(api, job_id):
    job = api.job(job_id)
    return job["state"] == "running" and job["attempts"] == 2


@pytest.mark.parametrize("part", ["solver", "worker"])
def test_interrupted_work_runs_again_before_the_rest(server, brake, part):
    with Api(server.url) as api:
        running, queued = busy(api, brake)
        solver = server.part("solver")
        server.part(part).kill()
        until(lambda: runs_again(api, running), seconds=30)
        assert not is_alive(solver)
        assert [api.job(job_id)["state"] for job_id in queued] == ["queued", "queued"]
        assert_all_end_once(api, brake, running, queued)


@pytest.mark.parametrize("part", ["api", "valkey"])
def test_a_solve_goes_on_while_another_part_is_restarted(server, brake, part):
    with Api(server.url) as api:
        running, queued = busy(api, brake)
        victim = server.part(part)
        victim.kill()
        until(lambda: server.parts(part) not in ([], [victim]))
        assert_all_end_once(api, brake, running, queued)
        assert api.job(running)["attempts"] == 1


def test_a_store_that_hangs_gives_503_and_heals(server, brake):
    with Api(server.url) as api:
        running, queued = busy(api, brake)
        valkey = server.part("valkey")
        valkey.suspend()
        try:
            refusal = api.get(f"/jobs/{running}")
            assert api.get("/health").status_code == 200
        finally:
            valkey.resume()
        assert (refusal.status_code, "retry-after" in refusal.headers) == (503, True)
        assert_all_end_once(api, brake, running, queued)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_store_that_cannot_write_accepts_nothing_and_heals(tmp_path, brake):
    """A limit on file size makes Valkey's writes fail part-way, as a full disk does."""
    with serve(tmp_path, "--workers", 0, ready=False) as server, Api(server.url) as api:
        unlimited = server.process.rlimit(resource.RLIMIT_FSIZE)
        for process in (server.process, server.part("valkey")):
            process.rlimit(resource.RLIMIT_CORE, (0, 0))
            process.rlimit(resource.RLIMIT_FSIZE, (100_000, unlimited[1]))
        replies = [api.try_submit(LONG) for _ in range(12)]
        assert {reply.status_code for reply in replies} == {202, 503}
        assert "retry-after" in replies[-1].headers

        server.process.rlimit(resource.RLIMIT_FSIZE, unlimited)
        replies.append(until(lambda: (reply := api.try_submit(LONG)).is_success and reply))
        accepted = {reply.json()["id"] for reply in replies if reply.is_success}
        assert {job["id"] for job in api.get("/jobs").json()["jobs"]} == accepted


def test_jobs_survive_kill_9_of_everything_and_then_sigterm(server, data_dir, brake):
    """This kills the server that the module shares, so it must stay the last test."""
    env = sabotage(brake, env=ONE_LANE)
    with Api(server.url) as api:
        done = api.solve()
        running, queued = busy(api, brake)
        family = server.family()
        server.process.kill()
        until(lambda: not any(map(is_alive, family)), seconds=10)

    with serve(data_dir, env=env) as server, Api(server.url) as api:
        until(lambda: runs_again(api, running), seconds=30)
        assert api.job(done["id"]) == done
        family = server.family()
        server.process.terminate()
        assert server.process.wait(30) == 0
        assert not any(map(is_alive, family))
        assert "job handed back" in server.log()
        with pytest.raises(httpx.TransportError):
            api.get("/health")

    with serve(data_dir, env=env) as server, Api(server.url) as api:
        assert_all_end_once(api, brake, running, queued)
        assert api.metric('coneserve_jobs_interrupted_total{cause="handed_back"}') == 1
