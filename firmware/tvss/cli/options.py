"""Flags that several subcommands share."""

from __future__ import annotations

import argparse

from tvss.system.settings import DEFAULT_PATH


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", default=DEFAULT_PATH, help="the UCI config (default: %(default)s)"
    )
