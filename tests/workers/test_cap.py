"""The cap on the store."""

import asyncio

import numpy as np
import pytest
from prometheus_client import generate_latest

from solver_core.problems.lp import LinearProgram
from tests.workers.playing import LARGE, answer, claim, limit, submit
from workers import connection, errors, script
from workers.embedded import embedded_valkey
from workers.jobs import Limits, State
from workers.store import JobStore

pytestmark = [pytest.mark.anyio, pytest.mark.no_solver]

MEDIUM = LinearProgram.create(c=np.ones(1000))


async def solve(store, redis, numbers=2, owner=""):
    job = await submit(store, owner=owner)
    claim(redis, job).finish(answer(np.linspace(0, 1, numbers).tolist()))
    return job


def memory(redis):
    """What all keys take, but for the stream of endings, which has a bound of its own."""
    names = set(redis.keys("*")) - {script.ENDINGS_KEY.encode()}
    return sum(redis.memory_usage(name, samples=0) for name in names)


async def test_a_stream_of_ten_times_the_cap_is_taken_in_level_memory_and_disk(tmp_path):
    cap = 1_000_000
    with embedded_valkey(tmp_path, cap=cap) as valkey, connection.connect(valkey.url) as redis:
        async with JobStore(valkey.url, Limits(store_bytes=cap)) as store:
            jobs = [await solve(store, redis)]
            for _ in range(160):
                jobs.append(await solve(store, redis, 2000))
                assert (await store.overview()).store.used_bytes <= cap
            assert 0.8 * cap < memory(redis) < 1.1 * cap
            kept = [job.id for job in (await store.page("", 1000)).jobs]
            assert 10 < len(kept) < 20
            assert kept == [job.id for job in reversed(jobs[-len(kept) :])]
            with pytest.raises(errors.JobNotFoundError, match=r"evicted.*MAX_STORE_BYTES"):
                await store.get("", jobs[0].id)
            # A compaction cannot drop what is written while it runs, so it may take another.
            while redis.info("persistence")["aof_current_size"] > 3 * cap:
                assert len(jobs) < 600
                await asyncio.sleep(0.02)
                jobs.append(await solve(store, redis, 2000))
            evicted = len(jobs) - (await store.page("")).total
            lines = generate_latest(await store.metrics()).decode().splitlines()
        assert f"coneserve_jobs_evicted_total {evicted}.0" in lines
        assert "coneserve_store_max_bytes 1e+06" in lines


@pytest.mark.parametrize("forbidden", [[], ["-memory", "-info"]], ids=["measured", "estimated"])
async def test_the_figure_in_use_is_what_redis_spends(store, redis, forbidden):
    redis.execute_command("ACL", "SETUSER", "default", *forbidden)
    for _ in range(150):
        await solve(store, redis, 40)
    counted = (await store.overview()).store.used_bytes
    redis.execute_command("ACL", "SETUSER", "default", "+@all")
    assert counted == pytest.approx(memory(redis), rel=1 if forbidden else 0.2)
    assert counted > 0.9 * memory(redis)


async def test_only_waiting_and_running_jobs_close_the_door(store, redis):
    limit(store, store_bytes=400_000)
    ended = [await solve(store, redis, 3000) for _ in range(4)]
    accepted = []

    async def fill():
        while True:
            accepted.append(await submit(store, MEDIUM, key=str(len(accepted))))

    with pytest.raises(errors.StorageFullError, match="waiting and running jobs fill"):
        await fill()
    usage = (await store.overview()).store
    assert 0.8 * usage.max_bytes < usage.active_bytes <= usage.max_bytes
    with pytest.raises(errors.JobNotFoundError):
        await store.get("", ended[-2].id)
    assert {(await store.get("", job.id)).state for job in accepted} == {State.QUEUED}
    assert (await submit(store, MEDIUM, key="0")).id == accepted[0].id
    await submit(store, owner="another key")
    for job in accepted[:2]:
        await store.cancel("", job.id)
    await submit(store, MEDIUM)


async def test_a_job_that_could_never_fit_is_refused_for_good(store, redis):
    limit(store, store_bytes=1_000_000)
    kept = await solve(store, redis)
    with pytest.raises(errors.JobTooLargeError, match="cap of 1000000 bytes"):
        await submit(store, LARGE)
    assert (await store.get("", kept.id)).solution_complete
    assert redis.keys("*staged*") == []


async def test_a_result_above_the_cap_can_still_be_fetched(store, redis):
    limit(store, store_bytes=50_000)
    job = await solve(store, redis, 10_000)
    await store.sweep()
    assert (await store.get("", job.id)).solution_complete


async def test_a_trace_counts_as_it_grows(store, redis):
    lease = claim(redis, await submit(store))
    for _ in range(50):
        lease.record(b'{"x":"%s"}' % (2000 * b"."))
        lease.report()
    assert (await store.overview()).store.active_bytes > 100_000


async def test_a_lowered_cap_is_met_and_deleting_frees_every_byte(store, redis):
    for _ in range(250):
        await store.cancel("", (await submit(store)).id)
    limit(store, store_bytes=10_000)
    await store.sweep()
    assert 0 < (await store.overview()).store.used_bytes <= 10_000
    for job in (await store.page("")).jobs:
        await store.delete("", job.id)
    assert redis.hget("coneserve:usage", "ended") == b"0"
    assert not redis.exists("coneserve:ledger", "coneserve:kept:ended")


async def test_the_default_cap_fits_redis(store, redis):
    machine = redis.info("memory")["total_system_memory"]
    assert (await store.overview()).store.max_bytes == machine // 4
    redis.config_set("maxmemory", 100_000_000)
    assert (await store.overview()).store.max_bytes == 50_000_000
