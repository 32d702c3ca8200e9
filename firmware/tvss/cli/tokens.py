"""`tvss tokens`: TokenGen at a depot, by files or over the network. On the road it happens unasked."""

from __future__ import annotations

import argparse
import os
import sys
import time
from contextlib import suppress
from typing import Any

from tvss.cli.depot import MAX_CARRIED, add_ca_arguments, call_ca, read_carried
from tvss.cli.options import add_config, positive
from tvss.client import Client, NoDaemonError
from tvss.config.file import load_settings
from tvss.config.settings import Settings
from tvss.errors import Reason, Refused, TvssError
from tvss.host.dates import utc
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.sealing import ReplyKey, SealingKey
from tvss.pki.setup import armour, unarmour
from tvss.pki.token import HeldToken
from tvss.pki.tokengen import SEAL_CONTEXT, WindowRange, make_request, open_part
from tvss.storage.files import load_document, remove_file, save_document
from tvss.storage.identity import load_obu_identity, secret_field
from tvss.storage.obu_store import ObuStore
from tvss.wire import cbor

ONLINE_LIFETIME = 300  # seconds
CARRIED_LIFETIME = 7 * 86_400
MAX_CLOCK_LAG = 86_400  # a carried request outlives a clock that is a little behind
MAX_PER_CALL = 5000  # keeps a grant within one HTTP body

_PENDING = "token-request"
_WHY_NOT = {
    Reason.WINDOW_PAST: "those windows are over: check this box's clock",
    Reason.REQUEST_STALE: "the request has lapsed: check this box's clock, and make a new one",
    Reason.BEYOND_HORIZON: "those windows are beyond its horizon: check this box's clock",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(dest="step", metavar="STEP", required=True)
    request = steps.add_parser("request", help="print a sealed request to take to the CA")
    install = steps.add_parser("install", help="install the grant that the CA gave")
    install.add_argument("file", metavar="FILE", help="the grant, or - for standard input")
    online = steps.add_parser("online", help="do both over the network")
    add_ca_arguments(online)
    for step in (request, install, online):
        add_config(step)
    for step in (request, online):
        step.add_argument(
            "--windows", type=positive(int), metavar="N", help="default: the config's token_stock"
        )


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    wallet = Wallet(*load_obu_identity(settings.main.state_dir))
    pending = os.path.join(settings.main.state_dir, _PENDING)
    if args.step == "install":
        _keep(settings, wallet, _carried_tokens(pending, args.file))
        remove_file(pending)
        return 0
    first = _this_window(wallet)
    count = min(args.windows or settings.obu.token_stock, 0xFFFF)
    if args.step == "request":
        sealed, _, fresh = _seal(wallet, first, count, CARRIED_LIFETIME)
        save_document(pending, _PENDING, {"key": fresh.secret, "ca": wallet.anchor.newest.sealing})
        print(armour("token-request", sealed))
        return 0
    tokens: list[HeldToken] = []
    for start in range(first, first + count, MAX_PER_CALL):
        sealed, reply_key, _ = _seal(wallet, start, min(MAX_PER_CALL, first + count - start), ONLINE_LIFETIME)
        answer = call_ca(args, "/v1/depot", {"request": sealed})
        granted = _open(reply_key, answer, f"the answer from {args.ca}", more=bool(tokens))
        if not granted:
            break
        tokens += granted
    _keep(settings, wallet, tokens)
    return 0


def _this_window(wallet: Wallet) -> int:
    """A request that the CA is sure to refuse is not worth carrying there."""
    now = time.time()
    if now < wallet.anchor.start_of(wallet.ratchet.window) - MAX_CLOCK_LAG:
        raise TvssError(f"the clock says {utc(now)}, before a time that this box has already seen: set it")
    if now >= wallet.certificate.not_after:
        raise TvssError(
            f"the EC expired at {utc(wallet.certificate.not_after)}: check the clock, then run `tvss enrol`"
        )
    return max(wallet.anchor.window(now), wallet.ratchet.window)


def _seal(wallet: Wallet, first: int, count: int, lifetime: int) -> tuple[bytes, ReplyKey, SealingKey]:
    fresh, window_range = (
        SealingKey(os.urandom(KEY_SIZE)),
        WindowRange(first, count, int(time.time()) + lifetime),
    )
    return (*make_request(wallet.anchor.newest, wallet.certificate, wallet.key, window_range, fresh), fresh)


def _carried_tokens(pending: str, path: str) -> list[HeldToken]:
    def build(stored: dict[str, Any]) -> ReplyKey:
        return SealingKey(secret_field(stored, "key")).reply_key(secret_field(stored, "ca"), SEAL_CONTEXT)

    reply_key = load_document(pending, _PENDING, build, "run `tvss tokens request` again")
    if reply_key is None:
        raise TvssError("this box is waiting for no grant: run `tvss tokens request` first")
    try:
        grant = cbor.decode(unarmour("grant", read_carried(path)), MAX_CARRIED)
    except (Refused, cbor.CborError):
        raise TvssError(f"{path} is not a whole 'tvss-grant:' text from the CA") from None
    return _open(reply_key, grant, path)


def _open(reply_key: ReplyKey, grant: dict[str, Any], source: str, more: bool = False) -> list[HeldToken]:
    """With `more`, some tokens have come already, and meeting the horizon is no fault."""
    tokens: list[HeldToken] = []
    try:
        for part in cbor.list_field(grant, "parts", bytes):
            result = open_part(reply_key, part)
            if not isinstance(result, Reason):
                tokens += result
            elif not (more and result is Reason.BEYOND_HORIZON):
                advice = _WHY_NOT.get(result, "ask its operator to enrol this box again")
                raise TvssError(f"the CA gave no tokens ({result.value}): {advice}")
    except (Refused, cbor.CborError):
        raise TvssError(f"{source} is damaged, or does not answer this box's latest request") from None
    return tokens


def _keep(settings: Settings, wallet: Wallet, tokens: list[HeldToken]) -> None:
    store = ObuStore(settings.main.state_dir, wallet, lambda text: print(f"tvss: {text}", file=sys.stderr))
    store.load_tokens()
    gained = wallet.add_tokens(tokens)
    store.save_tokens(gained)
    with suppress(NoDaemonError), Client(settings.main.control_socket) as box:
        box.reload_tokens()
    until = (
        f", the last good until {utc(wallet.anchor.start_of(max(wallet.tokens) + 1))}"
        if wallet.tokens
        else ""
    )
    print(f"{len(gained)} new tokens{until}")
