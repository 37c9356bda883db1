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
