"""`tvss tokens`: TokenGen at a depot, by files or over the network. On the road it happens unasked."""

from __future__ import annotations

import argparse
import os
import sys
import time
from contextlib import suppress
from typing import Any, NamedTuple

from tvss.cli.options import MAX_CARRIED, add_ca_arguments, add_config, call_ca, positive, read_carried
from tvss.client import Client, NoDaemonError
from tvss.config.file import load_settings
from tvss.config.settings import Settings
from tvss.errors import Reason, Refused, TvssError
from tvss.host.clock import so_many, utc
from tvss.obu.states import RevokedBy
from tvss.obu.wallet import MAX_TOKENS, Wallet
from tvss.pki.armour import SeveralTexts, armour, find_armoured
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.hashes import sha256
from tvss.pki.sealing import ReplyKey, SealingKey
from tvss.pki.tokengen import SEAL_CONTEXT, GrantSlice, WindowRange, make_request, read_slice
from tvss.storage.enrolment import TOKEN_REQUEST
from tvss.storage.files import DamagedFileError, load_document, save_document
from tvss.storage.identity import load_obu_identity, secret_field
from tvss.storage.obu_store import ObuStore
from tvss.wire import cbor

ONLINE_LIFETIME = 300  # seconds
CARRIED_LIFETIME = 7 * 86_400
MAX_CLOCK_LAG = 86_400  # a carried request outlives a clock that is a little behind
MAX_PER_CALL = 5000  # keeps a grant within one HTTP body

_NOT_WAITING = "this box is waiting for no grant: run `tvss tokens request` first"
_WHY_NOT = {
    Reason.WINDOW_PAST: "those windows are over: check this box's clock",
    Reason.REQUEST_STALE: "the request has lapsed: check this box's clock, and make a new one",
    Reason.BEYOND_HORIZON: "those windows are beyond its horizon: check this box's clock",
}


class _Pending(NamedTuple):
    """The key for the grant that the box waits for, and the digest of the last that it installed."""

    reply_key: ReplyKey | None
    installed: bytes
    asked: range = range(0)  # windows; releases before 0.3.0 did not store them


class _Revoked(TvssError):
    """The CA's refusal of a vehicle that it has revoked."""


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
    try:
        _take_step(args, settings, wallet)
    except _Revoked:
        with suppress(TvssError):  # the refusal is the fault to tell
            _store(settings, wallet).save_revoked_by(RevokedBy.CA)
            _tell_daemon(settings)
        raise
    return 0


def _take_step(args: argparse.Namespace, settings: Settings, wallet: Wallet) -> None:
    pending = os.path.join(settings.main.state_dir, TOKEN_REQUEST)
    if args.step == "install":
        _install(settings, wallet, pending, args.file)
        return
    first, wanted = _this_window(wallet), min(args.windows or settings.obu.token_stock, 0xFFFF_FFFF)
    count = min(wanted, 0xFFFF)
    if args.step == "request":
        sealed, _, fresh = _seal(wallet, first, count, CARRIED_LIFETIME)
        fields = {"key": fresh.secret, "ca": wallet.anchor.newest.sealing, "first": first, "windows": wanted}
        with suppress(DamagedFileError):
            if (earlier := _load_pending(pending)) and earlier.installed:
                fields["installed"] = earlier.installed
        save_document(pending, TOKEN_REQUEST, fields)
        print(armour("token-request", sealed))
        return
    slices: list[GrantSlice] = []
    for start in range(first, first + count, MAX_PER_CALL):
        granted = _ask(
            args, settings, wallet, start, min(MAX_PER_CALL, first + count - start), more=bool(slices)
        )
        if not granted:
            break
        slices += granted
    # Unlike a grant that was carried, which may be older than the revocation.
    _store(settings, wallet).save_revoked_by(None)
    if _keep(settings, wallet, slices, range(first, first + wanted)):
        with suppress(TvssError):  # the CA lists an EC once it has been used; else the next top-up does it
            _ask(args, settings, wallet, first, 1, more=True)


def _ask(
    args: argparse.Namespace, settings: Settings, wallet: Wallet, first: int, count: int, more: bool
) -> list[GrantSlice]:
    sealed, reply_key, _ = _seal(wallet, first, count, ONLINE_LIFETIME)
    answer = call_ca(args, settings, "/v1/depot", {"request": sealed})
    return _open(reply_key, answer, f"the answer from {args.ca}", more)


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
    fresh = SealingKey(os.urandom(KEY_SIZE))
    window_range = WindowRange(first, count, int(time.time()) + lifetime)
    return (*make_request(wallet.anchor.newest, wallet.certificate, wallet.key, window_range, fresh), fresh)


def _install(settings: Settings, wallet: Wallet, pending: str, path: str) -> None:
    """The key that opens a grant is erased once it is installed. Its digest stays, to know it again by."""
    waiting = _load_pending(pending)
    if waiting is None:
        raise TvssError(_NOT_WAITING)
    try:
        grant = find_armoured("grant", read_carried(path), lambda raw: cbor.decode(raw, MAX_CARRIED))
    except SeveralTexts as several:
        raise TvssError(f"{path} is not one 'tvss-grant:' text: {several}") from None
    except Refused:
        raise TvssError(f"{path} is not a whole 'tvss-grant:' text from the CA") from None
    digest = sha256(cbor.encode(grant))
    if digest == waiting.installed:
        _keep(settings, wallet, [], range(0))
    elif waiting.reply_key is None:
        raise TvssError(_NOT_WAITING)
    else:
        _keep(settings, wallet, _open(waiting.reply_key, grant, path), waiting.asked)
        save_document(pending, TOKEN_REQUEST, {"installed": digest})


def _load_pending(path: str) -> _Pending | None:
    def build(stored: dict[str, Any]) -> _Pending:
        installed = secret_field(stored, "installed") if "installed" in stored else b""
        if installed and "key" not in stored:
            return _Pending(None, installed)
        key = SealingKey(secret_field(stored, "key"))
        first, count = (cbor.optional_field(stored, name, int) or 0 for name in ("first", "windows"))
        reply_key = key.reply_key(secret_field(stored, "ca"), SEAL_CONTEXT)
        return _Pending(reply_key, installed, range(first, first + count))

    return load_document(path, TOKEN_REQUEST, build, "run `tvss tokens request` again")


def _open(reply_key: ReplyKey, grant: dict[str, Any], source: str, more: bool = False) -> list[GrantSlice]:
    """With `more`, some tokens have come already, and meeting the horizon is no fault."""
    slices: list[GrantSlice] = []
    try:
        for grant_slice in cbor.list_field(grant, "parts", bytes):
            result = read_slice(reply_key, grant_slice)
            if not isinstance(result, Reason):
                slices.append(result)
            elif not (more and result is Reason.BEYOND_HORIZON):
                advice = _WHY_NOT.get(result, "ask its operator to enrol this box again")
                fault = _Revoked if result is Reason.EC_BLACKLISTED else TvssError
                raise fault(f"the CA gave no tokens ({result.value}): {advice}")
    except (Refused, cbor.CborError):
        raise TvssError(f"{source} is damaged, or does not answer this box's latest request") from None
    return slices


def _store(settings: Settings, wallet: Wallet) -> ObuStore:
    return ObuStore(settings.main.state_dir, wallet, lambda text: print(f"tvss: {text}", file=sys.stderr))


def _tell_daemon(settings: Settings) -> None:
    with suppress(NoDaemonError), Client(settings.main.control_socket) as box:
        box.reload_tokens()


def _shortfall(wallet: Wallet, asked: range) -> str:
    """Windows that have passed since the request are not missed."""
    wanted = range(max(asked.start, wallet.anchor.window(time.time()), wallet.ratchet.window), asked.stop)
    missing = len(wanted) - sum(window in wanted for window in wallet.tokens)
    if not missing:
        return ""
    is_full = len(wallet.tokens) >= MAX_TOKENS
    why = f"a box holds at most {MAX_TOKENS}" if is_full else "the CA gives none beyond its horizon"
    return f"; that is {missing} short of the {so_many(len(asked), 'window')} asked for, since {why}"


def _keep(settings: Settings, wallet: Wallet, slices: list[GrantSlice], asked: range) -> bool:
    """Returns whether the EC was renewed."""
    store = _store(settings, wallet)
    store.load_tokens()
    gained = wallet.add_tokens(token for grant_slice in slices for token in grant_slice.tokens)
    store.save_tokens(gained)
    renewed = any(wallet.renew(grant_slice.certificate) for grant_slice in slices if grant_slice.certificate)
    if renewed:
        store.save_certificate()
    _tell_daemon(settings)
    news = f"{len(gained)} new tokens"
    if wallet.tokens:
        news += f", the last good until {utc(wallet.anchor.start_of(max(wallet.tokens) + 1))}"
    news += _shortfall(wallet, asked)
    print(news + (f"; the EC is renewed until {utc(wallet.certificate.not_after)}" if renewed else ""))
    return renewed
