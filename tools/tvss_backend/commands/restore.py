"""`tvss-backend restore`, which may also set up shards."""

from __future__ import annotations

import argparse
from functools import partial

from tvss_backend.commands import shard
from tvss_server.commands import restore


def add_arguments(parser: argparse.ArgumentParser) -> None:
    restore.add_arguments(parser)
    shard.add_shards(parser)


def run(args: argparse.Namespace) -> int:
    return restore.run(args, partial(shard.set_up, args))
