"""Reads a Redis URL. No error quotes any of it, since a mistake can put a password anywhere.

    redis[s]://[user:password@]host:port[/db][?options]
    redis[s]+sentinel://[user:password@]host:port,host:port/service[/db][?options]
    unix://[user:password@]/path[?options]

The credentials end at the first `@` that a valid address follows. A well-formed URL therefore
means what RFC 3986 says, and a password may hold `/`, `@`, `#` or `?` unescaped.
"""

import inspect
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import unquote, unquote_plus, unquote_to_bytes

import redis
import redis.asyncio
from redis.connection import URL_QUERY_ARGUMENT_PARSERS

from workers.errors import StartupError

Address = tuple[str, int]

ENCODING_ADVICE = "percent-encode a password's special characters, such as @ as %40 and % as %25"

_SCHEME = re.compile(
    r"(?P<unix>unix)|(?:redis|valkey)(?P<tls>s)?(?P<sentinel>[+-]sentinel)?|(?P<bare>sentinel)"
)
_HOST = re.compile(r"(?:\[(?P<ip>[\w:.%]+)\]|(?P<name>[\w.%-]*))(?::(?P<port>[0-9]{0,5}))?")
_PORT, _SENTINEL_PORT = 6379, 26379

# Options that change how replies are read or how long a call may take. The store sets these itself.
_IGNORED = {
    "decode_responses", "encoding", "encoding_errors", "health_check_interval", "legacy_responses",
    "protocol", "retry_on_error", "retry_on_timeout", "socket_connect_timeout", "socket_timeout",
    "timeout",
}  # fmt: skip
_COMMON = {
    "client_name", "db", "lib_name", "lib_version", "max_connections", "password", "replicas",
    "socket_read_size", "username",
}  # fmt: skip
_TCP = {"host", "port", "socket_keepalive"}
_TLS = {
    name
    for name in inspect.signature(redis.asyncio.SSLConnection).parameters
    if name.startswith("ssl_") and name in inspect.signature(redis.SSLConnection).parameters
}
_SENTINEL = {"sentinel_username", "sentinel_password"}


@dataclass(frozen=True)
class RedisUrl:
    """Where Redis is, and how to speak to it."""

    tls: bool = False
    sentinels: tuple[Address, ...] = ()
    service: str = ""
    """The name under which the Sentinels know the primary."""
    replicas: int | None = None
    """How many replicas must hold a job before the API speaks of it. None if it is not given."""
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    """The arguments of redis-py's connection."""
    sentinel_credentials: dict[str, Any] = field(default_factory=dict, repr=False)


class _Invalid(Exception):
    """The text after an `@` is not an address. The message says which part is wrong."""


def parse(url: str) -> RedisUrl:
    """Raises `StartupError` if the URL is malformed."""
    name, separator, rest = url.strip().partition("://")
    scheme = _SCHEME.fullmatch(name.lower())
    if not (scheme and separator):
        raise StartupError(
            "the Redis URL is not valid: it must start with redis://, rediss://, unix://, "
            "redis+sentinel:// or rediss+sentinel://"
        )
    for start in (0, *(sign.end() for sign in re.finditer("@", rest))):
        try:
            address = _read_address(scheme, rest[start:])
        except _Invalid as error:
            fault = str(error)
            continue
        if start and "@/" in rest[start:].partition("?")[0]:
            fault = "it is unclear where the password ends"
            break
        user, _, password = rest[:start].removesuffix("@").partition(":")
        given = {"username": user, "password": password}
        credentials = {name: _as_bytes(text) for name, text in given.items() if text}
        return replace(address, options=address.options | credentials)
    raise StartupError(f"the Redis URL is not valid: {fault}; {ENCODING_ADVICE}")


def _read_address(scheme: re.Match[str], text: str) -> RedisUrl:
    """The URL whose part after the credentials is `text`."""
    location, _, query = text.partition("?")
    hosts, slash, path = location.partition("/")
    tls, sentinel = bool(scheme["tls"]), bool(scheme["sentinel"] or scheme["bare"])
    sentinels, service = list[Address](), ""
    known = _COMMON | (_TLS if tls else set())
    place: dict[str, Any]
    if scheme["unix"]:
        if hosts not in ("", "localhost") or not path:
            raise _Invalid("expected the socket's whole path, as in unix:///run/redis.sock")
        place = {"path": unquote(slash + path)}
    elif "@" in path:
        raise _Invalid("its path holds an @")
    elif sentinel:
        sentinels = [_read_host(host, _SENTINEL_PORT) for host in hosts.split(",")]
        service, _, database = path.removesuffix("/").partition("/")
        if not service or not re.fullmatch("[0-9]{0,9}", database):
            raise _Invalid("expected /SERVICE or /SERVICE/DB after the Sentinels' addresses")
        place, known = {"db": int(database or 0)}, known | _TCP | _SENTINEL
    else:
        place = dict(zip(("host", "port"), _read_host(hosts, _PORT), strict=True))
        known |= _TCP
        with suppress(ValueError):  # redis-py too ignores a path that is not a number
            place["db"] = int(path.replace("/", ""))
    options = place | _read_options(query, known)
    credentials = {
        name.removeprefix("sentinel_"): options.pop(name) for name in _SENTINEL & options.keys()
    }
    replicas = options.pop("replicas", None)
    return RedisUrl(tls, tuple(sentinels), unquote(service), replicas, options, credentials)


def _read_host(text: str, default_port: int) -> Address:
    if (host := _HOST.fullmatch(text)) and (port := int(host["port"] or default_port)) < 2**16:
        name = unquote(host["ip"] or host["name"]) or "localhost"
        with suppress(UnicodeError):
            name.encode("idna")  # as the socket will, which refuses an empty or overlong label
            return name, port
    raise _Invalid("expected HOST:PORT after the credentials, with a port below 65536")


def _read_options(query: str, known: set[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, equals, text = pair.partition("=")
        if not equals or name not in known | _IGNORED:
            raise _Invalid(f"an option is not NAME=VALUE with one of {', '.join(sorted(known))}")
        if text and name in known:
            try:
                options.setdefault(name, _read_value(name, text))
            except (TypeError, ValueError):
                raise _Invalid(f"the option {name} has an invalid value") from None
    return options


def _read_value(name: str, text: str) -> Any:
    if name.removeprefix("sentinel_") in ("username", "password"):
        return _as_bytes(text.replace("+", " "))
    if name in ("replicas", "port", "max_connections"):
        if not re.fullmatch("[0-9]{1,5}", text):
            raise ValueError
        return int(text)
    convert: Any = URL_QUERY_ARGUMENT_PARSERS.get(name, str)
    return convert(unquote_plus(text))


def _as_bytes(text: str) -> bytes:
    """A credential without its escapes. Redis takes any bytes, so it need not be UTF-8."""
    return unquote_to_bytes(text.encode(errors="surrogateescape"))
