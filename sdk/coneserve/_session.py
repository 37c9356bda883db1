"""What both clients hold: the server's address, the key and the connection pool."""

import os
import re
import ssl
from typing import ClassVar, Generic, TypeVar

import httpx

from coneserve._errors import InputError, shown
from coneserve._jobs import JobHandle
from coneserve._link import Link

Handle = TypeVar("Handle", bound=JobHandle)

_DEFAULT_URL = "http://127.0.0.1:8000"
_LOOPBACK = ("127.0.0.1", "::1", "localhost")
_STRAY_AT = re.compile(r".*?://[^/?#]*:[^/?#]*[/?#].*@", re.DOTALL)


class Session(Generic[Handle]):
    _http: ClassVar[type[httpx.Client | httpx.AsyncClient]]
    _handle: type[Handle]

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 60.0,
        retry_seconds: float = 60.0,
    ) -> None:
        """`url` and `api_key` default to `CONESERVE_URL` and `CONESERVE_API_KEY`.

        `timeout` bounds the silence on one request, not a solve. While the server is down or
        full, requests are repeated for `retry_seconds`.
        """
        address = _address(url or os.environ.get("CONESERVE_URL") or _DEFAULT_URL)
        key = (api_key or os.environ.get("CONESERVE_API_KEY", "")).strip()
        if not key.isprintable():
            raise InputError("the API key holds a control character")
        http = self._http(
            base_url=address,
            headers={b"Authorization": f"Bearer {key}".encode()} if key else None,
            trust_env=address.host not in _LOOPBACK,  # a proxy cannot reach this machine's server
            # Loading the certificates takes as long as ten small solves, and plain HTTP needs none.
            verify=address.scheme == "https" or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
        )
        self._link = Link(http, timeout, retry_seconds)

    @property
    def url(self) -> str:
        return shown(self._link.http.base_url)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.url}>"


def _address(url: str) -> httpx.URL:
    url = url if "://" in url else f"http://{url}"
    if _STRAY_AT.match(url):
        raise InputError(
            "the server's URL has an @ after its host; percent-encode the /, ? or # in its "
            "password, or else the @"
        )
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        cause = "" if "@" in url else f": {error}"  # it may quote a password
        raise InputError(f"the server's URL is malformed{cause}") from None
    if address.scheme not in ("http", "https") or not address.host or (address.port or 0) > 65535:
        raise InputError(
            f"the server's URL is {shown(address)!r}; expected one like {_DEFAULT_URL}"
        )
    return address
