"""How the console answers its page: in JSON, and in time even if the database hangs."""

from __future__ import annotations

import asyncio
import json
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from tvss.errors import Refused, TvssError
from tvss_server import web
from tvss_server.errors import Denied, Unavailable

MAX_BODY = 16_384
ANSWER_SECONDS = 8.0  # less than the page waits, so that it can tell a hung database from a lost tunnel
MAX_WAITING = 16  # threads that a hung database may hold

Document = Mapping[str, Any]
Work = Callable[[Document], Document]


class Calls:
    """Makes routes. A status from 500 up means that the work may or may not have been done."""

    def __init__(self) -> None:
        self._threads = threading.BoundedSemaphore(MAX_WAITING)

    def route(self, path: str, work: Work, method: str) -> Route:
        async def endpoint(request: Request) -> Response:
            try:
                status, answer = 200, await self._in_time(work, await _arguments(request))
            except Denied as error:
                status, answer = error.status, {"error": str(error)}
            except (TvssError, Refused) as error:
                status, answer = 503 if isinstance(error, Unavailable) else 400, {"error": str(error)}
            return Response(json.dumps(answer, separators=(",", ":")), status, media_type="application/json")

        return Route(path, endpoint, methods=[method])

    async def _in_time(self, work: Work, arguments: Document) -> Document:
        outcome: Future[Document] = Future()
        outcome.set_running_or_notify_cancel()

        def run() -> None:
            try:
                outcome.set_result(work(arguments))
            except Exception as error:
                outcome.set_exception(error)
            finally:
                self._threads.release()

        if self._threads.acquire(blocking=False):
            # Not from a pool, whose threads would keep the process from ending while the database hangs.
            threading.Thread(target=run, daemon=True).start()
            with suppress(asyncio.TimeoutError):
                return await asyncio.wait_for(asyncio.wrap_future(outcome), ANSWER_SECONDS)
        raise Unavailable("the database does not answer")


async def _arguments(request: Request) -> Document:
    if request.method != "POST":
        return request.query_params
    try:
        body = json.loads(await web.read_body(request, MAX_BODY))
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise TvssError("the body is not a JSON object")
    return body
