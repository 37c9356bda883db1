import os
import signal

import pytest
from typer.testing import CliRunner

from app.cli import cli


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    """`coneserve` with these arguments in this process, in an empty folder, at the test server."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("CONESERVE_")]:
        monkeypatch.delenv(name)

    def invoke(*arguments, stdin=None, **variables):
        env = {"CONESERVE_URL": server.url} | variables
        words = list(map(str, arguments))
        return CliRunner().invoke(cli, words, input=stdin, env=env, catch_exceptions=False)

    handler = signal.getsignal(signal.SIGTERM)
    yield invoke
    signal.signal(signal.SIGTERM, handler)
