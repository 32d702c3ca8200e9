"""`tvss-ca sign`."""

from __future__ import annotations

import argparse

from tvss_ca import enrolment
from tvss_ca.ca import Ca, Enrolment, Session
from tvss_ca.commands import options
from tvss_server import cli
from tvss_server.text import read_text

MAX_REQUEST_FILE = 1 << 20  # it may be a whole letter


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="what the fleet calls this box, such as its VIN")
    parser.add_argument("request", metavar="FILE", help="from `tvss enrol request`; - is standard input")
    options.add_enrolling(parser)
    options.add_site(parser)


def run(args: argparse.Namespace) -> int:
    role, public = enrolment.read_request(read_text(args.request, MAX_REQUEST_FILE))
    applicant = options.applicant(args, role)
    with Ca(args.home).writing() as session:
        box = enrolment.enrol(session, applicant, public, args.again, cli.operator(), options.reason(args))
    return show(args, session, box)


def show(args: argparse.Namespace, session: Session, box: Enrolment) -> int:
    text = enrolment.credential(session, box)
    result = {
        "role": box.role,
        "name": box.name,
        "number": box.number,
        "expires": box.expires,
        "credential": text,
    }
    return cli.show(args, result, text)
