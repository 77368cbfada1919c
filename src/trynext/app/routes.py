"""What the app answers. Only `/api/next` is for other programs: the rest belongs to the page, and may change.

A route that waits for a worker is a plain function, which gets a thread. The others stay in the event loop, so that
the page can cancel however busy the threads are. An id in a path is only compared with those of the files held.
"""

import json
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect
from starlette.responses import HTMLResponse, Response

from trynext import __version__
from trynext.app import faults, pages
from trynext.app.bodies import Case, Draft, GuidelineCheck, Opening, Order, Printing, Reading, refuse_repeated_keys
from trynext.app.guards import ASSETS, UPLOADS, json_response
from trynext.app.limits import Refused
from trynext.app.recipe import POLICY_NAME, REPORT_NAME
from trynext.app.session import Session
from trynext.app.stored import Stored
from trynext.app.tasks import advising, guidelines, reading

FileName = Annotated[str, Query(min_length=1, max_length=255, pattern=r"^[^\x00-\x1f]+$")]

_EXAMPLE_NAME = "simulated-hospital.csv"
# The report names its one script by hash in a policy of its own. This one also keeps it away from the app.
_AROUND_THE_REPORT = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; "
    "frame-ancestors 'self'; base-uri 'none'; form-action 'none'; sandbox allow-scripts allow-modals"
)
_NEXT_RESPONSES = {
    200: "What `trynext next --json` prints. The manual's page on the commands explains its keys.",
    401: "The token is missing or wrong.",
    409: "The app has no policy yet.",
    422: "The case cannot be used, or the advice takes too much time or memory. `detail` says why.",
}


def application(session: Session) -> FastAPI:
    app = FastAPI(
        title="trynext",
        version=__version__,
        description="What to try next, and when to stop. For research and analysis; not a medical device.",
        # FastAPI's own pages load scripts from elsewhere, and its telemetry could be switched on from outside.
        docs_url=None,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        redirect_slashes=False,
        exception_handlers=dict.fromkeys((Refused, RequestValidationError, ClientDisconnect, Exception), _as_response),
    )
    content = {"application/json": {"schema": {"type": "object"}}}

    @app.post(
        "/api/next",
        operation_id="next",
        summary="Say what to try next, or that it is time to stop",
        dependencies=[
            # This only describes the token. The guards check it.
            Depends(HTTPBearer(auto_error=False, description="The token that `trynext app` prints.")),
            Depends(_each_key_once),
        ],
        responses={status: {"description": text, "content": content} for status, text in _NEXT_RESPONSES.items()},
    )
    def advise(case: Case) -> Response:
        return Response(session.answer(_as_text(case)), media_type="application/json")

    for routes in (_page_routes, _data_routes, _policy_routes):
        app.include_router(routes(session), include_in_schema=False)
    return app


def _page_routes(session: Session) -> APIRouter:
    routes, page, assets = APIRouter(), pages.page(), pages.assets()

    @routes.get("/")
    async def show_page() -> Response:
        return HTMLResponse(page)

    @routes.get(ASSETS + "{name}")
    async def show_asset(name: str) -> Response:
        if name not in assets:
            raise Refused(404, "Not Found")
        return Response(assets[name].content, media_type=assets[name].media_type)

    @routes.get("/api/state")
    async def state() -> Response:
        return json_response(session.to_dict())

    @routes.get("/api/draft")
    async def draft() -> Response:
        return json_response({"text": session.draft})

    @routes.put("/api/draft")
    async def keep_draft(draft: Draft) -> Response:
        session.draft = draft.text
        return json_response({})

    return routes


def _data_routes(session: Session) -> APIRouter:
    routes = APIRouter()

    @routes.put(UPLOADS + "data")
    async def upload(request: Request, name: FileName, keep_earlier: bool = False) -> Response:
        session.take_data(await _received(request, Stored.new(session.folder, name)), keep_earlier)
        return json_response(session.to_dict())

    @routes.delete("/api/data/{data}")
    async def go_back(data: str) -> Response:
        session.give_up(data)
        return json_response(session.to_dict())

    @routes.post("/api/example")
    def example() -> Response:
        data = Stored.new(session.folder, _EXAMPLE_NAME, simulated=True)
        session.reader.run(reading.write_example, data)
        session.take_data(data)
        return json_response(session.to_dict())

    @routes.get("/api/data/{data}/example")
    def download_example(data: str) -> Response:
        if not (file := session.data(data)).simulated:
            raise Refused(404, "Only the simulated example can be downloaded.")
        return _download(file.path.read_bytes(), _EXAMPLE_NAME)

    @routes.get("/api/data/{data}/sheets")
    def sheets(data: str) -> Response:
        return json_response({"sheets": session.reader.run(reading.sheets, session.data(data))})

    @routes.post("/api/data/{data}/preview")
    def preview(data: str, opening: Opening) -> Response:
        return json_response(session.reader.run(reading.first_rows, session.data(data), opening.arguments()))

    @routes.post("/api/data/{data}/read")
    def read(data: str, choices: Reading) -> Response:
        return json_response(session.reader.run(reading.understood, session.data(data), choices.arguments()))

    @routes.post("/api/data/{data}/cells")
    def cells(data: str, choices: Reading) -> Response:
        return json_response(session.reader.run(reading.cells, session.data(data), choices.arguments()))

    @routes.post("/api/data/{data}/check")
    def check(data: str, choices: Reading) -> Response:
        return json_response(session.reader.run(reading.checked, session.data(data), choices.arguments()))

    @routes.put(UPLOADS + "guideline")
    async def upload_guideline(request: Request, name: FileName) -> Response:
        session.take_guideline(file := await _received(request, Stored.new(session.folder, name)))
        return json_response(file.to_dict())

    @routes.post("/api/data/{data}/guideline")
    def check_guideline(data: str, asked: GuidelineCheck) -> Response:
        files = session.guideline(asked.guideline), session.data(data)
        return json_response(session.reader.run(guidelines.checked, *files, asked.reading.arguments(), asked.late))

    @routes.post("/api/data/{data}/job")
    async def start(data: str, order: Order) -> Response:
        session.start(data, order)
        return json_response(session.to_dict(), 202)

    @routes.delete("/api/job")
    async def cancel() -> Response:
        session.cancel()
        return json_response(session.to_dict())

    return routes


def _policy_routes(session: Session) -> APIRouter:
    routes = APIRouter()

    @routes.put(UPLOADS + "policy")
    async def upload(request: Request, name: FileName) -> Response:
        await run_in_threadpool(session.take_policy, await _received(request, Stored.new(session.folder, name)))
        return json_response(session.to_dict())

    @routes.get("/api/policy/{policy}/file")
    def download(policy: str) -> Response:
        return _download(session.policy(policy).file.path.read_bytes(), POLICY_NAME)

    @routes.get("/api/policy/{policy}/report")
    async def report(policy: str, download: bool = False) -> Response:
        if (page := session.policy(policy).report) is None:
            raise Refused(404, "This policy has no report.")
        if download:
            return _download(page.encode(), REPORT_NAME)
        return HTMLResponse(page, headers={"Content-Security-Policy": _AROUND_THE_REPORT})

    @routes.post("/api/policy/{policy}/advice")
    def advice(policy: str, case: Case) -> Response:
        return json_response(session.ask(advising.in_words, policy, _as_text(case)))

    @routes.post("/api/policy/{policy}/protocol")
    def protocol(policy: str, case: Case) -> Response:
        return json_response(session.ask(advising.protocol, policy, _as_text(case)))

    @routes.post("/api/policy/{policy}/protocol-file")
    def protocol_file(policy: str, asked: Printing) -> Response:
        return json_response(session.ask(guidelines.protocol_file, policy, _as_text(asked)))

    return routes


async def _each_key_once(request: Request) -> None:
    refuse_repeated_keys(await request.body())


async def _received(request: Request, file: Stored) -> Stored:
    file.check_size(int(request.headers.get("content-length", 0)))
    with file.writer() as write:
        async for chunk in request.stream():
            write(chunk)
    return file


def _download(content: bytes, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=headers, media_type="application/octet-stream")


def _as_text(body: Case | Printing) -> str:
    return json.dumps(body.arguments())


async def _as_response(request: Request, error: Exception) -> Response:
    if isinstance(error, Refused):
        return json_response({"detail": str(error)}, error.status)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        if isinstance(first.get("input"), bytes):
            return json_response({"detail": "Send JSON, with the header Content-Type: application/json."}, 422)
        place = ", ".join(str(part)[:60] for part in first["loc"][:3])
        return json_response({"detail": f"The request is malformed ({place}): {first['msg']}."}, 422)
    if isinstance(error, ClientDisconnect):
        return json_response({"detail": "The request was broken off."}, 400)
    return json_response({"detail": faults.APOLOGY}, 500)
