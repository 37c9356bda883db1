import json
import logging
import socket
import subprocess
import sys

import psutil
import pytest

from app.launcher import temporary_server
from tests.support.server import command, is_alive, serve, until
from tests.workers.helpers import Api, assert_optimal, sabotage
from workers.embedded import embedded_valkey
from workers.errors import StartupError
from workers.logs import JsonFormatter


def test_the_printed_curl_line_works_from_an_awkward_place(tmp_path, brake):
    """A long path with odd characters, in a folder with packages that are named as ours."""
    for package in ("app", "workers"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("raise SystemExit('shadowed')")
    keys = {"CONESERVE_API_KEYS": "first-secret,second-secret"}
    data = tmp_path / ("a 100% long #näme? " * 6)
    with serve(data, env=sabotage(brake, env=keys), cwd=tmp_path) as server:
        curl = next(line for line in server.log().splitlines() if line.startswith("curl "))
        reply = subprocess.run(curl, shell=True, env=keys, capture_output=True, check=True)
        assert_optimal(json.loads(reply.stdout))
        assert "secret" not in server.log()
        assert "first-secret" not in str(server.part("solver").environ())
        for part in ("api", "worker") if sys.platform == "linux" else ():
            assert not any("numba" in area.path for area in server.part(part).memory_maps())


def refusal(*arguments):
    with command(*arguments) as running:
        assert running.process.wait(60) != 0
        assert "Traceback" not in running.log()
        return " ".join(running.log().split())


def test_a_folder_in_use_is_refused(tmp_path):
    with embedded_valkey(tmp_path / "a 100% #name?"):
        message = refusal("serve", "--port", 0, "--data-dir", tmp_path / "a 100% #name?")
    assert f"in use by another server (process {psutil.Process().pid})" in message


def test_a_port_in_use_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "already in use" in refusal("serve", "--port", port, "--data-dir", tmp_path)


def test_a_damaged_folder_is_refused_and_left_alone(tmp_path):
    manifest = tmp_path / "appendonlydir" / "appendonly.aof.manifest"
    manifest.parent.mkdir()
    manifest.write_text("nonsense\n")
    with pytest.raises(StartupError, match="Valkey did not start"), embedded_valkey(tmp_path):
        pass
    assert manifest.read_text() == "nonsense\n"


def test_the_temporary_server_is_quiet_and_leaves_nothing(capfd, monkeypatch, tmp_path):
    monkeypatch.setenv("CONESERVE_API_KEYS", "meant-for-another-server")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    before = set(psutil.Process().children(recursive=True))
    with temporary_server() as url, Api(url) as api:
        assert_optimal(api.solve())
        family = set(psutil.Process().children(recursive=True)) - before
    assert len(family) >= 4
    until(lambda: not any(map(is_alive, family)), seconds=5)
    assert list(tmp_path.iterdir()) == []
    assert capfd.readouterr() == ("", "")


def test_children_die_with_their_parent_without_help_from_the_kernel():
    program = (
        "from workers import processes; processes._prctl = None; "
        "child = processes.Child(['sleep', '600']); print(child.pid, flush=True); child.wait()"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    assert until(lambda: not is_alive(child), seconds=10)


def test_a_log_record_is_one_line_of_json():
    record = logging.makeLogRecord({"msg": 'two\n"lines"', "levelname": "INFO", "job_id": "abc"})
    line = JsonFormatter("worker").format(record)
    assert "\n" not in line
    expected = {"message": 'two\n"lines"', "level": "info", "part": "worker", "job_id": "abc"}
    assert json.loads(line).items() >= expected.items()
