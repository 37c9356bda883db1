"""Any password works or is refused by name, and none is ever shown."""

import os
import random
import subprocess
import sys
import traceback
from urllib.parse import quote

import pytest
from typer.testing import CliRunner

from app.cli import cli
from tests.support.outside_redis import OutsideRedis, free_port
from workers import connection, probe, redis_url
from workers.errors import StartupError, UnavailableError
from workers.lease import WorkerStore

pytestmark = pytest.mark.no_solver

MARK = "hunter2"
PASSWORDS = [
    *(f"{MARK}{sign}{MARK}" for sign in [*"/@#?%: []&=+,;'\"\\\n", "é☃", "%zz", "://", "@/", "℀"]),
    f"6379/{MARK}",
    f"12#{MARK}",
    f"{MARK}@host:1/0?{MARK}=1",
    f"[{MARK}]",
    f"@{MARK}@",
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with OutsideRedis(tmp_path_factory.mktemp("redis")) as running:
        yield running


def failure(url, kind=UnavailableError):
    """The message of the error that using the URL gives. Its whole traceback holds no secret."""
    with pytest.raises(kind) as caught, connection.connect(url) as client:
        WorkerStore(client, "worker", "cpu").register(ready=True, busy=False)
    assert MARK not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


@pytest.mark.parametrize("password", PASSWORDS)
def test_a_password_works_with_or_without_escapes(server, password):
    server.admin.execute_command("ACL SETUSER", "me", "reset", "on", "+@all", f">{password}")
    address, escaped = f"127.0.0.1:{server.port}", quote(password, safe="")
    for url in (
        f"redis://me:{password}@{address}/1",
        f"redis://me:{escaped}@{address}",
        f"redis://{address}?username=me&password={escaped}",
    ):
        with connection.connect(url) as client:
            assert client.acl_whoami() == "me"
            shown = client, client.connection_pool.make_connection(), redis_url.parse(url)
            assert MARK not in repr((*shown, connection.connect_async(url)))
    assert "user name or password" in failure(f"redis://me:{password}!@{address}")


def test_random_passwords_are_read_whole_or_refused():
    chance = random.Random(0)
    pieces = [*"/@#?: []&=,.1é", "%z", "db=", MARK]
    for _ in range(3000):
        password = "".join(chance.choices(pieces, k=chance.randint(1, 7)))
        for url in ("redis://:{}@h:1/2", "sentinel://u:{}@h,[::1]:2/jobs", "unix://:{}@/run/s"):
            if url.startswith("unix") and "@/" in password:
                continue
            assert redis_url.parse(url.format(password)).options["password"] == password.encode()


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"{MARK}@host", "must start with redis://"),
        (f"{MARK}://host", "must start with redis://"),
        (f"redis://user:{MARK}", "HOST:PORT"),
        (f"redis://:{MARK}/{MARK}", "percent-encode"),
        (f"redis://:{MARK}@host:99999", "below 65536"),
        (f"redis://:{MARK}@[::1", "HOST:PORT"),
        (f"redis://:{MARK}@a..b", "HOST:PORT"),
        (f"redis://:{MARK}@one:1,two:2", "HOST:PORT"),
        (f"redis://host?password=a&{MARK}", "percent-encode"),
        (f"redis://host?password=a&{MARK}=b", "percent-encode"),
        (f"redis://host?db={MARK}", "db has an invalid value"),
        ("redis://host?replicas=-1", "replicas has an invalid value"),
        (f"redis+sentinel://:{MARK}@host", "/SERVICE"),
        (f"redis+sentinel://host/jobs/{MARK}", "/SERVICE/DB"),
        (f"unix://:a@/{MARK}@/run/redis.sock", "unclear where the password ends"),
        (f"unix://:{MARK}@redis.sock", "whole path"),
    ],
)
def test_a_malformed_url_is_explained_and_not_quoted(url, cause):
    assert cause in failure(url, StartupError)


@pytest.mark.parametrize(
    ("url", "options"),
    [
        ("redis://", {"host": "localhost", "port": 6379}),
        ("REDIS://[::1]:7/3/\n", {"host": "::1", "port": 7, "db": 3}),
        ("valkey://h:7?password=a@b+c", {"host": "h", "port": 7, "password": b"a@b c"}),
        ("redis://:%ff%40@h:7/1?db=2", {"host": "h", "port": 7, "db": 2, "password": b"\xff@"}),
        ("rediss://h:7?ssl_cert_reqs=none", {"host": "h", "port": 7, "ssl_cert_reqs": "none"}),
        ("unix:///run/redis@1/a%20b?db=2&protocol=3", {"path": "/run/redis@1/a b", "db": 2}),
    ],
)
def test_well_formed_urls(url, options):
    assert redis_url.parse(url).options == options


@pytest.mark.parametrize("scheme", ["redis+sentinel", "redis-sentinel", "sentinel"])
def test_the_spellings_of_a_sentinel_url(scheme):
    url = redis_url.parse(f"{scheme}://a,b:2/jobs/3?sentinel_username=u&replicas=2")
    assert (url.sentinels, url.service, url.replicas) == ((("a", 26379), ("b", 2)), "jobs", 2)
    assert (url.options, url.sentinel_credentials) == ({"db": 3}, {"username": b"u"})


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ("~* +@all -@scripting", "no permission for the command EVALSHA"),
        ("~* +@all -time", "no permission for the command TIME"),
        ("~other:* +@all", "no permission for a key"),
    ],
)
def test_a_missing_permission_is_named(server, rules, cause):
    server.admin.execute_command("ACL SETUSER", "me", "reset", "on", f">{MARK}", *rules.split())
    assert cause in failure(f"redis://me:{MARK}@127.0.0.1:{server.port}")


def test_other_refusals_are_named(server):
    assert "or needs one" in failure(f"redis://127.0.0.1:{server.port}")
    assert "no database" in failure(f"{server.url}/99")


def test_a_server_that_quotes_the_password_back(tmp_path):
    with OutsideRedis(tmp_path, "--rename-command", "AUTH", "", password="") as server:
        assert "user name or password" in failure(f"redis://:{MARK}@127.0.0.1:{server.port}")


def test_the_probe_gives_one_line_for_every_failure(server, monkeypatch):
    def line(url):
        monkeypatch.setenv(connection.URL_VARIABLE, url)
        message = probe.main()
        assert MARK not in message
        assert "\n" not in message
        return message

    server.admin.flushall()
    assert "is not set" in line("")
    assert "is not valid" in line(f"redis://:{MARK}/")
    assert "cannot be reached" in line(f"redis://:{MARK}/@127.0.0.1:{free_port()}")
    assert "password" in line(f"redis://:{MARK}@127.0.0.1:{server.port}")
    assert "no worker on" in line(server.url)
    server.admin.hset("coneserve:workers", "odd", '{"deadline": "9e18", "queue": "cpu"}')
    assert "cannot be read" in line(server.url)
    server.admin.set("coneserve:format", 99)
    assert "format 99" in line(server.url)


def test_the_probe_without_its_variable():
    env = {name: value for name, value in os.environ.items() if name != connection.URL_VARIABLE}
    ended = subprocess.run([sys.executable, "-m", "workers.probe"], env=env, capture_output=True)
    assert (ended.returncode, ended.stderr.count(b"\n")) == (1, 1)
    assert b"CONESERVE_REDIS_URL is not set" in ended.stderr


@pytest.mark.parametrize(
    "words",
    [
        ["serve", "--help"],
        ["worker", "--help"],
        ["solve", "--help"],
        ["serve", f"redis://:{MARK}@host"],
        ["worker", "--redis-url", "redis://:not", f"quoted-{MARK}@host"],
        ["serve", "--api-keys", MARK],
        [f"redis://:{MARK}@host"],
    ],
)
def test_help_and_usage_errors_show_no_secret(words):
    names = "REDIS_URL", "API_KEYS", "API_KEY"
    ended = CliRunner().invoke(cli, words, env={f"CONESERVE_{name}": MARK for name in names})
    assert ended.exit_code == (0 if "--help" in words else 2)
    assert "Usage" in ended.output
    assert MARK not in ended.output
