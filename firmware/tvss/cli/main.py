"""Finds the module behind a subcommand, so that each command imports only what it uses."""

from __future__ import annotations

import argparse
import importlib
import sys
from collections.abc import Mapping, Sequence

from tvss import __version__
from tvss.errors import TvssError

# Each module has `add_arguments(parser)` and `run(args) -> int`; `args.command` is the name typed.
COMMANDS = {
    "rsu": ("tvss.cli.daemon", "run a roadside unit in the foreground"),
    "obu": ("tvss.cli.daemon", "run an on-board unit in the foreground"),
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
    parser = argparse.ArgumentParser(prog=program)
    parser.add_argument("--version", action="version", version=f"{program} {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    try:
        for name, (module_name, summary) in commands.items():
            subparser = subparsers.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(module_name)
                module.add_arguments(subparser)
        args = parser.parse_args(words)
        return int(module.run(args))
    except TvssError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:
        return 141
    except KeyboardInterrupt:
        return 130


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("tvss", COMMANDS, argv)
