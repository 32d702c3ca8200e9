"""The `tvss-ca` command."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from tvss_server.commands import SHARED, run_program

COMMANDS = {
    "init": ("tvss_ca.commands.init", "make the CA's keys, TLS certificate and database"),
    "serve": ("tvss_ca.commands.serve", "answer boxes and backends over HTTPS"),
    "status": ("tvss_ca.commands.status", "show the pin, the keys, the settings and how many are enrolled"),
    "invite": ("tvss_ca.commands.invite", "make a one-time code for a vehicle, an RSU or a backend"),
    "sign": ("tvss_ca.commands.sign", "answer a box's enrolment request with its credential"),
    "import": ("tvss_ca.commands.fleet", "sign or invite each vehicle or RSU in a CSV or .xlsx file"),
    "tokens": ("tvss_ca.commands.tokens", "answer a vehicle's token request with a grant"),
    "list": ("tvss_ca.commands.listing", "list or count vehicles, RSUs, backends or unused codes"),
    "withdraw": ("tvss_ca.commands.withdraw", "cancel the unused codes of a vehicle, an RSU or a backend"),
    "revoke": ("tvss_ca.commands.revoke", "revoke a vehicle, an RSU or a backend"),
    "retire": ("tvss_ca.commands.retire", "take RSUs out of service, without voiding their PCs"),
    "replace": ("tvss_ca.commands.replace", "enrol a new box at an RSU's pole, and retire the old one"),
    "rollover": ("tvss_ca.commands.rollover", "move to a new CA key"),
    **SHARED,
}


def main(argv: Sequence[str] | None = None) -> int:
    return run_program("tvss-ca", COMMANDS, argv)


if __name__ == "__main__":
    sys.exit(main())
