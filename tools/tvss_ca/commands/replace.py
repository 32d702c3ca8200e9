"""`tvss-ca replace`: a new box for a pole, with the old one's name, position and reach."""

from __future__ import annotations

import argparse

from tvss.errors import TvssError
from tvss_ca import enrolment, invitations
from tvss_ca.ca import Ca
from tvss_ca.commands import invite, sign
from tvss_ca.commands.retire import enrolled_rsu
from tvss_server import cli
from tvss_server.text import clean_reason, read_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the RSU, which is retired when the new box enrols")
    parser.add_argument(
        "request", nargs="?", metavar="FILE", help="the new box's request; without one, it gets a code"
    )
    parser.add_argument("--reason", required=True, metavar="TEXT", help="for the audit log")
    cli.add_common(parser)


def run(args: argparse.Namespace) -> int:
    actor, reason, public = cli.operator(), clean_reason(args.reason), None
    if args.request:
        role, public = enrolment.read_request(read_text(args.request, sign.MAX_REQUEST_FILE))
        if role != "rsu":
            raise TvssError(f"{args.request} is a {role}'s request, and only an RSU can replace an RSU")
    with Ca(args.home).writing() as session:
        old = enrolled_rsu(session, args.name)
        applicant = enrolment.Applicant("rsu", old.name, enrolment.site_of(old))
        if public is None:
            code = invitations.invite(session, applicant, True, actor, reason, retires=True)
        else:
            box = enrolment.enrol(session, applicant, public, True, actor, reason, retires=True)
    return invite.show(args, applicant, *code) if public is None else sign.show(args, session, box)
