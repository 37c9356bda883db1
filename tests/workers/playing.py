"""Plays the parts of the API and of a worker on a real store, through their own interfaces."""

from dataclasses import replace

import numpy as np
import orjson

from solver_core import Options
from solver_core.problems.lp import LinearProgram
from workers import codec
from workers.jobs import CHUNK_BYTES
from workers.lease import Claim, EncodedSolution, WorkerStore

PROBLEM = LinearProgram.create(c=[1, 2])
LARGE = LinearProgram.create(c=np.arange(400_000.0))


def limit(store, **limits):
    store.limits = replace(store.limits, **limits)


async def submit(store, problem=PROBLEM, owner="", key=None, **options):
    return (await store.submit(owner, problem, Options(**options), key)).job


def worker(redis, device="cpu"):
    worker_store = WorkerStore(redis, f"{device} worker", device)
    worker_store.register(ready=True, busy=False)
    return worker_store


def claim_next(redis, queue="quick"):
    return next(iter(Claim(worker(redis), queue).make()), None)


def claim(redis, job):
    """The lease on a job, which must be the next of its queue."""
    lease = claim_next(redis, redis.hget(f"coneserve:job:{job.id}", "queue").decode())
    assert lease.job_id == job.id
    return lease


def answer(x=(1.0, 2.0), status="optimal"):
    scalars, fields = {"status": status, "solve_seconds": 0.25}, {"x": np.array(x)}
    document = codec.Encoded([memoryview(orjson.dumps(scalars | {"x": list(x)}))])
    parts = (document, codec.encode(fields))
    return EncodedSolution(orjson.dumps(scalars), *(list(p.chunks(CHUNK_BYTES)) for p in parts))


def job_keys(redis):
    return redis.keys("coneserve:*job*") + redis.keys("*owner*") + redis.keys("*staged*")
