"""TokenGen: deciding which windows a vehicle gets, and renewing its EC. No token or request is recorded.

From half its life on, each grant brings a new EC for the same key and number. The record moves to that EC
only when the vehicle uses it. So a lost grant loses nothing, and a box that cannot renew is still listed as
about to expire.
"""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any, NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki import chain
from tvss.pki.certificates import EnrolmentCertificate
from tvss.pki.tokengen import (
    MAX_OVER_THE_AIR,
    OpenedRequest,
    WindowRange,
    open_request,
    request_tag,
    seal_grant,
    seal_refusal,
)
from tvss_ca.ca import Ca, Enrolment, Session
from tvss_ca.service import MAX_HORIZON
from tvss_ca.shares import Shares
from tvss_server.errors import Unavailable

# The stored pair is moved on once it is this many windows old, which bounds the hashing for a request.
MAX_PAIR_AGE = 1024


class Grant(NamedTuple):
    """The CA's sealed answer to a request, and what is in it."""

    parts: list[bytes]
    windows: range = range(0)
    refusal: Reason | None = None
    renewed: bool = False


def answer(ca: Ca, request: bytes, at_most: int = MAX_HORIZON, shares: Shares | None = None) -> Grant:
    """Raises `Refused` if the request cannot be opened, and `Denied` if it is past its share."""
    with ca.reading() as session:
        opened = open_request(session.authority.sealing_keys, request)
        presented = opened.certificate
        try:
            vehicle = _entitled(session, opened)
            window, pair = session.chain_now(presented.number, vehicle)
            windows = _windows(session, opened.window_range, window, at_most)
        except Refused as refused:
            return Grant(seal_refusal(opened.reply_key, refused.reason, os.urandom), refusal=refused.reason)
    if shares:
        shares.charge(
            vehicle.number, request_tag(request), len(windows), opened.window_range.lapses_at, session.now
        )
    changes: dict[str, Any] = {}
    if not 0 <= window - vehicle.chain_window <= MAX_PAIR_AGE:
        changes.update(chain_window=window, chain_pair=pair)
    if presented.not_after > vehicle.expires:
        changes.update(certificate=presented.raw, expires=presented.not_after)
    if changes:
        # The next request would make the same changes, so a database that takes none still gives tokens.
        with suppress(Unavailable), ca.writing() as writing:
            writing.update(vehicle.number, **changes)
    renewed = _renewal(session, presented)
    if renewed and at_most <= MAX_OVER_THE_AIR:  # it takes a token's place, so no carrier can tell
        windows = (
            windows[1 - at_most :]
            if windows.start < opened.window_range.first_window
            else windows[: at_most - 1]
        )
    first_pair = chain.advance(pair, windows.start - window)
    tokens = session.authority.tokens(vehicle.number, first_pair, windows.start, len(windows))
    return Grant(seal_grant(opened.reply_key, tokens, os.urandom, renewed), windows, renewed=bool(renewed))


def _entitled(session: Session, opened: OpenedRequest) -> Enrolment:
    """Our records decide and not the signature's age, so an EC outlives the CA key that signed it."""
    presented = opened.certificate
    vehicle = session.by_number(presented.number)
    if vehicle is None or (vehicle.role, vehicle.public) != ("vehicle", presented.public):
        raise Refused(Reason.EC_INVALID)
    if presented.raw != vehicle.certificate:  # a renewal, or the EC from before one
        try:
            presented.check_signature(session.authority.anchor)
        except Refused:
            raise Refused(Reason.EC_INVALID) from None
    if session.now > opened.window_range.lapses_at:
        raise Refused(Reason.REQUEST_STALE)
    if vehicle.revoked is not None:
        raise Refused(Reason.EC_BLACKLISTED)
    if session.now >= max(vehicle.expires, presented.not_after):
        raise Refused(Reason.EC_EXPIRED)
    return vehicle


def _windows(session: Session, asked: WindowRange, earliest: int, at_most: int) -> range:
    first, horizon = asked.first_window, session.window + session.settings["horizon"]
    windows = range(max(first, earliest), min(first + asked.windows, horizon))
    if not windows:
        raise Refused(Reason.BEYOND_HORIZON if first >= horizon else Reason.WINDOW_PAST)
    if asked.windows == at_most == MAX_OVER_THE_AIR:  # a shorter grant would show what was cut from it
        start = max(earliest, min(first, horizon - at_most))
        return range(start, min(start + at_most, horizon))
    return windows[:at_most]


def _renewal(session: Session, held: EnrolmentCertificate) -> EnrolmentCertificate | None:
    start = int(session.now)
    end = start + session.settings["vehicle_validity"]
    if start < (held.not_before + held.not_after) / 2 or end <= held.not_after:
        return None
    return session.authority.certify_vehicle(held.public, start, end, held.number)
