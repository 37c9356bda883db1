"""The store on a real Valkey. The tests play the worker's part, through its own interface."""

import asyncio
import json

import numpy as np
import orjson
import pytest
from prometheus_client import generate_latest

from solver_core import Options
from solver_core.problems.lp import LinearProgram
from tests.support.server import until
from tests.workers.playing import (
    LARGE,
    PROBLEM,
    answer,
    claim,
    claim_next,
    job_keys,
    limit,
    submit,
    worker,
)
from workers import codec, errors, script
from workers.jobs import State
from workers.lease import Claim, LeaseStatus

pytestmark = [pytest.mark.anyio, pytest.mark.no_solver]


async def test_a_job_goes_from_queued_to_finished(store, redis):
    job = await submit(store)
    assert (job.state, job.started_at, job.solution) == (State.QUEUED, None, None)
    lease = claim(redis, job)
    lease.record(b'{"iteration":1}')
    lease.report()
    assert (await store.get("", job.id)).progress == b'{"iteration":1}'
    with pytest.raises(errors.NoSolutionError, match="running"):
        await store.solution("", job.id)
    lease.record(b'{"iteration":2}')
    lease.finish(answer())

    done = await store.get("", job.id)
    assert done.created_at <= done.started_at <= done.ended_at
    assert orjson.loads(orjson.dumps(done.document()))["solution"]["x"] == [1, 2]
    trace = await store.trace("", job.id, after=1)
    assert (trace.points, trace.next) == ([b'{"iteration":2}'], 2)
    assert (await store.trace("", job.id, after=2)).points == []
    assert not redis.exists(script.blob_key(job.id, "problem"))


async def test_large_problems_and_solutions_travel_in_chunks(store, redis):
    job = await submit(store, LARGE)
    lease = claim(redis, job)
    stored = bytearray(b"".join(lease.chunk(number) for number in range(3)))
    np.testing.assert_array_equal(codec.decode(stored)["problem"].c, LARGE.c)
    x = np.linspace(0, 1, 600_000).tolist()
    lease.finish(answer(x))

    done = await store.get("", job.id)
    assert not done.solution_complete
    assert json.loads(done.solution) == {"status": "optimal", "solve_seconds": 0.25}
    whole = b"".join([chunk async for chunk in await store.solution("", job.id)])
    assert orjson.loads(whole)["x"] == x
    assert (await store.solution_fields("", job.id))["x"].tolist() == x
    assert {redis.ttl(key) for key in redis.keys("coneserve:job:*")} == {-1}


async def test_owners_see_only_their_own(store, redis):
    job = await submit(store, owner="secret-a", key="same")
    calls = (store.get, store.trace, store.solution, store.solution_fields, store.cancel)
    for call in (*calls, store.delete):
        with pytest.raises(errors.JobNotFoundError):
            await call("secret-b", job.id)
    with pytest.raises(errors.JobNotFoundError):
        await store.get("secret-a", f"{job.id}:trace")
    assert (await store.page("secret-b")).jobs == []
    assert (await submit(store, owner="secret-b", key="same")).id != job.id
    assert not redis.keys("*secret*")


async def test_an_idempotency_key_makes_one_job(store, redis):
    limit(store, queued_jobs=1)
    calls = [store.submit("", LARGE, Options(), "key") for _ in range(3)]
    submissions = await asyncio.gather(*calls)
    assert len({submission.job.id for submission in submissions}) == 1
    assert sorted(submission.replayed for submission in submissions) == [False, True, True]
    with pytest.raises(errors.IdempotencyError):
        await submit(store, LARGE, key="key", tolerance=1e-3)
    await store.delete("", submissions[0].job.id)
    assert job_keys(redis) == []


async def test_the_queued_limit_is_per_owner(store, redis):
    limit(store, queued_jobs=2)
    first, _ = await submit(store), await submit(store)
    with pytest.raises(errors.QueueFullError, match="limit of 2 queued jobs"):
        await submit(store)
    await submit(store, owner="other")
    claim(redis, first)
    await submit(store)


async def test_pages_are_newest_first_and_survive_deletion(store):
    ids = [(await submit(store)).id for _ in range(5)][::-1]
    first = await store.page("", 2)
    await store.delete("", ids[1])
    rest = await store.page("", 3, first.next)
    assert [job.id for job in first.jobs + rest.jobs] == ids
    assert (first.total, rest.next) == (5, None)


async def test_waiters_wake_at_the_end_without_polling(store, redis, monkeypatch):
    monkeypatch.setattr("workers.notifications._RECHECK_SECONDS", 3600)
    job = await submit(store)
    assert (await store.wait("", job, 0.05)).state is State.QUEUED
    waiters = asyncio.gather(*(store.wait("", job, 3600) for _ in range(200)))
    await asyncio.sleep(0.3)
    claim(redis, job).finish(answer())
    assert {job.state for job in await asyncio.wait_for(waiters, 30)} == {State.FINISHED}


async def test_cancelling(store, redis):
    queued, running = await submit(store), await submit(store)
    assert (await store.cancel("", queued.id)).state is State.CANCELLED
    assert not redis.zscore("coneserve:queued:quick", queued.id)
    lease = claim(redis, running)
    assert (await store.cancel("", running.id)).state is State.RUNNING
    assert lease.report() is LeaseStatus.CANCELLED
    lease.finish(answer(status="cancelled"))
    ended = await store.cancel("", running.id)
    assert (ended.state, ended.solution_complete) == (State.CANCELLED, True)


async def test_only_the_current_lease_can_write(store, redis):
    job = await submit(store)
    stale = claim(redis, job)
    assert claim_next(redis) is None
    stale.record(b'{"old":1}')
    stale.report()
    redis.zadd("coneserve:leases", {job.id: 0})
    await store.sweep()
    current = claim(redis, job)
    current.record(b'{"new":1}')
    assert stale.finish(answer([0.0])) is LeaseStatus.LOST
    current.finish(answer([7.0]))
    assert current.fail("too late") is LeaseStatus.LOST

    done = await store.get("", job.id)
    assert (json.loads(done.solution)["x"], done.attempts, done.error) == ([7], 2, None)
    for cursor in (0, 1):
        trace = await store.trace("", job.id, cursor)
        assert (trace.points, trace.next) == ([b'{"new":1}'], 2)


async def test_faults_are_bounded_but_handing_back_is_free(store, redis):
    job = await submit(store)
    for _ in range(8):
        claim(redis, job).requeue()
    for _ in range(5):
        claim(redis, job).requeue("it crashed")
    failed = await store.get("", job.id)
    assert (failed.state, failed.error) == (State.FAILED, "gave up after 5 tries: it crashed")


async def test_a_ticket_that_a_dying_worker_took_is_replaced(store, redis):
    await submit(store), await submit(store)
    redis.lpop("rq:queue:coneserve-quick")
    await store.sweep()
    await store.sweep()
    assert redis.llen("rq:queue:coneserve-quick") == 2


async def test_a_claim_whose_reply_was_lost_gives_the_same_job(store, redis):
    first, second = await submit(store), await submit(store)
    request = Claim(worker(redis), "quick")
    assert [lease.job_id for _ in range(2) for lease in request.make()] == [first.id, first.id]
    assert (await store.get("", first.id)).attempts == 1
    assert (await store.get("", second.id)).state is State.QUEUED


@pytest.mark.parametrize(
    ("devices", "problem", "options", "queue"),
    [
        ([], LARGE, {}, "cpu"),
        (["cpu"], LARGE, {}, "cpu"),
        (["cpu", "cuda:0"], PROBLEM, {}, "cpu"),
        (["cpu", "cuda:0"], LARGE, {}, "cuda"),
        (["cpu", "cuda:0"], LARGE, {"device": "cpu"}, "cpu"),
        (["cpu", "cuda:0"], LARGE, {"method": "predictor_corrector"}, "cpu"),
        (["cpu", "cuda:0"], PROBLEM, {"device": "cuda"}, "cuda"),
        (["cuda:0"], LARGE, {"device": "cpu"}, "cuda"),
        (["cuda:0"], PROBLEM, {}, "cpu"),
    ],
)
async def test_routing(store, redis, devices, problem, options, queue):
    limit(store, gpu_threshold=1000)
    for device in devices:
        worker(redis, device)
    await submit(store, problem, **options)
    assert (await store.overview()).queued[queue] == 1


async def test_no_job_waits_forever_for_a_gpu(store, redis):
    limit(store, gpu_threshold=0)
    worker(redis)
    gpu = worker(redis, "cuda:0")
    flexible, strict = await submit(store), await submit(store, device="cuda")
    gpu.unregister()
    with pytest.raises(errors.NoGpuError):
        await submit(store, device="cuda")
    await store.sweep()
    assert (await store.overview()).queued == {"cpu": 1, "cuda": 1}
    limit(store, unserved_seconds=0)
    await store.sweep()
    assert "no GPU worker" in (await store.get("", strict.id)).error
    claim(redis, flexible)


async def test_retention_leaves_nothing(store, redis):
    limit(store, retention_seconds=0)
    job = await submit(store, key="key")
    lease = claim(redis, job)
    lease.record(b"{}")
    lease.finish(answer())
    await store.sweep()
    assert redis.keys("coneserve:job*") + redis.keys("coneserve:owner*") == []


async def test_metrics(store, redis):
    claim(redis, await submit(store)).finish(answer())
    await submit(store)
    lines = generate_latest(await store.metrics()).decode().splitlines()
    assert {
        'coneserve_queue_depth{queue="cpu"} 1.0',
        'coneserve_workers{device="cpu",ready="true"} 1.0',
        'coneserve_jobs_submitted_total{type="lp"} 2.0',
        'coneserve_jobs_ended_total{state="finished",status="optimal",type="lp"} 1.0',
        'coneserve_wait_seconds_count{queue="cpu"} 1.0',
        'coneserve_solve_seconds_bucket{le="0.1",type="lp"} 0.0',
        'coneserve_solve_seconds_bucket{le="0.5",type="lp"} 1.0',
        'coneserve_solve_seconds_sum{type="lp"} 0.25',
    } <= set(lines)


async def test_a_full_redis_refuses_jobs_but_serves_and_deletes(store, redis):
    job = await submit(store)
    redis.config_set("maxmemory", 1)
    with pytest.raises(errors.StorageFullError):
        await submit(store)
    assert (await store.get("", job.id)).state is State.QUEUED
    await store.delete("", job.id)
    assert job_keys(redis) == []


async def test_a_filling_redis_keeps_room_for_results(store, redis):
    job = await submit(store)
    redis.config_set("maxmemory", redis.info("memory")["used_memory"] + 6_000_000)
    for columns in (220_000, 1_000_000):
        with pytest.raises(errors.StorageFullError):
            await submit(store, LinearProgram.create(c=np.ones(columns)))
    assert redis.keys("*staged*") == []
    until(lambda: redis.info("memory")["lazyfree_pending_objects"] == 0)
    assert claim(redis, job).finish(answer()) is LeaseStatus.HELD


async def test_a_nearly_full_disk_closes_the_door(store, valkey, redis, monkeypatch):
    job = await submit(store)
    usage = type("Usage", (), {"free": 10**6, "total": 10**11})
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage)
    valkey.poll()
    with pytest.raises(errors.StorageFullError):
        await submit(store)
    assert claim(redis, job).finish(answer()) is LeaseStatus.HELD
    await asyncio.sleep(2.1)
    await submit(store)


async def test_a_later_format_is_left_alone(store, redis):
    redis.set("coneserve:format", 3)
    with pytest.raises(errors.FormatError, match="format 3"):
        await submit(store)
