"""`tvss-ca serve`."""

from __future__ import annotations

import argparse

from tvss_ca.api import Api
from tvss_ca.ca import Ca
from tvss_server import serving

add_arguments = serving.add_arguments


def run(args: argparse.Namespace) -> int:
    return serving.serve(args, args.home, Api(Ca(args.home)).application())
