"""What the client does when the way to the server fails."""

import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import numpy as np
import pytest
import scipy.sparse as sp

import coneserve
from tests.sdk.samples import TINY, TRANSPORT
from tests.support.server import serve
from tests.workers.helpers import sabotage

LOSE_REPLY = "lose the reply"


class Relay(BaseHTTPRequestHandler):
    """Passes requests on to the real server, after spoiling one for each of `server.faults`."""

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.seen.append((self.headers, body))
        fault = self.server.faults.pop(0) if self.server.faults else None
        if isinstance(fault, int):
            return self.answer(fault, b"<html>not JSON</html>")
        headers = dict(self.headers)
        reply = self.server.upstream.request(self.command, self.path, content=body, headers=headers)
        return None if fault == LOSE_REPLY else self.answer(reply.status_code, reply.content)

    do_POST = do_GET

    def answer(self, status, content):
        self.send_response(status)
        self.send_header("Retry-After", "1" if status == 429 else "soon")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def relay(server):
    with (
        HTTPServer(("127.0.0.1", 0), Relay) as relay,
        httpx.Client(base_url=server.url, trust_env=False, timeout=60) as relay.upstream,
    ):
        relay.faults, relay.seen, relay.url = [], [], f"http://127.0.0.1:{relay.server_port}"
        threading.Thread(target=relay.serve_forever, args=[0.01]).start()
        yield relay
        relay.shutdown()


@pytest.mark.parametrize("problem", [TINY, coneserve.from_file(TRANSPORT)])
def test_a_lost_reply_makes_no_second_job(relay, client, problem):
    before = client.submit(TINY).id
    relay.faults += [LOSE_REPLY, 502, LOSE_REPLY]
    with coneserve.Client(relay.url) as flaky:
        solution = flaky.solve(problem)
    assert solution.solved
    assert [job.id for job in client.jobs(2)] == [solution.job_id, before]


def test_retry_after_is_obeyed(relay):
    relay.faults += [429]
    started = time.monotonic()
    with coneserve.Client(relay.url) as client:
        assert client.methods()
    assert time.monotonic() - started >= 1


def test_giving_up_names_the_job_to_resume(relay):
    with coneserve.Client(relay.url, retry_seconds=0.2) as client:
        job = client.submit(TINY)
        relay.faults += [503] * 100
        with pytest.raises(coneserve.UnavailableError) as outage:
            job.result()
        relay.faults.clear()
        assert client.job(outage.value.job_id).result().solved


@pytest.mark.parametrize("status", [200, 301, 404, 500])
def test_an_answer_from_something_else_is_not_retried(relay, status):
    relay.faults += [status]
    with (
        coneserve.Client(relay.url) as client,
        pytest.raises(coneserve.ServerError, match=str(status)),
    ):
        client.solve(TINY)
    assert len(relay.seen) == 1


def test_arrays_travel_in_binary_and_the_key_as_a_bearer(relay, monkeypatch):
    monkeypatch.setenv("CONESERVE_URL", relay.url)
    monkeypatch.setenv("CONESERVE_API_KEY", "sesame")
    with coneserve.Client() as client:
        client.submit(coneserve.lp(np.ones(2), sp.eye_array(2), np.ones(2)))
    headers, body = relay.seen[0]
    problem = json.loads(body)["problem"]
    assert headers["Authorization"] == "Bearer sesame"
    assert problem["c"] == {"dtype": "float64", "base64": "AAAAAAAA8D8AAAAAAADwPw=="}
    assert problem["A"]["data"] == problem["c"]


def test_a_closed_port_is_named_without_its_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with (
            coneserve.Client(f"http://me:secret@{address}", retry_seconds=0.1) as client,
            pytest.raises(coneserve.UnavailableError, match=f"cannot reach http://{address}: "),
        ):
            client.methods()


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "127.0.0.1:port", "127.0.0.1:99999"])
def test_a_malformed_url_is_refused_at_once(url):
    with pytest.raises(coneserve.InputError, match="URL"):
        coneserve.Client(url)


@pytest.mark.parametrize("password", ["hun/ter", "12/hunter", "hun?ter", "a@hun#ter", "hunter\t"])
def test_a_password_that_breaks_the_url_is_not_quoted(password):
    with pytest.raises(coneserve.InputError, match="URL") as refusal:
        coneserve.Client(f"http://me:{password}@127.0.0.1")
    assert "hun" not in str(refusal.value)


def test_waiting_outlasts_a_restart_of_the_server(tmp_path):
    no_warm_up = sabotage(tmp_path / "brake", env={"CONESERVE_API_KEYS": "clé"})
    settings = {"env": no_warm_up, "ready": False}
    with ThreadPoolExecutor(1) as thread:
        with serve(tmp_path, "--workers", 0, **settings) as first:
            with pytest.raises(coneserve.AuthenticationError):
                coneserve.Client(first.url, "wrong").jobs()
            waiting = thread.submit(coneserve.Client(first.url, "clé").submit(TINY).result, 200)
            first.stop()
        with serve(tmp_path, port=httpx.URL(first.url).port, **settings):
            assert waiting.result().objective == pytest.approx(10, abs=1e-4)
