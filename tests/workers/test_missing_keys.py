"""Somebody else's Redis may evict any key. The job that it belonged to may go, but no other."""

from contextlib import suppress

import pytest

from tests.workers.playing import LARGE, answer, claim, claim_next, limit, submit, worker
from workers import errors
from workers.jobs import State
from workers.lease import LeaseStatus

pytestmark = [pytest.mark.anyio, pytest.mark.no_solver]


async def test_jobs_whose_records_are_gone_leave_nothing_and_hold_up_nobody(store, redis):
    limit(store, retention_seconds=0)
    ended, running, queued, long = jobs = [
        await submit(store, key="key"),
        await submit(store),
        await submit(store),
        await submit(store, LARGE),
    ]
    survivor = await submit(store)
    claim(redis, ended).finish(answer())
    lease = claim(redis, running)
    redis.delete(*(f"coneserve:job:{job.id}" for job in jobs))
    redis.zadd("coneserve:leases", {running.id: 0})

    assert lease.report() is LeaseStatus.LOST
    assert [job.id for job in (await store.page("")).jobs] == [survivor.id]
    await store.sweep()
    worker(redis).unregister()
    overview = await store.overview()
    assert (overview.queued["cpu"], overview.running) == (1, 0)
    assert not any(redis.keys(f"*{job.id}*") for job in (ended, running, queued, long))
    assert claim_next(redis).job_id == survivor.id
    assert (await submit(store, key="key")).id != ended.id


async def test_the_store_goes_on_whichever_key_is_lost(store, redis):
    async def fill():
        redis.flushall()
        jobs = [await submit(store, key=str(number)) for number in range(3)]
        claim(redis, jobs[0]).finish(answer())
        lease = claim(redis, jobs[1])
        lease.record(b"{}")
        lease.report()
        await store.sweep()
        numbered = {job.id: str(number) for number, job in enumerate(jobs)}
        names = [name.decode() for name in redis.keys("*")]
        return jobs, lease, sorted(names, key=lambda name: numbered.get(name[14:46], "") + name)

    for place in range(len((await fill())[2])):
        jobs, lease, names = await fill()
        redis.delete(names[place])
        await store.sweep()
        lease.record(b"{}")
        lease.report()
        lease.finish(answer())
        for job in jobs:
            with suppress(errors.JobNotFoundError, errors.NoSolutionError):
                assert set((await store.trace("", job.id)).points) <= {b"{}"}
                assert b"".join([chunk async for chunk in await store.solution("", job.id)])
        await store.page("")
        await store.metrics()
        fresh = await submit(store)
        while lease := claim_next(redis):
            lease.finish(answer())
        assert (await store.get("", fresh.id)).state is State.FINISHED, names[place]
