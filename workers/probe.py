"""A worker container's health check: exits with 0 if the store lists a worker of this host."""

import json
import os
import socket
import sys

from workers import connection
from workers.errors import StartupError, StoreError
from workers.lease import WorkerStore


def main() -> str | None:
    """Return None if the check passes, and otherwise the one line to exit with."""
    if not (url := os.environ.get(connection.URL_VARIABLE)):
        return f"{connection.URL_VARIABLE} is not set; the check cannot see a --redis-url flag"
    host = socket.gethostname()
    try:
        with connection.connect(url) as client:
            workers = WorkerStore(client, host, "cpu").call("overview")[0]
        listed = any(json.loads(worker)["name"].startswith(f"{host}-") for worker in workers)
    except (StartupError, StoreError) as error:
        return str(error)
    except (AttributeError, LookupError, TypeError, ValueError):
        return "the job store's list of workers cannot be read"
    return None if listed else f"no worker on {host} is connected"


if __name__ == "__main__":
    sys.exit(main())
