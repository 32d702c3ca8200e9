"""`tvss-ca invite`."""

from __future__ import annotations

import argparse

from tvss_ca import invitations
from tvss_ca.ca import Ca
from tvss_ca.commands import options
from tvss_ca.enrolment import Applicant
from tvss_ca.service import ROLES
from tvss_server import cli
from tvss_server.tls import pin_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("role", choices=ROLES)
    parser.add_argument("name", metavar="NAME")
    options.add_enrolling(parser)
    options.add_site(parser)


def run(args: argparse.Namespace) -> int:
    applicant = options.applicant(args, args.role)
    with Ca(args.home).writing() as session:
        code, expires = invitations.invite(
            session, applicant, args.again, cli.operator(), options.reason(args)
        )
    return show(args, applicant, code, expires)


def show(args: argparse.Namespace, applicant: Applicant, code: str, expires: int) -> int:
    result = {"role": applicant.role, "name": applicant.name, "code": code, "expires": expires}
    return cli.show(args, {**result, "pin": pin_of(args.home)})
