"""`coneserve` as a process: its start, its temporary server, and signals."""

import json
import signal
import subprocess
import sys

import pytest

import coneserve
from tests.sdk import samples
from tests.support.server import command, is_alive, until


def test_help_loads_none_of_the_heavy_libraries():
    arguments = (sys.executable, "-X", "importtime", "-m", "app.cli", "solve", "--help")
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "httpx", "fastapi", "matplotlib"}


def test_without_a_url_a_temporary_server_solves_and_leaves_nothing(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("t")
    with command("solve", samples.TRANSPORT, "--json", "-q", env={"TMPDIR": scratch}) as solving:
        solving.part("solver")
        family = solving.family()
        assert solving.process.wait(300) == 0
        objective = json.loads(solving.log())["objective"]
    assert objective == pytest.approx(samples.TRANSPORT_COST, rel=1e-5)
    until(lambda: not any(map(is_alive, family)))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_the_job_and_keeps_its_best_point(server, tmp_path, number):
    file = samples.write_request(tmp_path / "p.json", samples.RANDOM_LP, **samples.ENDLESS)
    with (
        coneserve.Client(server.url) as client,
        command("solve", file, "--url", server.url, "-o", tmp_path / "best.json") as solving,
    ):
        until(lambda: [job for job in client.jobs(1) if job.info.progress and not job.ended])
        solving.process.send_signal(number)
        assert solving.process.wait(30) == 130
        assert "cancelled (the best point so far)" in solving.log()
        assert client.jobs(1)[0].state == "cancelled"
    assert len(json.loads((tmp_path / "best.json").read_text())["x"]) == 90
