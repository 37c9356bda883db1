"""Waiting out an outage of the store, with one log line however many calls fail during it."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from workers.connection import RETRY_SECONDS
from workers.errors import StoreError, UnavailableError

Result = TypeVar("Result")

log = logging.getLogger(__name__)


class Stopping(Exception):
    """The worker has been told to stop."""


class Outage:
    """`fields` are added to the log line."""

    def __init__(self, **fields: str) -> None:
        self.reason: str | None = None
        self._fields = fields

    def note(self, error: StoreError) -> None:
        """Log the error, unless the last call failed for the same reason."""
        if str(error) != self.reason:
            cause = {"cause": str(error.__cause__)}
            log.warning("%s; trying again", error, extra=self._fields | cause)
        self.reason = str(error)

    def end(self) -> None:
        self.reason = None


def retry(call: Callable[[], Result], stopping: Callable[[], bool], **fields: str) -> Result:
    """Repeat a call on the store for as long as an outage lasts, unless the worker must stop."""
    outage = Outage(**fields)
    while True:
        try:
            return call()
        except UnavailableError as error:
            outage.note(error)
        if stopping():
            raise Stopping
        time.sleep(RETRY_SECONDS)
