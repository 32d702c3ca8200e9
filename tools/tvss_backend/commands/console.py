"""`tvss-backend console`."""

from __future__ import annotations

import argparse
import ipaddress
import json
import re
import signal
import sys

import uvicorn

from tvss.errors import TvssError
from tvss_backend.backend import Backend
from tvss_backend.console.app import Console, Extras
from tvss_backend.console.gate import Gate
from tvss_server import cli, serving
from tvss_server.text import read_text

MAX_NAMES_FILE = 64 << 20

_TILES = re.compile(r"(?P<origin>https?://(\{s\}\.)?([\w.-]+|\[[0-9a-f:]+\])(:\d+)?)/[!-~]*", re.ASCII)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    parser.add_argument(
        "--listen",
        type=serving.address,
        default="127.0.0.1:8442",
        metavar="HOST:PORT",
        help="a loopback address; default %(default)s; port 0 takes a free one",
    )
    parser.add_argument("--tiles", default="", metavar="URL", help="such as https://HOST/{z}/{x}/{y}.png")
    parser.add_argument("--attribution", default="", metavar="TEXT", help="the credit that the tiles ask for")
    parser.add_argument(
        "--names", metavar="FILE", help="for a CA before 0.3.0: RSUs' names, from `tvss-ca list rsus --json`"
    )


def run(args: argparse.Namespace) -> int:
    host, port = args.listen
    if not _is_loopback(host):
        raise TvssError(f"the console has no TLS, so {host} will not do; listen on loopback and use `ssh -L`")
    extras = Extras(args.tiles, args.attribution, _names(args.names) if args.names else {})
    backend = Backend(args.home)
    backend.database.limit_waits()
    gate = Gate(Console(backend, extras).application(), _tile_origin(args.tiles))
    listener, url = serving.listen(host, port)
    link = gate.link(url.replace("https:", "http:"))
    config = uvicorn.Config(
        gate,
        ws="none",
        lifespan="off",
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    # Uvicorn raises the signal again once it has stopped, and a requested stop is no failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    cli.show(args, {"url": link}, link)
    uvicorn.Server(config).run([listener])
    return 0


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _tile_origin(template: str) -> str:
    """The one other host from which the page may load, as a content security policy writes it."""
    if not template:
        return ""
    match, fields = _TILES.fullmatch(template), set(re.findall(r"\{-?(.*?)\}", template))
    if not match or fields - {"s", "r"} != set("xyz"):
        raise TvssError(f"--tiles {template!r} should look like https://HOST/{{z}}/{{x}}/{{y}}.png")
    return match["origin"].replace("{s}", "*")


def _names(path: str) -> dict[str, str]:
    text = read_text(path, MAX_NAMES_FILE)
    try:
        listed = json.loads(text)
        names = {str(rsu["number"]): str(rsu["name"]) for rsu in listed["rsus"]}
    except (ValueError, KeyError, TypeError):
        raise TvssError(f"{path} is not what `tvss-ca list rsus --json` prints") from None
    if listed.get("more"):
        cure = "raise the --limit of `tvss-ca list rsus`"
        print(
            f"tvss-backend: warning: {path} names only the first {len(names)} RSUs; {cure}", file=sys.stderr
        )
    return names
