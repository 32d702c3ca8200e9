"""The two ways that things go wrong: the owner can mend one, and a stranger causes the other."""

from __future__ import annotations

from enum import Enum


class TvssError(Exception):
    """Something the user can put right. The message is one line: what, where, and the cure."""


class Reason(str, Enum):
    """Why something was refused or dropped. The values are public; docs/reasons.md explains each."""

    # Any frame
    NOT_WSMP = "not_wsmp"
    OTHER_PSID = "other_psid"
    MALFORMED = "malformed"
    UNKNOWN_VERSION = "unknown_version"
    OVERHEARD = "overheard"
    REPEAT = "repeat"
    OVERLOAD = "overload"
    BAD_SEAL = "bad_seal"
    SEND_FAILED = "send_failed"
    CONGESTION = "congestion"
    MESSAGE_EXPIRED = "message_expired"
    # The CA's keys and certificates
    CA_KEY_UNKNOWN = "ca_key_unknown"
    CA_KEY_RETIRED = "ca_key_retired"
    CA_KEY_FORGED = "ca_key_forged"
    CERTIFICATE_FORGED = "certificate_forged"
    CERTIFICATE_EXPIRED = "certificate_expired"
    CERTIFICATE_TOO_EARLY = "certificate_too_early"
    RSU_REVOKED = "rsu_revoked"
    # Beacons
    BEACON_FORGED = "beacon_forged"
    BEACON_STALE = "beacon_stale"
    BEACON_DISTANT = "beacon_distant"
    NO_POSITION = "no_position"
    # PseudoGen
    REQUEST_STALE = "request_stale"
    TOKEN_EXPIRED = "token_expired"
    TOKEN_TOO_EARLY = "token_too_early"
    TOKEN_BLACKLISTED = "token_blacklisted"
    TOKEN_FORGED = "token_forged"
    TOKEN_STOLEN = "token_stolen"
    TOKEN_REUSED = "token_reused"
    NOT_ISSUING = "not_issuing"
    REFUSED_BY_PEER = "refused_by_peer"
    # TokenGen
    EC_INVALID = "ec_invalid"
    EC_EXPIRED = "ec_expired"
    EC_BLACKLISTED = "ec_blacklisted"
    WINDOW_PAST = "window_past"
    BEYOND_HORIZON = "beyond_horizon"
    # Revocation lists
    PIECE_FORGED = "piece_forged"
    LIST_FORGED = "list_forged"
    BACKEND_REVOKED = "backend_revoked"
    # Messages
    NO_PSEUDONYM = "no_pseudonym"
    TOO_LONG = "too_long"
    PC_FORGED = "pc_forged"
    PC_EXCEEDS_ISSUER = "pc_exceeds_issuer"
    PC_REVOKED = "pc_revoked"
    OUTSIDE_WINDOW = "outside_window"
    OUTSIDE_AREA = "outside_area"
    MESSAGE_STALE = "message_stale"
    MESSAGE_FORGED = "message_forged"
    PSEUDONYM_CHANGED = "pseudonym_changed"
    CHAIN_UNKNOWN = "chain_unknown"
    RSU_DISTANT = "rsu_distant"
    LISTENER_BEHIND = "listener_behind"
    HEAD_MISSING = "head_missing"
    NOT_HEARD = "not_heard"
    # The gateway
    DATAGRAM_MALFORMED = "datagram_malformed"
    DATAGRAM_UNSUPPORTED = "datagram_unsupported"
    UNKNOWN_PEER = "unknown_peer"
    RSU_ONLY = "rsu_only"
    NOT_STORED = "not_stored"


class Refused(Exception):
    """Bytes from outside failed a check. Daemons count these by reason and carry on."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.value)
        self.reason = reason
