"""Finds the module behind a subcommand, so that each command imports only what it uses."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping, Sequence
from types import SimpleNamespace

from tvss import __version__
from tvss.cli.plain import PlainParser, annotations_uncompiled
from tvss.errors import TvssError

_DAEMON = "tvss.cli.daemon"

# Each module has `add_arguments(parser)` and `run(args) -> int`; `args.command` is the name typed.
COMMANDS = {
    "rsu": (_DAEMON, "run a roadside unit in the foreground"),
    "obu": (_DAEMON, "run an on-board unit in the foreground"),
    "status": ("tvss.cli.status", "show what the running daemon holds and has dropped"),
    "sign": ("tvss.cli.messages", "sign standard input under the current pseudonym"),
    "verify": ("tvss.cli.messages", "verify a signed message and print its payload"),
    "send": ("tvss.cli.messages", "sign standard input and broadcast it"),
    "listen": ("tvss.cli.messages", "print each verified message as it is heard"),
    "stream": ("tvss.cli.stream", "broadcast each line of standard input, and print the pseudonym's beat"),
    "gateway": ("tvss.cli.gateway", "carry UDP programs' messages to and from the air"),
    "stored": ("tvss.cli.stored", "list or remove the messages that an RSU's gateway repeats"),
    "report": ("tvss.cli.messages", "report a signed message as misbehaviour"),
    "prefetch": ("tvss.cli.prefetch", "fetch a longer batch of PCs before a stretch with no RSUs"),
    "enrol": ("tvss.cli.enrol", "make this box's key and get it certified"),
    "tokens": ("tvss.cli.tokens", "load tokens at a depot"),
    "radio": ("tvss.cli.radio", "set the radio up, take it down or show its state"),
    "doctor": ("tvss.cli.doctor", "check the box, and name the cure for each fault"),
    "link": ("tvss.cli.link", "watch how well this vehicle hears each RSU"),
    "selftest": ("tvss.cli.selftest", "run the exchange between two radios in this box"),
    "contacts": ("tvss.cli.contacts", "summarise the contact log"),
    "bench": ("tvss.cli.bench", "measure this box's cost per PC and per message"),
}


def dispatch(program: str, commands: Mapping[str, tuple[str, str]], argv: Sequence[str] | None) -> int:
    """Runs one subcommand. A fault that the user can mend becomes one line and exit status 1."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _plain_arguments(commands, words) or _arguments(program, commands, words)
        return int(importlib.import_module(commands[words[0]][0]).run(args))
    except TvssError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        return 141
    except KeyboardInterrupt:
        return 130


def _plain_arguments(commands: Mapping[str, tuple[str, str]], words: list[str]) -> object:
    if not words or commands.get(words[0], ("",))[0] != _DAEMON:
        return None
    parser = PlainParser()
    with annotations_uncompiled():
        importlib.import_module(_DAEMON).add_arguments(parser)
    values = parser.parse(words[1:])
    return values and SimpleNamespace(command=words[0], **values)


def _arguments(program: str, commands: Mapping[str, tuple[str, str]], words: list[str]) -> object:
    import argparse

    parser = argparse.ArgumentParser(prog=program)
    parser.add_argument("--version", action="version", version=f"{program} {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (module_name, summary) in commands.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            importlib.import_module(module_name).add_arguments(subparser)
    return parser.parse_args(words)


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("tvss", COMMANDS, argv)
