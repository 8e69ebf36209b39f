"""The dashboard's HTTP routes. They are private to the page, and every path starts with the token."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from dowsn.dashboard import charts, commands, views
from dowsn.dashboard.guard import Guard
from dowsn.dashboard.record_index import RecordIndex
from dowsn.errors import DowsnError, InputError
from dowsn.scenario.events import MOTE_ID
from dowsn.support.values import Number, ValueType
from dowsn_node.formulations.evidence import RUNNING

STATIC = Path(__file__).with_name("static").resolve()
COMMAND_BYTES = 4096
OPEN_S = 4.0  # a page counts as open if it has made a request within this time
OTHER_PAGES_S = 1.2  # time for any other open page to fetch the end; an idle one polls once a second

_TIME = Number(0)


class PageActivity:
    """The state of the open pages: when one last made a request, and whether one has the run's end."""

    def __init__(self) -> None:
        self.last_request_s = -OPEN_S
        self.end_fetched = threading.Event()

    def wait_for_pages(self) -> None:
        """Block until the open pages have fetched the end of the run. Return at once if none is open."""
        if time.monotonic() - self.last_request_s < OPEN_S:
            self.end_fetched.wait()
            time.sleep(OTHER_PAGES_S)


def application(folder: Path, token: str, activity: PageActivity) -> ASGIApp:
    """Return the web application that serves the run in `folder` to requests that carry the token."""
    index, read_lock = RecordIndex(folder), threading.Lock()

    def read(answer: Callable[[], dict[str, Any]]) -> Response:
        """Read the record's new rows and respond with `answer()`, or with the progress if more are left."""
        with read_lock:  # so that many pages load the record no more than one busy page does
            activity.last_request_s = time.monotonic()
            share = index.catch_up()
            return _json(answer() if share == 1 else {"loading": share})

    def view(request: Request) -> Response:
        at_s, ahead_s = (_query_parameter(request, name, _TIME) for name in ("at", "ahead"))
        mote = _query_parameter(request, "mote", MOTE_ID)
        return read(lambda: views.view(index, at_s, ahead_s, mote))

    def curves(request: Request) -> Response:
        def answer() -> dict[str, Any]:
            found = charts.curves(index, _query_parameter(request, "mote", MOTE_ID))
            if index.checkpoint.state != RUNNING:  # a page fetches the curves last
                activity.end_fetched.set()
            return found

        return read(answer)

    async def command(request: Request) -> Response:
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > COMMAND_BYTES:
                raise InputError("the command is too long")
        return _json(await run_in_threadpool(commands.execute, folder, body))

    routes = [
        Route("/view", view),
        Route("/curves", curves),
        Route("/command", command, methods=["POST"]),
        # In a linked install, as uv makes, each file is a link into the installer's cache.
        Mount("/", StaticFiles(directory=STATIC, html=True, follow_symlink=True)),
    ]
    handlers: dict[Any, Any] = dict.fromkeys((DowsnError, ClientDisconnect), _error_response)
    return Guard(Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers), token)


def _query_parameter(request: Request, name: str, kind: ValueType) -> Any:
    """Return the checked value of a query parameter, or None if the request lacks it."""
    value = request.query_params.get(name)
    return None if value is None else kind.check(name, value)


def _json(content: dict[str, Any], status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")  # NaN becomes null


def _error_response(_: Request, error: Exception) -> Response:
    return _json({"error": str(error)}, 400)
