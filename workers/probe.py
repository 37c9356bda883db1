"""A worker container's health check: exits with 0 if the store lists a worker of this host."""

import json
import os
import socket
import sys

from workers import connection
from workers.errors import StoreError
from workers.lease import WorkerStore


def main() -> str | None:
    """Return None if the check passes, and otherwise the message to exit with."""
    host = socket.gethostname()
    store = WorkerStore(connection.connect(os.environ[connection.URL_VARIABLE]), host, "cpu")
    try:
        workers = store.call("overview")[0]
    except StoreError as error:
        return str(error)
    if any(json.loads(worker)["name"].startswith(f"{host}-") for worker in workers):
        return None
    return f"no worker on {host} is connected"


if __name__ == "__main__":
    sys.exit(main())
