"""`tvss-backend serve`."""

from __future__ import annotations

import argparse

from tvss_backend.api import Api
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink
from tvss_backend.workers import Workers
from tvss_server import serving

add_arguments = serving.add_arguments


def run(args: argparse.Namespace) -> int:
    backend = Backend(args.home)
    link = CaLink(backend)
    api = Api(backend, link)
    workers = Workers(backend, link, api.polls.wake)
    return serving.serve(args, args.home, api.application(), workers.start, api.polls.stop)
