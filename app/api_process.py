"""The API process, as the launcher runs it: uvicorn on a socket that the launcher keeps open."""

import gc
import socket
import sys


def main(descriptor: str) -> None:
    gc.disable()  # collections took a seventh of the start, and imports leave little garbage
    from app import server

    api = server.from_environment()
    gc.freeze()  # later collections need not walk the objects of every imported module
    gc.enable()
    api.run([socket.socket(fileno=int(descriptor))])


if __name__ == "__main__":
    main(*sys.argv[1:])
