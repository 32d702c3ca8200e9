"""The options of the commands that enrol."""

from __future__ import annotations

import argparse

from tvss.errors import TvssError
from tvss_ca import fleet
from tvss_ca.enrolment import DEFAULT_MAX_REACH, Applicant
from tvss_server import cli
from tvss_server.text import clean_name, clean_reason


def add_enrolling(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    parser.add_argument("--again", action="store_true", help="revoke the name's earlier enrolment")
    parser.add_argument("--reason", metavar="TEXT", help="for the audit log")


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--latitude", metavar="DEGREES", help="where an RSU stands")
    parser.add_argument("--longitude", metavar="DEGREES")
    parser.add_argument(
        "--max-reach",
        type=fleet.parse_reach,
        metavar="WINDOWS",
        help=f"the longest batch of PCs that an RSU may issue; default {DEFAULT_MAX_REACH}",
    )


def applicant(args: argparse.Namespace, role: str) -> Applicant:
    if role != "rsu":
        if args.latitude or args.longitude or args.max_reach:
            raise TvssError(f"only an RSU has a position and a reach, and this is a {role}")
        return Applicant(role, clean_name(args.name))
    if not (args.latitude and args.longitude):
        raise TvssError("an RSU needs --latitude and --longitude")
    return Applicant(
        role, clean_name(args.name), fleet.site_from(args.latitude, args.longitude, args.max_reach)
    )


def reason(args: argparse.Namespace) -> str:
    return clean_reason(args.reason) if args.reason else ""
