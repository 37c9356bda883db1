"""Job handles, progress and interrupts, blocking and asynchronous."""

import asyncio

import numpy as np
import pytest

import coneserve
from tests.sdk import samples
from tests.sdk.samples import ENDLESS, RANDOM_LP, TINY
from tests.support.server import until


def test_a_running_job_is_traced_waited_for_and_cancelled(client):
    job = client.submit(RANDOM_LP, **ENDLESS)
    assert until(job.trace)[0].method == "halpern"
    with pytest.raises(TimeoutError, match="still running") as waited:
        job.result(timeout=0.05)
    assert waited.value.job_id == job.id

    until(lambda: job.trace()[-1].seconds > 1)  # by then it is the worker's long job
    queued = client.submit(coneserve.lp(np.ones(50_000)))  # too large for the quick lane
    assert queued.cancel() == "cancelled"
    with pytest.raises(coneserve.JobCancelledError):
        queued.result()

    job.cancel()
    best = job.result()
    assert (best.status, best.x.shape, job.ended) == ("cancelled", (90,), True)


def test_another_client_resumes_a_job_by_its_id(server, client):
    job = client.submit(TINY)
    with coneserve.Client(server.url.removeprefix("http://") + "/") as other:
        assert other.job(job.id).result().objective == pytest.approx(10, abs=1e-4)
        assert job.id in [listed.id for listed in other.jobs(5)]
    job.delete()
    with pytest.raises(coneserve.NotFoundError):
        client.job(job.id)


def test_an_idempotency_key_gives_the_same_job_again(client, tmp_path):
    key = str(tmp_path)
    assert len({client.submit(TINY, idempotency_key=key).id for _ in range(2)}) == 1
    with pytest.raises(coneserve.ConflictError):
        client.submit(RANDOM_LP, idempotency_key=key)


def test_progress_is_a_bar_or_a_function_of_each_point(client, capsys):
    points = []
    solution = client.solve(RANDOM_LP, method="halpern", progress=points.append)
    assert points == client.job(solution.job_id).trace()
    assert capsys.readouterr().err == ""

    client.solve(RANDOM_LP, method="halpern", progress=True)
    assert f"[{'#' * 16}] halpern  step {solution.iterations:,}" in capsys.readouterr().err


def test_an_interrupt_cancels_the_job(client):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.solve(RANDOM_LP, progress=interrupt, **ENDLESS)
    assert client.jobs(1)[0].result(20).status == "cancelled"


def test_a_refusal_in_a_batch_cancels_the_rest(client):
    with pytest.raises(coneserve.InputError, match="problem 2 of the batch"):
        client.solve_many([RANDOM_LP, RANDOM_LP, {"type": "lp"}], **ENDLESS)
    assert [job.refresh(wait=20) for job in client.jobs(2)] == ["cancelled"] * 2


def test_methods(client):
    assert "lp" in {method.name: method for method in client.methods()}["halpern"].problem_types


def test_the_async_client_has_the_same_calls(server):
    def calls(kind):
        return {name for name in dir(kind) if not name.startswith("_")} - {"close", "aclose"}

    assert calls(coneserve.AsyncClient) == calls(coneserve.Client)
    assert calls(coneserve.AsyncJob) == calls(coneserve.Job)

    async def work():
        async with coneserve.AsyncClient(server.url) as client:
            job = await client.submit(TINY)
            return await asyncio.gather(
                job.result(),
                client.solve_file(samples.TRANSPORT),
                client.linprog([1], bounds=(2, 3)),
            )

    tiny, transport, bounded = asyncio.run(work())
    values = [tiny.objective, transport.objective, bounded.fun]
    assert values == pytest.approx([10, samples.TRANSPORT_COST, 2], rel=1e-4)


def test_cancelling_a_task_cancels_its_job_even_before_the_id_is_known(server, client):
    before = client.submit(TINY).id

    async def work():
        async with coneserve.AsyncClient(server.url) as waiting:
            task = asyncio.create_task(waiting.solve(RANDOM_LP, **ENDLESS))
            while (await waiting.jobs(1))[0].id == before:
                await asyncio.sleep(0.01)
            task.cancel()
            await task

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(work())
    assert client.jobs(1)[0].refresh(wait=20) == "cancelled"
