"""The warnings about a Redis that can lose jobs."""

import logging

import pytest

from tests.support.outside_redis import OutsideRedis
from workers import durability
from workers.embedded import embedded_valkey

pytestmark = pytest.mark.no_solver

CARELESS = "--maxmemory-policy", "allkeys-lru", "--appendonly", "no"
NO_CONFIG = "--rename-command", "CONFIG", ""
NO_INFO = "--rename-command", "INFO", ""


@pytest.fixture
def logged(caplog):
    caplog.set_level(logging.INFO, durability.log.name)

    def logged(thread):
        thread.join(30)
        assert not thread.is_alive()
        return [f"{record.levelname}: {record.message}" for record in caplog.records]

    return logged


def assert_lines(lines, *expected):
    assert len(lines) == len(expected), lines
    for line, start in zip(lines, expected, strict=True):
        assert line.startswith(start)


EVICTS = "WARNING: Redis has maxmemory-policy allkeys-lru, so it drops jobs"
FORGETS = "WARNING: Redis has appendonly no"
HIDES = "INFO: Redis does not show these settings, so check them: "


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ((), []),
        (CARELESS, [EVICTS, FORGETS]),
        (CARELESS + NO_CONFIG, [EVICTS, FORGETS, HIDES + "appendfsync"]),
        (CARELESS + NO_INFO, [EVICTS, FORGETS]),
        (CARELESS + NO_CONFIG + NO_INFO, [HIDES + "maxmemory-policy, appendonly, appendfsync"]),
        (("--appendfsync", "everysec"), ["WARNING: Redis has appendfsync everysec"]),
        (("--no-appendfsync-on-rewrite", "yes"), ["WARNING: Redis has no-appendfsync"]),
        (("--maxmemory-policy", "volatile-lru"), ["WARNING: Redis has maxmemory-policy volatile"]),
    ],
)
def test_each_risk_is_logged_once(tmp_path, logged, flags, expected):
    with OutsideRedis(tmp_path, *flags) as server:
        assert_lines(logged(durability.warn_of_risks(server.url)), *expected)


def test_a_user_who_may_not_ask(tmp_path, logged):
    with OutsideRedis(tmp_path, *CARELESS) as server:
        server.admin.execute_command("ACL SETUSER me on >pw +@all -@dangerous")
        url = f"redis://me:pw@127.0.0.1:{server.port}"
        assert_lines(logged(durability.warn_of_risks(url)), HIDES)


def test_a_redis_that_starts_later_is_checked_then(tmp_path, logged, monkeypatch):
    monkeypatch.setattr(durability, "_ASK_AGAIN_SECONDS", 0.01)
    server = OutsideRedis(tmp_path, *CARELESS)
    thread = durability.warn_of_risks(server.url)
    with server:
        assert_lines(logged(thread), EVICTS, FORGETS)


def test_replicas_are_a_risk_until_the_url_decides(tmp_path, logged):
    with OutsideRedis(tmp_path / "a") as primary, OutsideRedis(tmp_path / "b") as replica:
        replica.follow(primary)
        for query in ("?replicas=0", "?replicas=1"):
            assert not logged(durability.warn_of_risks(primary.url + query))
        assert_lines(logged(durability.warn_of_risks(primary.url)), "WARNING: Redis replicates")


def test_the_embedded_valkey_has_no_risk(tmp_path, logged):
    with embedded_valkey(tmp_path) as valkey:
        assert not logged(durability.warn_of_risks(valkey.url))
