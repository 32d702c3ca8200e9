"""The doctor's checks of what a box has stored, and of its clock against that. None changes a file."""

from __future__ import annotations

import os
import time

from tvss.config.settings import Settings
from tvss.diagnose.probes import Reference
from tvss.errors import Reason, Refused, TvssError
from tvss.host.clock import duration, utc
from tvss.obu.revoked import PROBLEMS
from tvss.obu.wallet import Wallet
from tvss.pki.anchor import CLOCK_SKEW
from tvss.radio.model import Finding, with_its_cure
from tvss.storage.files import explain, load_document, numbered_files, numbered_path
from tvss.storage.identity import ObuIdentity, RsuIdentity, role_of
from tvss.storage.obu_store import ObuStore

EXPIRY_NOTICE = 30 * 86_400  # or a tenth of the certificate's life; an RSU renews with a third left
TOKEN_NOTICE = 86_400  # or a quarter of `token_stock`
LEAST_FREE = 1 << 20

_ENROL_AGAIN = "run `tvss enrol` again"
_GET_TOKENS = "pass an RSU that is online, or run `tvss tokens`"
_RENEW = {"obu": _GET_TOKENS, "rsu": f"let the daemon reach its backend, which renews it, or {_ENROL_AGAIN}"}


def time_already_seen(identity: RsuIdentity | ObuIdentity | None) -> float:
    if isinstance(identity, ObuIdentity):
        return max(identity.certificate.not_before, identity.anchor.start_of(identity.ratchet.window))
    return identity.certificate.not_before if identity else 0


def check_clock(role: str, floor: float, reference: Reference | None) -> Finding:
    now = time.time()
    shown = f"it is {utc(now)}"
    cure = "get gpsd a fix, and see `chronyc sources`" if role == "obu" else "set it, and keep it set by NTP"
    if reference and abs(reference.offset) > CLOCK_SKEW:
        side = "ahead of" if reference.offset > 0 else "behind"
        return Finding("clock", f"{shown}, {duration(abs(reference.offset))} {side} {reference.source}", cure)
    if now < floor - CLOCK_SKEW:
        return Finding("clock", f"{shown}, before {utc(floor)}, which this box has already seen", cure)
    if reference:
        return Finding("clock", f"{shown}, and {reference.source} agrees")
    return Finding("clock", f"{shown}, with nothing to compare it to")


def check_certificate(identity: RsuIdentity | ObuIdentity, now: float) -> Finding:
    certificate, role = identity.certificate, role_of(identity)
    name, until = f"{role.upper()} {certificate.number}", utc(certificate.not_after)
    try:
        certificate.verify(identity.anchor, now)
    except Refused as refusal:
        renew = _RENEW[role] if role == "rsu" else _ENROL_AGAIN
        detail, cure = {
            Reason.CERTIFICATE_TOO_EARLY: (
                f"is not valid until {utc(certificate.not_before)}",
                "set the clock",
            ),
            Reason.CERTIFICATE_EXPIRED: (f"expired at {until}", f"check the clock, then {renew}"),
            Reason.CA_KEY_RETIRED: ("rests on a CA key that has been retired", renew),
        }.get(refusal.reason, (f"is not its CA's ({refusal})", _ENROL_AGAIN))
        # The CA goes by its records, so an EC outlives the key that signed it.
        if (role, refusal.reason) != ("obu", Reason.CA_KEY_RETIRED):
            return Finding("certificate", f"that of {name} {detail}", cure)
    left = certificate.not_after - now
    if left < min(EXPIRY_NOTICE, (certificate.not_after - certificate.not_before) / 10):
        return Finding("certificate", f"that of {name} expires in {duration(left)}, at {until}", _RENEW[role])
    return Finding("certificate", f"enrolled as {name}, until {until}")


def check_tokens(settings: Settings, identity: ObuIdentity, now: float) -> Finding:
    state_dir, wallet, anchor = settings.main.state_dir, Wallet(*identity), identity.anchor
    folder, cure = os.path.join(state_dir, "tokens"), _GET_TOKENS
    try:
        for number in numbered_files(folder):  # first, since the store would set a damaged file aside
            load_document(numbered_path(folder, number), "tokens", len)
        ObuStore(state_dir, wallet, lambda _: None).load_tokens()
    except TvssError as error:
        return Finding("tokens", str(error), f"restart the daemon, then {cure}")
    window = first = anchor.window(now)
    while wallet.has_token(window):
        window += 1
    if window == first:
        return Finding("tokens", "there is none for now", f"check the clock, then {cure}")
    left = anchor.start_of(window) - now
    low = left < min(TOKEN_NOTICE, (settings.obu.token_stock // 4 - 1) * anchor.window_seconds)
    return Finding("tokens", f"{window - first} in a row, good for {duration(left)}", cure if low else "")


def check_revocation(state_dir: str, identity: ObuIdentity) -> list[Finding]:
    try:
        revoked_by = ObuStore(state_dir, Wallet(*identity), lambda _: None).read_revoked_by()
    except TvssError as error:
        return [Finding("revocation", str(error), "restart the daemon")]
    return [with_its_cure("revocation", PROBLEMS[revoked_by], _ENROL_AGAIN)] if revoked_by else []


def check_storage(state_dir: str) -> Finding:
    try:
        disk = os.statvfs(state_dir)
    except OSError as error:
        return Finding("storage", f"cannot examine {state_dir}: {explain(error)}", "check 'state_dir'")
    if disk.f_flag & os.ST_RDONLY:
        return Finding("storage", f"{state_dir} is on a read-only disk", "see `dmesg`, and check the card")
    free = disk.f_bavail * disk.f_frsize
    cure = "free some space" if free < LEAST_FREE else ""
    return Finding("storage", f"{state_dir} has {free >> 20} MiB free", cure)
