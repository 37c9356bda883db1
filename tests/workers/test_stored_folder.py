"""Data folders written by earlier versions must still open, with their jobs.

`0.1.0-a5cb73d.tar.gz` was written by the release, and `0.1.0.tar.gz` by a commit before it.
To add the folder of a new release: `python -m tests.workers.test_stored_folder VERSION-COMMIT`.
"""

import json
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

from app.examples import EXAMPLES
from tests.support.server import serve
from tests.workers.helpers import Api, sabotage
from tests.workers.playing import answer, claim_next, limit, submit
from workers import connection
from workers.embedded import embedded_valkey
from workers.jobs import Limits
from workers.store import JobStore

FOLDERS = Path(__file__).parent / "stored"
KEPT_FOR_GOOD = {"CONESERVE_RETENTION_SECONDS": 100 * 365 * 86_400}
TYPES = {"lp", "box", "simplex", "sdp", "sensor_network", "feasibility"}
"""The problem types that every stored folder holds."""

MORE_PROBLEMS = [  # what the examples do not store: names, blocks, sparse groups and certificates
    {"type": "lp", "c": [1], "A": [[2]], "b": 1, "row_names": ["r"], "column_names": ["é"]},
    {"type": "lp", "c": [1, 1], "A": [[1, 1]], "b": -1},
    {
        "type": "sdp",
        "blocks": [{"cone": "psd", "size": 2}, {"cone": "nonneg", "size": 1}],
        "C": [[2, 1, 0], [1, 2, 0], [0, 0, 3]],
        "A": {"format": "coo", "count": 1, "size": 3, "index": [0, 0, 0]}
        | {"row": [0, 1, 2], "col": [0, 1, 2], "data": [1, 1, 1]},
        "b": 1,
    },
    {"type": "feasibility", "A": [[2, 1, 0], [0, 1, 1]], "blocks": [{"cone": "soc", "size": 3}]},
]


def post(api, number, problem):
    reply = api.post("/solve", json={"problem": problem}, headers={"Idempotency-Key": str(number)})
    return reply.raise_for_status().json()["id"]


@pytest.mark.parametrize("archive", sorted(FOLDERS.iterdir()), ids=lambda path: path.name)
def test_a_stored_folder_opens(archive, tmp_path, brake):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    records = json.loads((tmp_path / "records.json").read_text())
    assert {record["problem"]["type"] for record in records} >= TYPES
    with serve(tmp_path, env=sabotage(brake), ready=False) as server, Api(server.url) as api:
        for record in records:
            before, problem = record["finished"], record["problem"]
            assert before["solution_complete"]
            assert record["trace"]
            assert api.job(before["id"]).items() >= before.items()
            assert api.get(f"/jobs/{before['id']}/solution").json() == before["solution"]
            assert api.get(f"/jobs/{before['id']}/trace").json()["points"] == record["trace"]

            warm = api.submit(problem, method="auto", warm_start=before["id"])
            for job_id in (record["queued"], warm):
                solution = api.result(job_id)["solution"]
                assert solution["status"] == before["solution"]["status"]
                if solution["status"] == "optimal":
                    objective = before["solution"]["objective"]
                    assert solution["objective"] == pytest.approx(objective, rel=1e-4, abs=1e-4)


@pytest.mark.no_solver
@pytest.mark.anyio
async def test_only_a_cap_that_the_operator_chose_evicts_what_the_release_stored(tmp_path):
    with tarfile.open(FOLDERS / "0.1.0-a5cb73d.tar.gz") as stored:
        stored.extractall(tmp_path, filter="data")
    records = json.loads((tmp_path / "records.json").read_text())
    inherited = {record["finished"]["id"] for record in records}
    inherited |= {record["queued"] for record in records}

    async def kept():
        await store.sweep()
        return {job.id for job in (await store.page("", 1000)).jobs}

    with embedded_valkey(tmp_path) as valkey, connection.connect(valkey.url) as redis:
        async with JobStore(valkey.url, Limits(default_store_bytes=10_000)) as store:
            for record in records:
                assert (await store.get("", record["queued"])).ahead == 0
                claim_next(redis, "cpu").finish(answer())
            for _ in range(20):
                await submit(store)
                claim_next(redis).finish(answer())
            assert inherited < await kept()
            assert len(await kept() - inherited) < 10
            usage = (await store.overview()).store
            assert usage.used_bytes - 10_000 <= usage.inherited_bytes < usage.used_bytes
            assert set(redis.keys("rq:job:*")) == set(redis.keys("rq:job:coneserve-*"))

            limit(store, store_bytes=usage.used_bytes - 1)
            assert inherited - await kept() == {records[0]["finished"]["id"]}


def write_folder(name):
    """One finished and one queued job of each problem."""
    problems = [example["value"]["problem"] for example in EXAMPLES.values()] + MORE_PROBLEMS
    records = [{"problem": problem} for problem in problems]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with serve(folder, env=KEPT_FOR_GOOD, ready=False) as server, Api(server.url) as api:
            for number, record in enumerate(records):
                job = record["finished"] = api.result(post(api, number, record["problem"]))
                record["trace"] = api.get(f"/jobs/{job['id']}/trace").json()["points"]
        with serve(folder, "--workers", 0, ready=False) as server, Api(server.url) as api:
            for number, record in enumerate(records, len(records)):
                record["queued"] = post(api, number, record["problem"])
        (folder / "records.json").write_text(json.dumps(records))
        with tarfile.open(FOLDERS / f"{name}.tar.gz", "w:gz") as archive:
            for part in ("appendonlydir", "records.json"):
                archive.add(folder / part, part)


if __name__ == "__main__":
    write_folder(*sys.argv[1:])
