"""The `tvss-backend` command."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from tvss_server.commands import SHARED, run_program

COMMANDS = {
    "init": ("tvss_backend.commands.init", "make the keys, TLS certificate and database, and join a CA"),
    "join": ("tvss_backend.commands.join", "follow the CA to a new address, or join it again with a code"),
    "serve": ("tvss_backend.commands.serve", "answer RSUs over HTTPS, and carry revocations through"),
    "status": ("tvss_backend.commands.status", "show the pin, the link to the CA and the work in hand"),
    "console": ("tvss_backend.commands.console", "show RSUs on a map, reports and cases in a browser"),
    "rsus": (
        "tvss_backend.commands.rsus",
        "list RSUs with their last contact, their health and their faults",
    ),
    "retire": ("tvss_backend.commands.retire", "take RSUs out of service here, without voiding their PCs"),
    "unflag": ("tvss_backend.commands.unflag", "clear the faults of RSUs that have been looked into"),
    "reports": ("tvss_backend.commands.reports", "list, show, accept, dismiss or reopen reports"),
    "revoke": ("tvss_backend.commands.revoke", "revoke the vehicles behind one PC or several"),
    "cases": ("tvss_backend.commands.cases", "list decisions to revoke, and how far each has got"),
    "peers": ("tvss_backend.commands.peers", "list or block the other backends of this CA"),
    "shard": ("tvss_backend.commands.shard", "show the shards, or move the records onto more or fewer"),
    **SHARED,
    "restore": ("tvss_backend.commands.restore", SHARED["restore"][1]),
}


def main(argv: Sequence[str] | None = None) -> int:
    return run_program("tvss-backend", COMMANDS, argv)


if __name__ == "__main__":
    sys.exit(main())
