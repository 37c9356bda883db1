"""The life of a job, route by route."""

import gzip
import json
import re

import numpy as np
import pytest

from tests.app.api.helpers import LP, packed, post, refusal, solution_in, solved


def test_a_small_problem_takes_one_call(api):
    response = post(api, LP, wait=30)
    solution, job = solution_in(response), response.json()
    assert response.headers["location"] == f"/jobs/{job['id']}"
    assert (job["problem_type"], job["method"], job["error"]) == ("lp", "auto", None)
    assert job["created_at"] <= job["started_at"] <= job["ended_at"]
    assert job["progress"]["objective"] == solution["objective"] == pytest.approx(10, abs=1e-4)
    assert api.get(f"/jobs/{job['id']}/solution").json() == solution


def test_submit_then_wait_then_read_the_trace(api):
    accepted = post(api, LP, method="halpern", trace_every=1)
    assert accepted.status_code == 202
    address = accepted.headers["location"]
    assert solution_in(api.get(address, params={"wait": 30}))["method"] == "halpern"
    trace = api.get(f"{address}/trace").json()
    assert {"iteration", "seconds", "objective", "primal"} <= trace["points"][-1].keys()
    later = api.get(f"{address}/trace", params={"after": trace["next"]}).json()
    assert later == {"points": [], "next": trace["next"]}


def test_a_wait_that_runs_out_answers_202(idle):
    response = post(idle, LP, wait=0.05)
    assert (response.status_code, response.json()["state"]) == (202, "queued")
    refusal(idle.get(response.headers["location"] + "/solution"), 409)


def test_cancel_and_delete(idle):
    address = post(idle, LP).headers["location"]
    for _ in range(2):
        assert idle.post(f"{address}/cancel").json()["state"] == "cancelled"
    assert idle.delete(address).status_code == 204
    refusal(idle.get(address), 404)
    refusal(idle.delete(address), 404)


def test_jobs_are_listed_newest_first_in_pages(idle):
    ids = [post(idle, LP).json()["id"] for _ in range(4)]
    first = idle.get("/jobs", params={"limit": 2}).json()
    second = idle.get("/jobs", params={"limit": 2, "cursor": first["next"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert all(re.fullmatch("[0-9a-f]{32}", job_id) for job_id in ids)


def test_an_idempotency_key_stands_for_one_request(idle):
    key = {"Idempotency-Key": "order 17"}
    assert post(idle, LP, headers=key).json()["id"] == post(idle, LP, headers=key).json()["id"]
    refusal(post(idle, LP | {"c": [1, 1]}, headers=key), 409)


def test_a_large_solution_is_fetched_apart(api):
    costs = np.random.default_rng(0).normal(size=60_000)
    response = post(api, {"type": "lp", "c": packed(costs), "upper": 1}, wait=60)
    assert "x" not in solution_in(response)
    assert not response.json()["solution_complete"]
    whole = api.get(response.headers["location"] + "/solution").json()
    np.testing.assert_allclose(whole["x"], costs < 0, atol=1e-4)


def test_warm_start_from_a_job_or_a_point(api):
    earlier = post(api, LP, wait=30).json()["id"]
    for start in (earlier, {"x": [3, 1], "y": packed([1])}):
        solution = solved(api, LP, warm_start=start, method="halpern")
        assert solution["objective"] == pytest.approx(10, abs=1e-4)
    larger = {"type": "lp", "c": [1, 1, 1]}
    assert "warm_start.x has 2 entries" in refusal(post(api, larger, warm_start=earlier))["detail"]
    assert "warm_start" in refusal(post(api, LP, warm_start="0" * 32), 404)["detail"]


@pytest.mark.parametrize(
    "headers", [{}, {"Content-Type": "application/x-www-form-urlencoded"}], ids=["none", "curl -d"]
)
def test_the_content_type_does_not_matter(idle, headers):
    assert post(idle, LP, headers=headers).status_code == 202


def test_a_gzip_body(api):
    body = gzip.compress(json.dumps({"problem": LP}).encode())
    headers = {"Content-Encoding": "gzip"}
    assert solution_in(api.post("/solve?wait=30", content=body, headers=headers))["x"]
    assert "cut short" in refusal(api.post("/solve", content=body[:-9], headers=headers))["detail"]
    refusal(api.post("/solve", content=body, headers={"Content-Encoding": "br"}), 415)


def test_cuda_without_a_gpu_worker_is_refused(api):
    assert "cuda" in refusal(post(api, LP, device="cuda"))["detail"]


@pytest.mark.parametrize(
    "query", ["wait=61", "wait=60.01", "wait=-1", "wait=nan", "wait=soon", "tolerance=0.1"]
)
def test_a_bad_query_is_refused(idle, query):
    document = refusal(idle.post(f"/solve?{query}", json={"problem": LP}))
    assert document["field"] == query.partition("=")[0]


def test_every_spelling_of_a_query_reaches_the_same_job(idle):
    """The first three take the route's short cut, and the others go through FastAPI."""
    headers = {b"Idempotency-Key": "é".encode("latin-1") * 255}
    queries = ["", "?wait=0", "?wait=0.01", "?wait=1e-2", "?wait=%30", "?wait=0&"]
    replies = [idle.post(f"/solve{q}", json={"problem": LP}, headers=headers) for q in queries]
    assert {reply.status_code for reply in replies} == {202}
    assert len({(reply.json()["id"], reply.headers["location"]) for reply in replies}) == 1


def test_a_long_idempotency_key_is_refused(idle):
    response = post(idle, LP, headers={"Idempotency-Key": "k" * 256})
    assert refusal(response)["field"] == "Idempotency-Key"


def test_unknown_routes_and_verbs_get_problem_documents(idle):
    refusal(idle.get("/nowhere"), 404)
    refusal(idle.get("/jobs/" + "x" * 5000), 404)
    assert refusal(idle.get("/solve"), 405)["detail"].startswith("GET /solve")
