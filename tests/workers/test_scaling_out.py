"""Two APIs and two workers that share nothing but an outside Redis."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.outside_redis import outside_redis
from tests.support.server import command, serve, until
from tests.workers.helpers import LONG_OPTIMUM, TINY, Api, assert_optimal, sabotage


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp
    brake = folder("brake") / "on"
    with ExitStack() as stack:
        redis = stack.enter_context(outside_redis(folder("redis")))
        flags = ("--redis-url", redis.url)
        workers = [
            stack.enter_context(command("worker", *flags, env=sabotage(brake), cwd=folder("w")))
            for _ in range(2)
        ]
        servers = [
            stack.enter_context(serve(folder("api"), *flags, "--workers", 0)) for _ in range(2)
        ]
        apis = [stack.enter_context(Api(server.url)) for server in servers]
        until(lambda: len(apis[0].get("/ready").json()["workers"]) == 2)
        yield SimpleNamespace(redis=redis, workers=workers, apis=apis, brake=brake)
        assert not any("a-password" in part.log() for part in workers + servers)


def test_every_job_gets_exactly_one_result(site):
    def solve(bound):
        """Submit to both APIs under one idempotency key, and read the answer from both."""
        body = {"problem": TINY | {"row_upper": [bound]}, "options": {"method": "halpern"}}
        headers = {"Idempotency-Key": str(bound)}
        (job_id,) = {
            api.post("/solve", json=body, headers=headers).json()["id"] for api in site.apis
        }
        first, second = (api.result(job_id) for api in site.apis)
        assert first == second
        assert_optimal(first, 3 * bound)
        return job_id

    with ThreadPoolExecutor(8) as pool:
        ids = list(pool.map(solve, range(1, 61)))

    def endings():
        return [w.log().count('"job ended"') for w in site.workers]

    until(lambda: sum(endings()) == len(set(ids)) == 60)
    assert min(endings()) > 0
    assert site.apis[0].metric("coneserve_jobs_ended_total") == 60


def test_an_outage_gives_503_and_a_result_waits_for_its_end(site):
    api = site.apis[0]
    running = api.start_slow()
    site.redis.kill()
    site.brake.unlink()
    for reply in (api.try_submit(), api.get(f"/jobs/{running}"), api.get("/ready")):
        assert (reply.status_code, "retry-after" in reply.headers) == (503, True)
    until(lambda: any("cannot be reached" in worker.log() for worker in site.workers))
    site.redis.start()
    job = api.result(running)
    assert_optimal(job, LONG_OPTIMUM)
    assert job["attempts"] == 1
    assert_optimal(api.solve())


def test_the_job_of_a_killed_worker_goes_to_the_other(site):
    api = site.apis[1]
    site.brake.touch()
    running = api.start_slow()
    next(worker for worker in site.workers if running in worker.log()).process.kill()
    until(lambda: api.job(running)["attempts"] == 2, seconds=30)
    site.brake.unlink()
    assert_optimal(api.result(running), LONG_OPTIMUM)
    until(lambda: len(api.get("/ready").json()["workers"]) == 1)
