"""The order in which jobs start: by lane, by key and by age."""

import random
from dataclasses import replace

import numpy as np
import pytest

from solver_core.problems.lp import LinearProgram
from solver_core.problems.sensor_network import SensorNetwork
from tests.workers.playing import LARGE, answer, claim, claim_next, limit, submit, worker
from workers.batch import Batch
from workers.jobs import State
from workers.lease import Claim, LeaseStatus

pytestmark = [pytest.mark.anyio, pytest.mark.no_solver]


def order_of_starts(redis, queue="quick"):
    return [lease.job_id for lease in iter(lambda: claim_next(redis, queue), None)]


@pytest.mark.parametrize("queue", ["quick", "cpu"])
async def test_keys_take_turns(store, redis, queue):
    limit(store, quick_size=100 if queue == "quick" else 0)
    a = [(await submit(store, owner="a")).id for _ in range(4)]
    assert claim_next(redis, queue).job_id == a[0]
    b = [(await submit(store, owner="b")).id for _ in range(2)]
    c = (await submit(store, owner="c")).id
    assert order_of_starts(redis, queue) == [b[0], c, a[1], b[1], a[2], a[3]]


async def test_keys_that_send_one_job_at_a_time_do_not_starve_a_backlog(store, redis):
    backlog = {(await submit(store, owner="a")).id for _ in range(3)}
    owners = {(await submit(store, owner=owner)).id: owner for owner in "bc"}
    for _ in range(9):
        started = claim_next(redis).job_id
        backlog.discard(started)
        if owner := owners.get(started):
            owners[(await submit(store, owner=owner)).id] = owner
    assert not backlog


@pytest.mark.parametrize("seed", range(3))
async def test_ahead_is_the_number_of_jobs_that_start_first(store, redis, seed):
    chance, queued = random.Random(seed), {}
    for _ in range(40):
        owner, action = chance.choice("aaabbc"), chance.random()
        if action < 0.7 or not queued:
            queued[(await submit(store, owner=owner)).id] = owner
        elif action < 0.8:
            job_id = chance.choice(list(queued))
            assert (await store.cancel(queued.pop(job_id), job_id)).ahead is None
        elif action < 0.9:
            claim_next(redis).requeue()
        else:
            job_id = claim_next(redis).job_id
            assert (await store.get(queued.pop(job_id), job_id)).ahead is None
    pages = [await store.page(owner) for owner in "abc"]
    ahead = {job.id: job.ahead for page in pages for job in page.jobs if job.id in queued}
    assert ahead == {job_id: place for place, job_id in enumerate(order_of_starts(redis))}


async def test_an_interrupted_job_gets_its_turn_back(store, redis):
    job = await submit(store, owner="a")
    lease = claim(redis, job)
    await submit(store, owner="b")
    lease.requeue("it crashed")
    assert claim_next(redis).job_id == job.id


async def test_a_batch_is_stored_with_the_claim_of_the_next_unless_a_long_job_waits(store, redis):
    jobs = [await submit(store) for _ in range(6)]

    def solve(leases):
        batch = Batch(worker(redis), leases)
        for lease in batch:
            batch.keep(lease, answer())
        redis.script_flush()
        return batch.finish(lambda: False, yield_to="cpu")

    following = solve(Claim(worker(redis), "quick", most=2).make())
    assert following[0].job_id == jobs[2].id
    await submit(store, LARGE)
    await submit(store)
    assert solve(following) == []
    assert (await store.get("", following[-1].job_id)).state is State.FINISHED


async def test_a_batch_that_is_held_up_stores_what_it_has_and_puts_back_the_rest(store, redis):
    jobs = [await submit(store) for _ in range(5)]
    batch = Batch(worker(redis), Claim(worker(redis), "quick", most=5).make())
    leases = iter(batch)
    batch.keep(next(leases), answer())
    next(leases)
    await store.cancel("", jobs[2].id)
    batch.let_go()
    now = [await store.get("", job.id) for job in jobs]
    assert [job.state for job in now] == ["finished", "running", "cancelled", "queued", "queued"]
    assert now[3:] == [replace(job, ahead=place) for place, job in enumerate(jobs[3:])]
    assert list(leases) == []


async def test_only_small_jobs_enter_the_quick_lane(store):
    def network(ranges):
        sensors = [f"s{number}" for number in range(ranges)]
        columns = {"from": ["a"] * ranges, "to": sensors, "distance": np.ones(ranges)}
        return SensorNetwork.create(dim=2, anchors={"a": [0, 0]}, ranges=columns)

    for problem in (LARGE, network(20_000)):
        await submit(store, problem)
    assert (await submit(store, network(4))).ahead == 0
    overview = await store.overview()
    assert (overview.queued["cpu"], overview.queued_quick) == (3, 1)


async def test_slow_jobs_let_others_pass_and_move_after_a_second_try(store, redis):
    slow = [await submit(store, LinearProgram.create(c=np.ones(n))) for n in (900, 910, 920)]
    other, long = await submit(store), await submit(store, LARGE)
    lease = claim(redis, slow[0])
    assert lease.give_way() is LeaseStatus.LOST
    assert lease.finish(answer()) is LeaseStatus.LOST
    again = await store.get("", slow[0].id)
    assert (again.state, again.ahead) == (State.QUEUED, 1)
    claim(redis, other)
    claim(redis, again).give_way()
    assert order_of_starts(redis) == [slow[1].id, slow[2].id]
    assert order_of_starts(redis, "cpu") == [again.id, long.id]


async def test_a_cancelled_job_is_not_moved_and_keeps_its_best_point(store, redis):
    job = await submit(store)
    lease = claim(redis, job)
    await store.cancel("", job.id)
    assert lease.give_way() is LeaseStatus.CANCELLED
    lease.finish(answer(status="cancelled"))
    assert (await store.get("", job.id)).solution_complete


async def test_a_job_says_when_it_waits_for_the_compiler(store, redis):
    job = await submit(store)
    lease = claim(redis, job)
    for compiling in (True, False, True):
        lease.report(compiling)
        assert (await store.get("", job.id)).compiling is compiling
    lease.finish(answer())
    assert not (await store.get("", job.id)).compiling
