"""Two APIs and two workers that share nothing but an outside Redis.

One of each finds it through a Sentinel, and the others through a proxy. They are the user that the
manual gives, with an unescaped password. The tests run in order, on one deployment.
"""

import base64
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.outside_redis import PASSWORD, SERVICE, Proxy, SentinelGroup
from tests.support.server import command, serve, until
from tests.workers.helpers import LONG_OPTIMUM, TINY, Api, assert_optimal, sabotage
from workers import connection

MARK = "hunter2"
SECRET = f"{MARK}/@#?%:[é]{MARK}"


def documented_user():
    manual = (Path(__file__).parents[2] / "docs/redis.md").read_text()
    rules = re.search("^ACL SETUSER (.*)", manual, re.MULTILINE)[1]
    return rules.replace(">password", f">{SECRET}").split()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp
    brake = folder("brake") / "on"
    debug = {"CONESERVE_LOG_LEVEL": "debug"}
    with ExitStack() as stack:
        group = stack.enter_context(
            SentinelGroup(
                folder("redis"), "--user", *documented_user(), replicas=2, down_after=60_000
            )
        )
        proxy = stack.enter_context(Proxy(group.primary))
        user = f"coneserve:{SECRET}@127.0.0.1"
        urls = [
            f"redis://{user}:{proxy.port}/1?replicas=1",
            f"redis+sentinel://{user}:{group.sentinels[0].port}/{SERVICE}/1"
            f"?replicas=1&sentinel_password={PASSWORD}",
        ]
        env = sabotage(brake, env=debug)
        workers = [
            stack.enter_context(command("worker", "--redis-url", url, env=env, cwd=folder("w")))
            for url in urls
        ]
        servers = [
            stack.enter_context(serve(folder("api"), "--redis-url", url, "--workers", 0, env=debug))
            for url in urls
        ]
        apis = [stack.enter_context(Api(server.url)) for server in servers]
        until(lambda: len(apis[0].get("/ready").json()["workers"]) == 2)
        parts = workers + servers
        yield SimpleNamespace(
            group=group, proxy=proxy, workers=workers, parts=parts, apis=apis, brake=brake
        )
        assert not any(secret in part.log() for part in parts for secret in (MARK, PASSWORD))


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


def test_the_documented_user_may_do_all_that_a_job_needs(site):
    api = site.apis[0]
    A = np.ones((60_000, 10))  # more than one chunk
    data = {"dtype": "float64", "base64": base64.b64encode(A.tobytes()).decode()}
    tall = {"type": "lp", "c": [1] * 10, "A": {"format": "dense", "shape": A.shape, "data": data}}
    large = api.submit(tall | {"row_upper": 1}, max_iterations=0)
    assert api.result(large)["state"] == "finished"
    assert api.get(f"/jobs/{large}/solution").json()["x"] == [0] * 10
    running = api.start_slow()
    assert api.get(f"/jobs/{running}/trace").json()["points"]
    assert api.post(f"/jobs/{running}/cancel").is_success
    assert api.result(running)["state"] == "cancelled"
    assert api.delete(f"/jobs/{running}").is_success
    assert api.get("/jobs").json()["jobs"][0]["id"] == large

    denied = {entry["object"].partition("|")[0] for entry in site.group.primary.admin.acl_log(128)}
    assert denied <= {"info", "config", "client"}
    for part in site.parts:
        assert part.log().count("Redis does not show these settings") == 1


def test_jobs_whose_records_are_deleted_are_gone_and_the_others_go_on(site):
    api = site.apis[1]
    running = [api.start_slow() for _ in site.workers]
    padded = TINY | {"A": [[1, 1]] * 15_000, "row_upper": 4}  # too large for the quick lane
    queued, behind = api.submit(padded), api.submit(padded)
    with connection.connect(f"{site.group.primary.url}/1") as store:
        assert store.delete(*(f"coneserve:job:{job}" for job in (*running, queued))) == 3
        assert_optimal(api.result(behind))
        for job in (*running, queued):
            assert api.get(f"/jobs/{job}").status_code == 404
        assert api.get("/jobs").json()["jobs"][0]["id"] == behind
        store.zadd("coneserve:leases", dict.fromkeys(running, 0), xx=True)  # not to wait 10 s
    until(lambda: api.get("/ready").json()["running"] == 0)
    assert not any("refused the request" in part.log() for part in site.parts)


def test_a_wrong_password_is_named_until_it_is_right_again(site):
    admin = site.group.primary.admin
    admin.execute_command("ACL SETUSER coneserve resetpass >another")
    admin.client_kill_filter(user="coneserve")
    for api in site.apis:
        for reply in (api.try_submit(), api.get("/ready")):
            assert (reply.status_code, MARK in reply.text) == (503, False)
            assert "user name or password" in reply.json()["detail"]
    until(lambda: all("user name or password" in part.log() for part in site.parts))
    admin.execute_command("ACL SETUSER coneserve resetpass", f">{SECRET}")
    assert_optimal(site.apis[0].solve())


def test_an_outage_gives_503_and_a_result_waits_for_its_end(site):
    api = site.apis[0]
    running = api.start_slow()
    site.group.primary.kill()
    site.brake.unlink()
    for reply in (api.try_submit(), api.get(f"/jobs/{running}"), api.get("/ready")):
        assert (reply.status_code, "retry-after" in reply.headers) == (503, True)
    until(lambda: any("cannot be reached" in worker.log() for worker in site.workers))
    site.group.primary.start()
    job = api.result(running)
    assert_optimal(job, LONG_OPTIMUM)
    assert job["attempts"] == 1
    assert_optimal(api.solve())


def assert_nothing_is_lost(site, fail_over):
    """A result stays as it was, each worker's job ends, and both APIs take new jobs."""
    site.group.wait_until_ready()
    site.brake.touch()
    ended = site.apis[0].solve()
    running = [api.start_slow() for api in site.apis]
    fail_over()
    site.brake.unlink()
    for api in site.apis:
        for job_id in running:
            assert_optimal(api.result(job_id), LONG_OPTIMUM)
        assert api.job(ended["id"]) == ended
        until(lambda api=api: api.try_submit().status_code == 202)

    def both_work():
        before = [worker.log().count('"job ended"') for worker in site.workers]
        for job_id in [api.submit() for api in site.apis * 4]:
            assert_optimal(site.apis[0].result(job_id))
        after = [worker.log().count('"job ended"') for worker in site.workers]
        return all(np.greater(after, before))

    until(both_work)


def test_all_parts_leave_a_primary_that_becomes_a_replica(site):
    def demote():
        old = site.group.primary
        site.group.sentinels[0].admin.sentinel_failover(SERVICE)
        site.group.wait_for_failover()
        site.proxy.target = site.group.primary
        old.follow(site.group.primary)

    assert_nothing_is_lost(site, demote)


def test_all_parts_find_the_successor_of_a_killed_primary(site):
    def kill():
        site.group.primary.kill()
        site.group.sentinels[0].admin.sentinel_set(SERVICE, "down-after-milliseconds", 500)
        site.group.wait_for_failover()
        site.group.sentinels[0].admin.sentinel_set(SERVICE, "down-after-milliseconds", 60_000)
        site.proxy.target = site.group.primary

    assert_nothing_is_lost(site, kill)


def test_the_job_of_a_killed_worker_goes_to_the_other(site):
    api = site.apis[1]
    site.brake.touch()
    running = api.start_slow()
    next(worker for worker in site.workers if running in worker.log()).process.kill()
    until(lambda: api.job(running)["attempts"] == 2, seconds=30)
    site.brake.unlink()
    assert_optimal(api.result(running), LONG_OPTIMUM)
    until(lambda: len(api.get("/ready").json()["workers"]) == 1)
