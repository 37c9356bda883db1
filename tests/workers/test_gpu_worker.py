"""A real GPU worker, on the test double of the device."""

from types import SimpleNamespace

import pytest

from tests.app.api.helpers import CONIC, QP
from tests.support.device import double_environment
from tests.support.server import command, serve, until
from tests.workers.helpers import LONG, LONG_OPTIMUM, Api, assert_optimal, sabotage
from workers.embedded import embedded_valkey


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One API and one GPU worker. LONG counts as a large problem, and TINY as a small one."""
    folder = tmp_path_factory.mktemp("gpu")
    faults = folder / "faults"
    env = sabotage(folder / "brake", env=double_environment(faults=faults))
    threshold = {"CONESERVE_GPU_THRESHOLD": 500}
    with (
        embedded_valkey(folder / "valkey") as valkey,
        command("worker", "--redis-url", valkey.url, "--device", "cuda", env=env) as worker,
        serve(folder, "--redis-url", valkey.url, "--workers", 0, env=threshold) as server,
        Api(server.url) as api,
    ):
        yield SimpleNamespace(api=api, worker=worker, faults=faults, env=env, url=valkey.url)


def gpu_solver(site):
    """The worker's other solver process is the quick lane's, on the CPU."""
    return until(lambda: [p for p in site.worker.parts("solver") if "cuda:0" in p.cmdline()])[0]


def test_ready_lists_the_device(site):
    assert [w["device"] for w in site.api.get("/ready").json()["workers"]] == ["cuda:0"]


def test_one_process_serves_every_device_choice(site):
    solver = gpu_solver(site)
    jobs = [site.api.solve(device=device) for device in ("cuda", "cpu", "auto")]
    for job in jobs:
        assert_optimal(job)
    jobs.append(site.api.solve(LONG, max_iterations=10))
    assert [job["solution"]["device"] for job in jobs] == ["cuda", "cpu", "cpu", "cuda"]
    assert gpu_solver(site) == solver


@pytest.mark.parametrize(("problem", "optimum"), [(QP, -7), (CONIC, 5)], ids=["qp", "conic"])
def test_quadratic_and_conic_programs_run_on_the_device_that_was_asked_for(site, problem, optimum):
    for device in ("cuda", "cpu"):
        job = site.api.solve(problem, method="auto", device=device)
        assert_optimal(job, optimum)
        assert job["solution"]["device"] == device


def test_out_of_device_memory_is_a_clear_failure_or_an_announced_cpu_run(site):
    solver = gpu_solver(site)
    site.faults.write_text("memory")
    job = site.api.solve(LONG, device="cuda")
    assert (job["state"], job["attempts"]) == ("failed", 1)
    assert "GPU ran out of memory" in job["error"]

    site.faults.write_text("memory")
    job = site.api.solve(LONG)
    assert_optimal(job, LONG_OPTIMUM)
    assert job["solution"]["device"] == "cpu"
    assert "GPU ran out of memory" in job["solution"]["warnings"][-1]
    assert gpu_solver(site) == solver


def test_a_cuda_error_replaces_the_solver_process(site):
    solver = gpu_solver(site)
    site.faults.write_text("fault")
    job = site.api.solve(LONG, device="cuda")
    assert_optimal(job, LONG_OPTIMUM)
    assert (job["attempts"], job["solution"]["device"]) == (2, "cuda")
    assert gpu_solver(site) != solver
    assert until(lambda: "device cuda:0 failed" in site.worker.log())


@pytest.mark.parametrize(("device", "fault"), [("cuda:1", None), ("cuda:0", "fault")])
def test_a_device_that_is_missing_or_fails_its_trial_takes_no_work(site, device, fault):
    if fault:
        site.faults.write_text(fault)
    with command("worker", "--redis-url", site.url, "--device", device, env=site.env) as worker:
        assert worker.process.wait(120) != 0
        assert f"device {device} cannot be used" in worker.log()
    assert len(site.api.get("/ready").json()["workers"]) == 1
