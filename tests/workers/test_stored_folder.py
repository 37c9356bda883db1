"""Data folders written by earlier versions must still open, with their jobs.

To add the folder of a new version: `python -m tests.workers.test_stored_folder`.
"""

import json
import tarfile
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

from benchmarks import soak_cases
from tests.support.server import serve
from tests.workers.helpers import Api

FOLDERS = Path(__file__).parent / "stored"
KEPT_FOR_GOOD = {"CONESERVE_RETENTION_SECONDS": 100 * 365 * 86_400}


def post(api, number, problem):
    reply = api.post("/solve", json={"problem": problem}, headers={"Idempotency-Key": str(number)})
    return reply.raise_for_status().json()["id"]


@pytest.mark.parametrize("archive", sorted(FOLDERS.iterdir()), ids=lambda path: path.name)
def test_a_stored_folder_opens(archive, tmp_path):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    records = json.loads((tmp_path / "records.json").read_text())
    with serve(tmp_path, ready=False) as server, Api(server.url) as api:
        for record in records:
            before, problem = record["finished"], record["problem"]
            assert api.job(before["id"]).items() >= before.items()
            assert api.get(f"/jobs/{before['id']}/trace").json()["points"] == record["trace"]

            warm = api.submit(problem, method="auto", warm_start=before["id"])
            for job_id in (record["queued"], warm):
                solution = api.result(job_id)["solution"]
                assert solution["status"] == before["solution"]["status"]
                if solution["status"] == "optimal":
                    objective = before["solution"]["objective"]
                    assert solution["objective"] == pytest.approx(objective, rel=1e-4, abs=1e-4)


def write_folder():
    """One finished and one queued job of each problem type."""
    cases = soak_cases.mixed(len(soak_cases.KINDS), seed=0)
    records = [{"problem": problem} for problem, _ in cases if problem.get("b") != [1, 2]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with serve(folder, env=KEPT_FOR_GOOD, ready=False) as server, Api(server.url) as api:
            for number, record in enumerate(records):
                job = record["finished"] = api.result(post(api, number, record["problem"]))
                record["trace"] = api.get(f"/jobs/{job['id']}/trace").json()["points"]
        with serve(folder, "--workers", 0, ready=False) as server, Api(server.url) as api:
            for number, record in enumerate(records, len(records)):
                record["queued"] = post(api, number, record["problem"])
        (folder / "records.json").write_text(json.dumps(records))
        with tarfile.open(FOLDERS / f"{version('coneserve')}.tar.gz", "w:gz") as archive:
            for part in ("appendonlydir", "records.json"):
                archive.add(folder / part, part)


if __name__ == "__main__":
    write_folder()
