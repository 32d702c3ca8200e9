"""Runs an API under uvicorn, over TLS."""

from __future__ import annotations

import argparse
import asyncio
import logging
import re
import signal
import socket
import ssl
from collections.abc import Callable
from typing import Any

import uvicorn
from starlette.applications import Starlette
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tvss.errors import TvssError
from tvss_server import cli
from tvss_server.home import TLS_CERTIFICATE, TLS_KEY, Home
from tvss_server.tls import pin_of

MAX_CONNECTIONS = 30_000  # an RSU keeps three
MAX_HEADERS = 8192  # bytes
MAX_PIPELINED = 4  # requests that wait behind another; no box sends any
HEADER_SECONDS = 20
IDLE_SECONDS = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    port = cli.add_common(parser).port
    parser.add_argument(
        "--listen",
        type=address,
        default=f"127.0.0.1:{port}",
        metavar="HOST:PORT",
        help="default %(default)s; port 0 takes a free one",
    )


def address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"\[?(.+?)\]?:(\d{1,5})", text)
    if not match or int(match[2]) > 65_535:
        raise argparse.ArgumentTypeError(f"{text!r} should look like 0.0.0.0:8443 or [::]:8443")
    return match[1], int(match[2])


class _Protocol(HttpToolsProtocol):
    """Uvicorn would wait for ever for a request's headers, and keep all of them however many came."""

    _deadline: asyncio.TimerHandle | None = None
    _outside_body = 0  # bytes since the last of a body, or the end of a request

    def data_received(self, data: bytes) -> None:
        for start in range(0, len(data), MAX_HEADERS):
            piece = data[start : start + MAX_HEADERS]
            self._outside_body += len(piece)
            super().data_received(piece)
            if self.transport.is_closing():
                return
            if self._outside_body > MAX_HEADERS or len(self.pipeline) > MAX_PIPELINED:
                self.send_400_response("The headers are too long, or too many requests came at once.")
                return

    def on_body(self, body: bytes) -> None:
        self._outside_body = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._outside_body = 0
        super().on_message_complete()

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._expect_request(HEADER_SECONDS)

    def on_response_complete(self) -> None:
        self._expect_request(IDLE_SECONDS + HEADER_SECONDS)
        super().on_response_complete()  # type: ignore[no-untyped-call,unused-ignore]

    def connection_lost(self, exc: Exception | None) -> None:
        if self._deadline:
            self._deadline.cancel()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        super().shutdown()
        if self.cycle is None or self.cycle.response_complete:
            self.transport.abort()  # an idle peer would never answer TLS's goodbye

    def _expect_request(self, seconds: float) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline = self.loop.call_later(seconds, self._drop_if_silent)

    def _drop_if_silent(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.abort()


def serve(
    args: argparse.Namespace,
    home: Home,
    app: Starlette,
    on_start: Callable[[], None] = lambda: None,
    on_stop: Callable[[], None] = lambda: None,
) -> int:
    """Says where it listens, on one line, once calls will be answered."""
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    config = uvicorn.Config(
        app,
        http=_Protocol,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level=logging.ERROR,  # it warns of each malformed request, so a stranger could fill the log
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ssl_keyfile=home.path / TLS_KEY,
        ssl_certfile=home.path / TLS_CERTIFICATE,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_keep_alive=IDLE_SECONDS,
        timeout_graceful_shutdown=2,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise TvssError(f"cannot load {home.path / TLS_KEY} and {TLS_CERTIFICATE}: {error}") from None
    listener, url = listen(*args.listen)

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            on_start()
            cli.show(args, {"url": url, "pin": pin_of(home)}, f"{home.service.program} listens on {url}")

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            on_stop()
            await super().shutdown(sockets)

    # Uvicorn raises the signal again once it has stopped, and a requested stop is no failure.
    signal.signal(signal.SIGTERM, lambda *_: None)
    Server(config).run([listener])
    return 0


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    six = ":" in host
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if six else socket.AF_INET, dualstack_ipv6=host == "::"
        )
    except OSError as error:
        raise TvssError(f"cannot listen on {host}:{port}: {error.strerror}; give another --listen") from None
    # Connections inherit this. Without it each answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener, f"https://{f'[{host}]' if six else host}:{listener.getsockname()[1]}"
