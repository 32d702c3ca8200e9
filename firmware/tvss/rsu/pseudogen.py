"""PseudoGen at the RSU, the paper's Algorithm 3: open a request, judge each claim, seal the answer."""

from __future__ import annotations

from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.pseudonym import sign_pc
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.sealing import SealingKey
from tvss.pki.status_codes import OK, code_of
from tvss.rsu.blacklist import Blacklist
from tvss.rsu.tuning import MAX_REQUEST_AGE, SERVED_TOKENS
from tvss.wire.exchange import VERDICT, open_request

# After one of these the sender is no vehicle of ours, and its other claims are not worth checking.
_HOSTILE = (Reason.TOKEN_FORGED, Reason.TOKEN_STOLEN)
_REPORTED = b"!"


class Request(NamedTuple):
    body: bytes
    sealing_key: SealingKey
    certificate: RsuCertificate  # the one beaconed with that key, which the holder signed for


class Terms(NamedTuple):
    """What holds for every request of one turn."""

    now: float
    first_window: int
    last_window: int
    blacklist: Blacklist


class Outcome:
    __slots__ = ("issued", "redemptions", "refusals", "reply", "served")

    def __init__(self) -> None:
        self.reply = b""
        self.redemptions: list[Redemption] = []
        self.refusals: list[Reason] = []
        self.served = False
        self.issued = 0  # PCs that this RSU had not signed before


class Issuer:
    """`examine` may run on several threads at once, but never beside any other method."""

    def __init__(self, anchor: Anchor, key: SigningKey, random_bytes: RandomBytes) -> None:
        self._anchor = anchor
        self._key = key
        self._random_bytes = random_bytes
        # Window, then token id: the PC's id and key, its reach, and _REPORTED once a second key is recorded.
        # The id alone would not do: at 80 bits, a vehicle could find two keys that share one.
        self._served: dict[int, dict[bytes, bytes]] = {}

    def examine(self, request: Request, terms: Terms) -> Outcome:
        outcome = Outcome()
        try:
            time, claims, reply_key = open_request(request.sealing_key, request.body)
        except Refused as refusal:
            outcome.refusals.append(refusal.reason)
            return outcome
        verdicts = []
        for claim in claims:
            try:
                if outcome.refusals and outcome.refusals[-1] in _HOSTILE:
                    raise Refused(outcome.refusals[-1])
                self._check(claim, request.certificate, time, terms)
                verdicts.append(self._redeem(claim, request.certificate, time, terms, outcome))
            except Refused as refusal:
                outcome.refusals.append(refusal.reason)
                verdicts.append(VERDICT.pack(code_of(refusal.reason), 0, b""))
        outcome.reply = reply_key.seal(b"".join(verdicts), self._random_bytes)
        return outcome

    def recall(self, redemption: Redemption) -> None:
        """Takes back a redemption from before a restart."""
        claim = redemption.claim
        if redemption.reach:
            served = self._served.setdefault(claim.token.window, {})
            served.setdefault(claim.token.id, claim.pc_id + claim.public + bytes([redemption.reach]))

    def forget_before(self, window: int) -> None:
        self._served = {held: served for held, served in self._served.items() if held >= window}
        while sum(map(len, self._served.values())) > SERVED_TOKENS:
            del self._served[min(self._served)]

    def _check(self, claim: Claim, certificate: RsuCertificate, time: int, terms: Terms) -> None:
        """Cheapest first."""
        token = claim.token
        if token.window < terms.first_window:
            raise Refused(Reason.TOKEN_EXPIRED)
        if (
            token.window > terms.last_window
            or self._anchor.start_of(token.window + 1) > certificate.not_after
        ):
            raise Refused(Reason.TOKEN_TOO_EARLY)
        if abs(terms.now - time) > MAX_REQUEST_AGE:
            raise Refused(Reason.REQUEST_STALE)
        if terms.blacklist.lists(token.window, token.id):
            raise Refused(Reason.TOKEN_BLACKLISTED)
        token.verify(self._anchor, terms.now)
        claim.check_holder(certificate, time)

    def _redeem(
        self, claim: Claim, certificate: RsuCertificate, time: int, terms: Terms, outcome: Outcome
    ) -> bytes:
        """Each token leaves at most two records, so one vehicle cannot fill the spool."""
        token = claim.token
        served = self._served.setdefault(token.window, {})
        pc = claim.pc_id + claim.public
        ours = pc + bytes([min(token.window - terms.first_window + 1, certificate.max_reach)])
        first = served.setdefault(token.id, ours)  # one atomic step, whichever thread comes first
        if not first.startswith(pc):
            if len(first) == len(ours):
                served[token.id] = first + _REPORTED
                outcome.redemptions.append(Redemption(time, 0, certificate, claim))
            raise Refused(Reason.TOKEN_REUSED)
        reach = first[len(pc)]
        if first is ours:
            outcome.redemptions.append(Redemption(time, reach, certificate, claim))
            outcome.issued += 1
        outcome.served = True
        signature = sign_pc(self._key, certificate, claim.pc_id, claim.public, token.window, reach)
        return VERDICT.pack(OK, reach, signature)
