"""Warns of settings under which someone else's Redis can lose accepted jobs."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import redis

from workers import connection, redis_url
from workers.redis_url import RedisUrl

_ASK_AGAIN_SECONDS = 1.0  # while Redis is not up yet; nothing waits for the answer
_SETTINGS = ("maxmemory-policy", "appendonly", "appendfsync", "no-appendfsync-on-rewrite")

log = logging.getLogger(__name__)


def warn_of_risks(url: str) -> threading.Thread:
    """Log each risk once, from a thread that waits for Redis to answer.

    Raises `StartupError` if the URL is malformed.
    """
    parsed, client = redis_url.parse(url), connection.connect(url)
    thread = threading.Thread(target=_warn, args=(client, parsed), daemon=True)
    thread.start()
    return thread


def _warn(client: redis.Redis, url: RedisUrl) -> None:
    with client:
        while True:
            with suppress(redis.RedisError, OSError):
                settings = _read_settings(client)
                break
            time.sleep(_ASK_AGAIN_SECONDS)
    for risk in _risks(settings, url):
        log.warning("%s", risk)
    if hidden := [name for name in _SETTINGS[:3] if name not in settings]:
        log.info("Redis does not show these settings, so check them: %s", ", ".join(hidden))


def _read_settings(client: redis.Redis) -> dict[str, Any]:
    """What Redis is willing to tell. Managed servers forbid CONFIG, and some ACLs INFO too."""
    settings: dict[Any, Any] = {}
    with suppress(redis.ResponseError):
        info = client.info()
        settings["replicas"] = info.get("connected_slaves")
        if "maxmemory_policy" in info:
            settings["maxmemory-policy"] = info["maxmemory_policy"]
        if "aof_enabled" in info:
            settings["appendonly"] = "yes" if info["aof_enabled"] else "no"
    with suppress(redis.ResponseError):
        for name in _SETTINGS:  # Redis 6 takes one name at a time
            settings |= client.config_get(name)
    return settings


def _risks(settings: dict[str, Any], url: RedisUrl) -> Iterator[str]:
    policy = settings.get("maxmemory-policy", "noeviction")
    if policy != "noeviction":
        victims = "uploads in progress" if policy.startswith("volatile") else "jobs and results"
        yield (
            f"Redis has maxmemory-policy {policy}, so it drops {victims} when it is full; "
            "set it to noeviction"
        )
    if settings.get("appendonly") == "no":
        yield (
            "Redis has appendonly no, so a restart loses every job since its last snapshot; "
            "set appendonly yes and appendfsync always"
        )
    elif (fsync := settings.get("appendfsync", "always")) != "always":
        yield (
            f"Redis has appendfsync {fsync}, so a power cut can lose the latest jobs; "
            "set it to always"
        )
    elif settings.get("no-appendfsync-on-rewrite") == "yes":
        yield (
            "Redis has no-appendfsync-on-rewrite yes, so a power cut during a rewrite can lose "
            "the latest jobs; set it to no"
        )
    if url.replicas is None and (url.sentinels or settings.get("replicas")):
        yield (
            "Redis replicates in the background, so a failover can lose the latest jobs; add "
            "?replicas=1 to the Redis URL to wait for a replica, or ?replicas=0 to accept the risk"
        )
