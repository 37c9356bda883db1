"""One log line for each outage of the store, however many calls fail during it."""

import logging

from workers.errors import StoreError

log = logging.getLogger(__name__)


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
