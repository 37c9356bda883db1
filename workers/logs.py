"""Logs as JSON lines on standard error, the same from every process."""

import json
import logging
import os
from datetime import UTC, datetime

LEVEL_VARIABLE = "CONESERVE_LOG_LEVEL"

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_ENCODER = json.JSONEncoder(default=str)


class JsonFormatter(logging.Formatter):
    """One line a record, whatever its text holds. Values passed as `extra` become fields."""

    def __init__(self, part: str) -> None:
        super().__init__()
        self._part = part

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "part": self._part,
            "pid": record.process,
            "message": record.getMessage(),
        }
        entry |= {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return _ENCODER.encode(entry)


def configure(part: str, level: str | None = None) -> None:
    """Send this process's logs and warnings to standard error, marked as from `part`."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(part))
    level = (level or os.environ.get(LEVEL_VARIABLE) or "info").upper()
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # No line shows its thread or its place in the source, so records need not look them up.
    logging.logThreads = logging.logMultiprocessing = False
    logging._srcfile = None
    # At the debug level, redis-py would log the arguments of failed commands.
    for library in ("redis", "rq", "rq.worker", "rq.job", "uvicorn", "numba"):
        logging.getLogger(library).setLevel(max(logging.WARNING, logging.root.level))
