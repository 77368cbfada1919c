"""What every request must pass, and what every response carries."""

import asyncio
import json
import secrets
from collections.abc import Mapping

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trynext.app import faults
from trynext.app.limits import MOST_JSON_BYTES

LOOPBACK = "127.0.0.1"
# Scripts and styles, which are the same for everyone. A browser sends no token with a module's imports.
ASSETS = "/assets/"
# Uploads have the size limit of `read`.
UPLOADS = "/api/upload/"

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; "
        "frame-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def json_response(content: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """In ASCII, since users' text may hold half a surrogate pair, which UTF-8 cannot."""
    return Response(json.dumps(content), status, headers, "application/json")


class Guards:
    """The token travels in a header or an address. A cookie would also be sent to every other port of this machine."""

    def __init__(self, app: ASGIApp, port: int, seconds: float) -> None:
        self._app, self._seconds = app, seconds
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
        self._token = secrets.token_urlsafe(32)
        self._ticket: str | None = secrets.token_urlsafe(32)
        self.address = f"http://{LOOPBACK}:{port}/?token={self._token}"
        # Other users of the machine can see a browser's command line, so what it gets works only once.
        self.address_for_browser = f"http://{LOOPBACK}:{port}/?ticket={self._ticket}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            answer = self._answer_at_the_door(HTTPConnection(scope)) or self._app
            await answer(scope, self._limited(receive, scope["path"]), send_with_headers)
        except Exception as error:
            # The response is out already. Uvicorn would go on to log the error's message.
            faults.log(faults.trace_of(error))

    def _answer_at_the_door(self, request: HTTPConnection) -> Response | None:
        hosts, origins = request.headers.getlist("host"), request.headers.getlist("origin")
        if len(hosts) != 1 or hosts[0].lower() not in self._hosts:
            return json_response({"detail": f"The app answers only as {' or '.join(sorted(self._hosts))}."}, 403)
        if any(origin != f"http://{hosts[0].lower()}" for origin in origins):
            return json_response({"detail": "The app answers no other site's page."}, 403)
        path, is_get = request.scope["path"], request.scope["method"] == "GET"
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _matches(bearer.strip(), self._token):
            return None
        if is_get and (path.startswith(ASSETS) or _matches(request.query_params.get("token"), self._token)):
            return None
        if is_get and _matches(request.query_params.get("ticket"), self._ticket):
            self._ticket = None
            return RedirectResponse(f"/?token={self._token}", 303)
        challenge = {"WWW-Authenticate": "Bearer"}
        if path == "/":
            return PlainTextResponse(
                "Open the whole address that `trynext app` printed, with its token.", 401, challenge
            )
        return json_response({"detail": "The token is missing or wrong. `trynext app` prints it."}, 401, challenge)

    def _limited(self, receive: Receive, path: str) -> Receive:
        """A body must arrive in time, and is measured as it does."""
        deadline, size = asyncio.get_running_loop().time() + self._seconds, 0

        async def receive_within_limits() -> Message:
            nonlocal size
            try:
                async with asyncio.timeout_at(deadline):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, f"The request did not arrive within {self._seconds:g} seconds.") from None
            size += len(message.get("body", b""))
            if size > MOST_JSON_BYTES and not path.startswith(UPLOADS):
                raise HTTPException(413, f"A request may hold at most {MOST_JSON_BYTES / 1e6:g} MB.")
            return message

        return receive_within_limits


def _matches(offered: str | None, secret: str | None) -> bool:
    return bool(offered and secret and offered.isascii() and secrets.compare_digest(offered, secret))
