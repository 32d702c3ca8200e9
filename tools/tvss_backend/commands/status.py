"""`tvss-backend status`."""

from __future__ import annotations

import argparse

from tvss.errors import TvssError
from tvss_backend import fleet, pulse, summary
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink
from tvss_server import ca_api, cli
from tvss_server.tls import pin_of

add_arguments = cli.add_common


def run(args: argparse.Namespace) -> int:
    backend = Backend(args.home)
    view, fault = backend.view, None
    try:
        CaLink(backend).call(ca_api.TOKENS, {"requests": []})
    except TvssError as error:
        fault = str(error)
    result = {
        "dir": str(args.home.path),
        "database": backend.database.name,
        "pin": pin_of(args.home),
        "window_seconds": view.anchor.window_seconds,
        **summary.counts(backend, fleet.rsu_rows(backend)),
        "troubles": pulse.troubles(backend),
        "ca": {"url": view.state["ca_url"], "reachable": fault is None, "fault": fault},
        "certificate": {"generation": view.certificate.generation, "expires": view.certificate.not_after},
        "settings": view.settings,
    }
    return cli.show(args, result)
