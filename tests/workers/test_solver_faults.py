"""What a worker makes of a solver process that is slow, stuck or dying."""

import json
import signal

import pytest

from tests.support.server import serve, until
from tests.workers import helpers
from tests.workers.helpers import Api, assert_optimal, sabotage


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    exercises = "halpern:raise_error barrier:crash"
    env = sabotage(folder / "brake", exercises)
    with serve(folder / "data", "--no-quick-lane", env=env) as running:
        yield running


@pytest.fixture
def api(server):
    with Api(server.url) as client:
        yield client
        assert_optimal(client.solve())  # whatever happened, the next job succeeds


def test_a_failing_warm_up_is_logged_and_survived(server, api):
    entries = [json.loads(line) for line in server.log().splitlines() if line.startswith("{")]
    assert {e.get("method") for e in entries if e["level"] == "error"} == {"halpern", "barrier"}


@pytest.mark.parametrize("status", ["cancelled", "time_limit"])
def test_a_stopped_job_keeps_its_best_point_and_its_process(server, api, status):
    solver = server.part("solver")
    job_id = api.start_slow(time_limit=2 if status == "time_limit" else 300)
    if status == "cancelled":
        api.post(f"/jobs/{job_id}/cancel")
    solution = api.result(job_id)["solution"]
    assert (solution["status"], len(solution["x"])) == (status, 40)
    assert solution["iterations"] > 0
    assert server.part("solver") == solver


def test_deleting_a_running_job_frees_the_worker(api):
    job_id = api.start_slow()
    assert api.delete(f"/jobs/{job_id}").status_code == 204
    assert_optimal(api.solve())
    assert api.get(f"/jobs/{job_id}").status_code == 404


@pytest.mark.parametrize("status", ["cancelled", "time_limit"])
def test_a_stuck_solver_is_killed_and_the_job_still_gets_a_solution(api, status):
    job_id = api.submit(seed=helpers.HANG, time_limit=0.1 if status == "time_limit" else 300)
    if status == "cancelled":
        until(lambda: api.job(job_id)["started_at"])
        api.post(f"/jobs/{job_id}/cancel")
    job = api.result(job_id)
    assert job["state"] == ("finished" if status == "time_limit" else "cancelled")
    assert (job["solution"]["status"], job["solution"]["x"]) == (status, [0, 0])
    assert "killed" in job["solution"]["warnings"][0]


def test_compiling_is_no_hang_costs_no_time_and_is_reported(server, api):
    solver = server.part("solver")
    job = api.solve(seed=helpers.COMPILE, time_limit=0.5)
    assert_optimal(job)
    assert ["not yet compiled" in warning for warning in job["solution"]["warnings"]] == [True]
    assert server.part("solver") == solver


@pytest.mark.parametrize(
    ("seed", "reason"),
    [(helpers.RAISE, "ZeroDivisionError: sabotaged"), (helpers.OUT_OF_MEMORY, "out of memory")],
)
def test_an_exception_fails_the_job_at_once(server, api, seed, reason):
    job = api.solve(seed=seed)
    assert (job["state"], job["attempts"]) == ("failed", 1)
    assert reason in job["error"]
    until(lambda: f'"message": "job failed", "job_id": "{job["id"]}"' in server.log())


def test_a_problem_that_crashes_the_solver_fails_with_the_reason(api):
    job = api.solve(seed=helpers.CRASH)
    assert (job["state"], job["attempts"]) == ("failed", 5)
    assert f"signal {signal.SIGSEGV.value} (Segmentation fault" in job["error"]
