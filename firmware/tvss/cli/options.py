"""Flags that several subcommands share, and what they name: the CA, and files carried from it."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any, TypeVar

from tvss.cli.plain import add_config as add_config
from tvss.config.encoding import decode_leniently
from tvss.config.endpoint import Endpoint, backend_proxy
from tvss.config.settings import Settings
from tvss.errors import TvssError
from tvss.storage.files import read_file
from tvss.wire import cbor

Number = TypeVar("Number", int, float)


def add_reconnect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--reconnect", action="store_true", help="wait for the daemon whenever it is away")


def seconds(text: str) -> float:
    """An argparse type."""
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not a number of seconds") from None


def some_seconds(text: str) -> float:
    """An argparse type."""
    if not 0 < (value := seconds(text)) < 1e9:
        raise argparse.ArgumentTypeError(f"{text} is not a number of seconds above 0 and below 1e9")
    return value


def positive(kind: Callable[[str], Number]) -> Callable[[str], Number]:
    """An argparse type for a count or a time."""

    def number(text: str) -> Number:
        value = kind(text)
        if not 0 < value < 1e9:
            raise argparse.ArgumentTypeError(f"{text} is not a number above 0 and below 1e9")
        return value

    return number


MAX_CARRIED = 16 << 20


def add_ca_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ca", required=True, metavar="URL", help="the CA, as https://HOST:PORT")
    parser.add_argument("--pin", required=True, metavar="HEX", help="the pin that `tvss-ca init` printed")


def call_ca(
    args: argparse.Namespace, settings: Settings, path: str, document: Mapping[str, Any], proof: str = ""
) -> dict[str, Any]:
    """The box's proxy may be its only way out, or may lead to the backend alone. So both ways are tried."""
    from tvss.host.https import PinnedClient, ServerError

    direct, proxy = Endpoint.parse(args.ca, args.pin, "--ca", "--pin"), backend_proxy(settings)
    failures = []
    for endpoint in [direct._replace(proxy=proxy), direct] if proxy else [direct]:
        try:
            with closing(PinnedClient(endpoint)) as client:
                return client.post(path, cbor.encode(document), proof)
        except ServerError as error:
            if error.status is not None:
                raise
            failures.append(str(error))
    raise ServerError(", and ".join(failures))


def read_carried(path: str) -> str:
    """Text that may have been through Windows on its way. `-` is standard input."""
    data = sys.stdin.buffer.read(MAX_CARRIED) if path == "-" else read_file(path, MAX_CARRIED)
    if data is None:
        raise TvssError(f"there is no file {path}")
    return decode_leniently(data)
