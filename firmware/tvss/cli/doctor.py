"""`tvss doctor`."""

from __future__ import annotations

import argparse
import json

from tvss.cli.options import add_config
from tvss.diagnose.doctor import examine
from tvss.host.log import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--interface", metavar="IF", help="the daemon uses this link as it is: check no radio"
    )


def run(args: argparse.Namespace) -> int:
    findings = []
    for finding in examine(args.config, args.interface):
        findings.append(finding)
        if not args.json:  # as they come, since gpsd and the backend can take a while
            verdict = "FAIL" if not finding.ok else "WARN" if finding.cure else "ok"
            print(f"{verdict:<6}{finding.check:<15}{printable(finding.detail)}", flush=True)
            if finding.cure:
                print(f"{'':<6}{'  cure':<15}{printable(finding.cure)}")
    failures = sum(not finding.ok for finding in findings)
    if args.json:
        checks = [
            {
                **found._asdict(),
                "ok": found.ok,
                "cure": None if found.ok else found.cure,
                "warning": (found.ok and found.cure) or None,
            }
            for found in findings
        ]
        print(json.dumps({"ok": not failures, "checks": checks}, indent=2))
    else:
        print(f"{failures} of {len(findings)} checks failed" if failures else "all checks passed")
    return 1 if failures else 0
