"""Starting the app, and leaving nothing behind."""

import os
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import closing
from pathlib import Path

import uvicorn

from trynext.app.folder import private_folder
from trynext.app.guards import LOOPBACK, Guards
from trynext.app.limits import Limits, Refused
from trynext.app.routes import application
from trynext.app.session import Session
from trynext.app.stored import Stored
from trynext.messages.errors import InputError
from trynext.runtime.files import at_home

_CHUNK_BYTES = 1 << 20


def serve(data: Path | None, policy: Path | None, port: int, open_browser: bool) -> None:
    """Runs until it is interrupted."""
    limits = Limits.from_environment()
    _unwind_on("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    with (
        _listener(port) as listener,
        private_folder() as folder,
        closing(Session(folder, limits)) as session,
    ):
        try:
            if policy:
                session.take_policy(_copied(policy, session.folder))
            if data:
                session.take_data(_copied(data, session.folder))
        except Refused as refusal:
            raise InputError(str(refusal)) from None
        guards = Guards(application(session), listener.getsockname()[1], limits.seconds)
        server = _Server(guards, session)
        print(guards.address, flush=True)
        print("The app is at that address, for this computer only. Press Ctrl-C to end it.", file=sys.stderr)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=(guards.address_for_browser,), daemon=True).start()
        server.run([listener])


class _Server(uvicorn.Server):
    def __init__(self, app: Guards, session: Session) -> None:
        # Uvicorn's log would show the addresses, and with them the token.
        config = uvicorn.Config(
            app,
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_level="critical",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        super().__init__(config)
        self._session = session

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # First, since Uvicorn waits for the requests, and they wait for the workers.
        self._session.close()
        await super().shutdown(sockets)


def _listener(port: int) -> socket.socket:
    # Unless the protocol is named, asyncio leaves Nagle's algorithm on, and each answer waits 40 ms.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((LOOPBACK, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise InputError(f"Cannot use port {port}: {error.strerror}. Give --port 0 to take a free one.") from error
    return listener


def _copied(path: Path, folder: Path) -> Stored:
    """A copy, so that the steps agree with each other even if the file changes."""
    file = Stored.new(folder, str(path))
    try:
        with at_home(path).open("rb") as stream, file.writer() as write:
            while chunk := stream.read(_CHUNK_BYTES):
                write(chunk)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return file


def _unwind_on(*names: str) -> None:
    """By default these signals end Python at once, which would leave the uploads on the disk."""
    for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _leave)


def _leave(number: int, frame: object) -> None:
    # While Uvicorn runs, it takes SIGTERM, shuts down in good order, and then raises it again.
    if signal.getsignal(signal.SIGTERM) not in (_leave, signal.SIG_IGN):
        signal.raise_signal(signal.SIGTERM)
    else:
        sys.exit(128 + number)
