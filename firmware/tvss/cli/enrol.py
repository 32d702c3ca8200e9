"""`tvss enrol`: Setup, by files or over the network. The key is made here and never leaves."""

from __future__ import annotations

import argparse
import os
import sys

from tvss.cli.options import add_ca_arguments, add_config, call_ca, read_carried
from tvss.config.file import load_settings
from tvss.config.settings import DEFAULT_PATH
from tvss.config.uci import quote
from tvss.errors import Refused, TvssError
from tvss.host.clock import utc
from tvss.pki.setup import ROLES, Credential
from tvss.storage.enrolment import check_can_install, enrolment_request, install_credential
from tvss.storage.files import replace_file
from tvss.storage.identity import find_identity, role_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(dest="step", metavar="STEP", required=True)
    request = steps.add_parser("request", help="make a key, and print the request to take to the CA")
    install = steps.add_parser("install", help="install the credential that the CA gave")
    install.add_argument("file", metavar="FILE", help="the credential, or - for standard input")
    online = steps.add_parser("online", help="do both over the network, with a one-time code")
    add_ca_arguments(online)
    online.add_argument("--code", required=True, help="the one-time code from the CA's operator")
    for step in (request, install, online):
        add_config(step)
    for step in (request, online):
        step.add_argument(
            "--role", choices=ROLES, help="default: the config's; with no config, one is written"
        )


def run(args: argparse.Namespace) -> int:
    if args.step != "install" and args.role and not os.path.lexists(args.config):
        _write_config(args.config, args.role)
    settings = load_settings(args.config)
    state_dir = settings.main.state_dir
    if args.step == "install":
        return _install(state_dir, read_carried(args.file), args.file)
    role = args.role or settings.main.role
    if not role:
        raise TvssError(f"{settings.path} sets no 'role': give --role rsu or --role obu")
    request = enrolment_request(state_dir, role)
    if args.step == "request":
        print(request)
        return 0
    check_can_install(state_dir)  # before the CA retires the identity that is in use
    code = args.code.strip()
    if not (code.isascii() and code.isprintable()):
        raise TvssError("--code has characters that no code has: type it again")
    answer = call_ca(args, settings, "/v1/enrol", {"request": request}, f"Bearer {code}")
    return _install(state_dir, str(answer.get("credential")), f"the answer from {args.ca}")


def _write_config(path: str, role: str) -> None:
    """Only the packages bring a config, and every later step needs one. Its state lies beside it."""
    text = f"config main 'main'\n\toption role {quote(role)}\n"
    if path != DEFAULT_PATH:
        name = os.path.splitext(os.path.basename(path))[0]
        text += (
            f"\toption state_dir {quote(name + '.state')}\n\toption control_socket {quote(name + '.sock')}\n"
        )
    try:
        os.makedirs(os.path.dirname(os.path.abspath(path)), exist_ok=True)
        replace_file(os.path.abspath(path), os.fsencode(text))
    except OSError as error:
        raise TvssError(f"cannot write a config at {path}: {error.strerror}; give another --config") from None
    print(f"tvss: there was no config, so {path} has been written", file=sys.stderr)


def _install(state_dir: str, text: str, source: str) -> int:
    try:
        credential = Credential.read(text)
    except Refused as refusal:
        raise TvssError(f"{source} is not a whole 'tvss-credential:' text from the CA ({refusal})") from None
    before = find_identity(state_dir)
    certificate = install_credential(state_dir, credential).certificate
    if before and before.certificate.number != certificate.number:
        print(f"tvss: this box is no longer {role_of(before)} {before.certificate.number}", file=sys.stderr)
    print(f"enrolled as {credential.role} {certificate.number}, until {utc(certificate.not_after)}")
    return 0
