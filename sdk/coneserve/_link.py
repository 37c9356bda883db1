"""Requests and their retries, written once for blocking and for asynchronous callers.

A `Call` is a generator that does no I/O. It yields a request and is sent the response, or yields
a number of seconds to pause. `blocking` and `awaitable` turn one into a method that does the I/O.
"""

import asyncio
import random
import time
from collections.abc import Callable, Coroutine, Generator
from dataclasses import dataclass
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeAlias, TypeVar

import httpx

from coneserve._errors import ServerError, UnavailableError, from_response, shown, unexpected

Result = TypeVar("Result")
Call: TypeAlias = Generator[httpx.Request | float, Any, Result]

_CONNECT_SECONDS = 10.0  # allows for a few lost packets, but not the whole timeout on a dead host
_CLEANUP_SECONDS = 5.0  # for cancelling jobs after Ctrl-C, when the user is waiting to get out
_FIRST_CONTACT_SECONDS = 3.0
"""An address that has never answered is more likely wrong than restarting."""
# The backoff between retries, in seconds. It starts short, for a dropped connection, and doubles
# to spare a server that is down. The cap bounds how late its return is noticed.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 4.0


@dataclass
class Link:
    """The HTTP connection to one server, with its timeouts and its retry policy."""

    http: Any
    """An `httpx.Client` or an `httpx.AsyncClient`."""
    timeout: float
    retry_seconds: float
    reached: bool = False

    def request(
        self, method: str, path: str, extra_seconds: float = 0, **parts: Any
    ) -> httpx.Request:
        """A request that the server may take `extra_seconds` longer than usual to answer."""
        timeout = httpx.Timeout(
            self.timeout + extra_seconds, connect=min(self.timeout, _CONNECT_SECONDS)
        )
        request: httpx.Request = self.http.build_request(method, path, timeout=timeout, **parts)
        return request

    def fetch(self, method: str, path: str, **query: Any) -> Call[Any]:
        return self.send(self.request(method, path, query.get("wait", 0), params=query))

    def send(self, request: httpx.Request) -> Call[Any]:
        """Send the request, retrying while the server is unavailable, and return the reply's JSON.

        Every request is safe to repeat, because submissions carry an idempotency key.
        """
        pause, first_failure = _SHORTEST_PAUSE, None
        while True:
            asked_pause = 0.0
            try:
                response = yield request
            except httpx.RequestError as cause:
                reason = str(cause) or type(cause).__name__
                error: Exception = UnavailableError(
                    f"cannot reach {shown(self.http.base_url)}: {reason}"
                )
                self.reached |= not isinstance(cause, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                self.reached = True
                if response.is_success:
                    return _document(response)
                error = from_response(response)
                if not isinstance(error, UnavailableError):
                    raise error
                asked_pause = _retry_after(response)

            first_failure = first_failure or time.monotonic()
            retry_seconds = self.retry_seconds
            if not self.reached:
                retry_seconds = min(retry_seconds, _FIRST_CONTACT_SECONDS)
            left = first_failure + retry_seconds - time.monotonic()
            if left <= 0:
                raise error
            yield min(max(asked_pause, pause * random.uniform(0.5, 1)), left)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def try_once(self, request: httpx.Request) -> Call[Any]:
        """As `send`, but brief and without retries, for cleaning up after an interrupt."""
        request.extensions["timeout"] = httpx.Timeout(_CLEANUP_SECONDS).as_dict()
        return Link(self.http, self.timeout, retry_seconds=0).send(request)


def _document(response: httpx.Response) -> Any:
    try:
        return None if response.status_code == 204 else response.json()
    except ValueError:
        raise ServerError(unexpected(response)) from None


def _retry_after(response: httpx.Response) -> float:
    seconds = response.headers.get("retry-after", "")
    return float(seconds) if seconds.isdecimal() else 0.0


class Linked(Protocol):
    _link: Link


Owner = TypeVar("Owner", bound=Linked)
Arguments = ParamSpec("Arguments")


def blocking(
    function: Callable[Concatenate[Owner, Arguments], Call[Result]],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    @wraps(function)
    def method(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        call = function(self, *args, **kwargs)
        outcome: Any = None
        while not isinstance(step := _resume(call, outcome), StopIteration):
            try:
                send = self._link.http.send if isinstance(step, httpx.Request) else time.sleep
                outcome = send(step)
            except BaseException as error:
                outcome = error
        result: Result = step.value
        return result

    return method


def awaitable(
    function: Callable[Concatenate[Owner, Arguments], Call[Result]],
) -> Callable[Concatenate[Owner, Arguments], Coroutine[Any, Any, Result]]:
    @wraps(function)
    async def method(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        call = function(self, *args, **kwargs)
        outcome: Any = None
        while not isinstance(step := _resume(call, outcome), StopIteration):
            try:
                send = self._link.http.send if isinstance(step, httpx.Request) else asyncio.sleep
                outcome = await send(step)
            except BaseException as error:
                outcome = error
        result: Result = step.value
        return result

    return method


def _resume(call: Call[Any], outcome: Any) -> Any:
    """The call's next step. An interrupt goes into it like any error, so that it can clean up."""
    try:
        return call.throw(outcome) if isinstance(outcome, BaseException) else call.send(outcome)
    except StopIteration as end:
        return end
