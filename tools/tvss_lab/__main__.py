"""The `tvss-lab` command."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from tvss.cli.main import dispatch

COMMANDS = {
    "demo": ("tvss_lab.demo.command", "run the whole system on this machine"),
    "provision": (
        "tvss_lab.harness.provision",
        "make a bench PKI with configs and tokens, no servers needed",
    ),
    "decode": ("tvss_lab.capture.decode", "print the frames in a capture"),
    "bench": ("tvss_lab.bench.command", "measure the real daemons beside the crypto floor"),
    "scale": ("tvss_lab.scale.command", "measure the backend with 10,000 RSUs, more records, and shards"),
    "evaluate": ("tvss_lab.evaluate.command", "rerun the paper's evaluation on an emulated channel"),
    "road": ("tvss_lab.road.command", "drive past an RSU among signing neighbours, on ns-3"),
    "groups": ("tvss_lab.evaluate.groups", "drive groups of every size past an RSU, on our own channel"),
    "region": ("tvss_lab.region.command", "count the revoked vehicles that a vehicle refuses between RSUs"),
    "tracking": ("tvss_lab.tracking.command", "measure how well each party links pseudonyms"),
    "plan": ("tvss_lab.plan.command", "play a fleet's tracks against its poles, and suggest more"),
    "drive": ("tvss_lab.drive.command", "turn a drive test's logs into the paper's tables and plots"),
    "soak": ("tvss_lab.soak.command", "simulate a fleet for a month, and check that nothing grows"),
    "vm": ("tvss_lab.vm.command", "run a command in a VM with simulated radios"),
    "packages": ("tvss_lab.openwrt.command", "build the .ipk files and their signed index"),
}


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return dispatch("tvss-lab", COMMANDS, argv)
    except ModuleNotFoundError as error:
        if (error.name or "").startswith("tvss"):
            raise
        print(f"tvss-lab: this needs {error.name}; install TVSS with its [lab] extra", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
