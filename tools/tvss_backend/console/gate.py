"""Who may use the console: the one browser that opened its link, and only from the console's own page.

Browsers send a host's cookies to all its ports, where another account may be listening. So the console lives
under a random path, and its cookie is good for that path alone.
"""

from __future__ import annotations

import hmac
import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_COOKIE = "tvss_console"
# Any port will do, since an SSH tunnel may use another. A name that a stranger's DNS points here will not.
_LOOPBACK = re.compile(r"(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d{1,5})?")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none';"
    " form-action 'none'; frame-ancestors 'none'; img-src 'self' data:"
)


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


class Gate:
    """Stands before the application, which it mounts under its random path."""

    def __init__(self, app: ASGIApp, tile_origin: str = "") -> None:
        self._app = app
        self._ticket, self._session = secrets.token_urlsafe(24), secrets.token_urlsafe(32)
        self._is_open = False
        self._root = f"/{secrets.token_urlsafe(9)}"
        self._headers = {
            "Content-Security-Policy": f"{_POLICY} {tile_origin}".strip(),
            "Cache-Control": "no-store",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "strict-origin",
            "X-Content-Type-Options": "nosniff",
        }

    def link(self, origin: str) -> str:
        return f"{origin}/?ticket={self._ticket}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        answer = self._intercept(Request(scope)) or self._app
        await answer({**scope, "root_path": self._root}, receive, send_guarded)

    def _intercept(self, request: Request) -> Response | None:
        host, headers = request.headers.get("host", ""), request.headers
        if not _LOOPBACK.fullmatch(host):
            return _refusal("The console answers only to a loopback address.")
        is_read = request.method in ("GET", "HEAD")
        is_link = is_read and request.scope["path"] in ("/", f"{self._root}/")
        is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if headers.get("origin", f"http://{host}" if is_read else "") != f"http://{host}" or (
            is_foreign and not (is_link and headers.get("sec-fetch-dest") == "document")
        ):
            return _refusal("The console answers only to its own page.")
        if request.scope["path"].startswith(f"{self._root}/"):
            if _same(request.cookies.get(_COOKIE, ""), self._session):
                return None
        elif request.method == "GET" and _same(request.query_params.get("ticket", ""), self._ticket):
            return self._open()
        return _refusal("Open the link that `tvss-backend console` printed. It works once.")

    def _open(self) -> Response:
        """A second opening gets no cookie, so it leads in only the browser that has one."""
        response = RedirectResponse(f"{self._root}/", 303)
        if not self._is_open:
            self._is_open = True
            response.set_cookie(_COOKIE, self._session, path=f"{self._root}/", httponly=True, samesite="lax")
        return response


def _refusal(text: str) -> Response:
    return PlainTextResponse(text + "\n", 403)
