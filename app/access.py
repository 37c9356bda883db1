"""Who may call: bearer keys, and the rules that keep web pages away from a server without them."""

import hashlib
import hmac
import ipaddress
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import urlsplit

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from app.errors import error_response
from app.faults import describe
from app.settings import Settings, limit_name


class Keys:
    """The bearer keys, kept as digests so that comparing takes the same time for any guess."""

    def __init__(self, keys: Iterable[SecretStr]) -> None:
        self._digests = [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]

    def owner(self, authorization: str) -> str:
        """Whose jobs a request with this header may see. Without keys, all share one owner."""
        if not self._digests:
            return ""
        scheme, _, key = authorization.partition(" ")
        if scheme.lower() != "bearer":
            raise _unauthorized("an API key is needed; send it as Authorization: Bearer KEY")
        digest = hashlib.sha256(key.strip().encode("latin-1")).digest()
        if not sum(hmac.compare_digest(digest, known) for known in self._digests):
            raise _unauthorized("the API key is not one of this server's")
        return digest.hex()


def _unauthorized(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class BrowserGuard:
    """Refuses what a foreign web page makes a browser send to a server without keys.

    Any page may post a form or plain text to 127.0.0.1, but the browser names it in `Origin`. A
    page that points its own domain at this machine (DNS rebinding) counts as the same origin, but
    then `Host` is that domain.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._origins = settings.cors_origins
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        self._open = settings.allow_unauthenticated
        self._is_own = lru_cache(maxsize=16)(self._is_own_name)  # a server has few names

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        reason = self._rejection_reason(Headers(scope=scope)) if scope["type"] == "http" else None
        await (error_response(403, reason) if reason else self._app)(scope, receive, send)

    def _rejection_reason(self, headers: Headers) -> str | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        # An open server is there for programs, which send no Origin, to reach by any name.
        if (origin is not None or not self._open) and not self._is_own(host):
            return (
                f"this server has no API keys, so it does not answer to the name {describe(host)}; "
                f"use its address, or add the name to {limit_name('allowed_hosts')}"
            )
        if origin is None or origin.partition("://")[2].lower() == host.lower():
            return None
        if origin in self._origins or "*" in self._origins:
            return None
        return (
            f"a web page at {describe(origin)} may not use this server; "
            f"to let it, add that origin to {limit_name('cors_origins')}"
        )

    def _is_own_name(self, host: str) -> bool:
        """Nobody can register an address, or a name without a dot such as `localhost`."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "." in name and name not in self._hosts and not name.endswith(".localhost"):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True
