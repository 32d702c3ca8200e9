"""The byte that stands for a reason inside a sealed reply. Codes are never reused or renumbered."""

from __future__ import annotations

from tvss.errors import Reason

OK = 0

_REASONS = {
    1: Reason.MALFORMED,
    2: Reason.REQUEST_STALE,
    3: Reason.TOKEN_EXPIRED,
    4: Reason.TOKEN_TOO_EARLY,
    5: Reason.TOKEN_BLACKLISTED,
    6: Reason.TOKEN_FORGED,
    7: Reason.TOKEN_STOLEN,
    8: Reason.TOKEN_REUSED,
    9: Reason.CA_KEY_UNKNOWN,
    10: Reason.CA_KEY_RETIRED,
    11: Reason.NOT_ISSUING,
    12: Reason.OVERLOAD,
    13: Reason.EC_INVALID,
    14: Reason.EC_EXPIRED,
    15: Reason.EC_BLACKLISTED,
    16: Reason.WINDOW_PAST,
    17: Reason.BEYOND_HORIZON,
}
_CODES = {reason: code for code, reason in _REASONS.items()}
_ANY_OTHER = 255


def code_of(reason: Reason) -> int:
    return _CODES.get(reason, _ANY_OTHER)


def reason_of(code: int) -> Reason:
    return _REASONS.get(code, Reason.REFUSED_BY_PEER)
