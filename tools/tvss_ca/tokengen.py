"""TokenGen: deciding which windows a vehicle gets. It leaves no record of the tokens or of the asking."""

from __future__ import annotations

import os
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki import chain
from tvss.pki.tokengen import OpenedRequest, open_request, seal_grant, seal_refusal
from tvss_ca.ca import Ca, Enrolment, Session
from tvss_ca.service import MAX_HORIZON

# The stored pair is moved on once it is this many windows old, which bounds the hashing for a request.
MAX_PAIR_AGE = 1024


class Grant(NamedTuple):
    parts: list[bytes]
    windows: range = range(0)
    refusal: Reason | None = None


def answer(ca: Ca, request: bytes, at_most: int = MAX_HORIZON) -> Grant:
    """Raises `Refused` only if the request cannot be opened, so that there is nobody to answer."""
    with ca.reading() as session:
        opened = open_request(session.authority.sealing_keys, request)
        try:
            vehicle = _entitled(session, opened)
            window, pair = session.chain_now(opened.certificate.number, vehicle)
            windows = _windows(session, opened, window)[:at_most]
        except Refused as refused:
            return Grant(seal_refusal(opened.reply_key, refused.reason, os.urandom), refusal=refused.reason)
    if not 0 <= window - vehicle.chain_window <= MAX_PAIR_AGE:
        with ca.writing() as writing:
            writing.update(vehicle.number, chain_window=window, chain_pair=pair)
    first_pair = chain.advance(pair, windows.start - window)
    tokens = session.authority.tokens(vehicle.number, first_pair, windows.start, len(windows))
    return Grant(seal_grant(opened.reply_key, tokens, os.urandom), windows)


def _entitled(session: Session, opened: OpenedRequest) -> Enrolment:
    """Our records decide and not the EC's signature, so an EC outlives the CA key that signed it."""
    vehicle = session.by_number(opened.certificate.number)
    if vehicle is None or vehicle.certificate != opened.certificate.raw:
        raise Refused(Reason.EC_INVALID)
    if session.now > opened.window_range.lapses_at:
        raise Refused(Reason.REQUEST_STALE)
    if vehicle.revoked is not None:
        raise Refused(Reason.EC_BLACKLISTED)
    if session.now >= vehicle.expires:
        raise Refused(Reason.EC_EXPIRED)
    return vehicle


def _windows(session: Session, opened: OpenedRequest, earliest: int) -> range:
    first, horizon = opened.window_range.first_window, session.window + session.settings["horizon"]
    windows = range(max(first, earliest), min(first + opened.window_range.windows, horizon))
    if not windows:
        raise Refused(Reason.BEYOND_HORIZON if first >= horizon else Reason.WINDOW_PAST)
    return windows
