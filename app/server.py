"""The application under uvicorn."""

import os
import socket

import uvicorn
from fastapi import FastAPI

from app.launcher import SETTINGS_VARIABLE
from app.main import create_app
from app.settings import Settings
from workers import logs

_SHUTDOWN_SECONDS = 3  # for requests in flight; well below the launcher's wait before it kills


class Server(uvicorn.Server):
    def __init__(self, api: FastAPI) -> None:
        config = uvicorn.Config(
            api,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=75,  # above the idle time after which clients and proxies let go
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        super().__init__(config)
        self._api = api

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Requests that wait for a job get it as it stands, instead of being cut off."""
        self._api.state.store.release_waiters()
        await super().shutdown(sockets)


def from_environment() -> Server:
    """The server for the settings that the launcher has passed."""
    settings = Settings.model_validate_json(os.environ.pop(SETTINGS_VARIABLE))
    logs.configure("api", settings.log_level)
    return Server(create_app(settings))
