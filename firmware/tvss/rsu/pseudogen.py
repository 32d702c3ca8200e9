"""PseudoGen at the RSU, the paper's Algorithm 3: open a request, judge each claim, seal the answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.pseudonym import sign_pc
from tvss.pki.redemption import Claim, Redemption, encode_redemption
from tvss.pki.sealing import SealingKey
from tvss.pki.status_codes import OK, code_of
from tvss.rsu.tuning import MAX_REQUEST_AGE, SERVED_TOKENS
from tvss.wire.exchange import VERDICT, open_request

# After one of these the sender is no vehicle of ours, and its other claims are not worth checking.
_HOSTILE = (Reason.TOKEN_FORGED, Reason.TOKEN_STOLEN)
_REPORTED = b"!"

Issued = tuple[int, bytes, bytes]  # window, token id, and what is remembered of the PC


class Request(NamedTuple):
    """A request of the right shape, with the key that opens it."""

    body: bytes
    sealing_key: SealingKey
    certificate: RsuCertificate  # the one beaconed with that key, which the holder signed for


class Terms(NamedTuple):
    """What holds for every request of one turn."""

    now: float
    first_window: int
    last_window: int
    least_reach: int
    blacklisted: Callable[[int, bytes], bool]  # by window and token id


class Outcome:
    """What one request has led to."""

    __slots__ = ("issued", "redemptions", "refusals", "reply", "served")

    def __init__(self, reply: bytes, redemptions: list[bytes], issued: list[Issued], served: int) -> None:
        self.reply = reply
        self.redemptions = redemptions
        self.issued = issued  # PCs that this RSU had not signed before
        self.served = served  # PCs in the reply
        self.refusals: list[Reason] = []


class _Case:
    """One claim, on its way to a verdict."""

    __slots__ = ("certificate", "claim", "outcome", "reach", "time", "verdict")

    def __init__(self, claim: Claim, time: int, certificate: RsuCertificate, outcome: Outcome) -> None:
        self.claim = claim
        self.time = time
        self.certificate = certificate
        self.outcome = outcome
        self.reach = 0
        self.verdict = b""


class Issuer:
    """Judges claims and signs PCs. It remembers each token that it has served, to catch a second key."""

    def __init__(self, anchor: Anchor, key: SigningKey, random_bytes: RandomBytes) -> None:
        self._anchor = anchor
        self._key = key
        self._random_bytes = random_bytes
        # Window, then token id: the PC's id and key, its reach, and _REPORTED once a second key is recorded.
        # The id alone would not do: at 80 bits, a vehicle could find two keys that share one.
        self._served: dict[int, dict[bytes, bytes]] = {}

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

    def examine(self, requests: Sequence[Request], terms: Terms) -> list[Outcome]:
        """The cheapest checks come first.

        Each step is taken for every claim before the next. The curve arithmetic empties the CPU's caches, and
        Python that runs between two such calls is much slower.
        """
        outcomes, opened, cases = [], [], []
        for body, sealing_key, certificate in requests:
            outcomes.append(outcome := Outcome(b"", [], [], 0))
            try:
                time, claims, reply_key = open_request(sealing_key, body)
            except Refused as refusal:
                outcome.refusals.append(refusal.reason)
            else:
                cases += (own := [_Case(claim, time, certificate, outcome) for claim in claims])
                opened.append((outcome, own, reply_key))
        for step in (self._screen, self._authenticate, self._redeem, self._sign):
            for case in cases:
                try:
                    if not case.verdict:
                        step(case, terms)
                except Refused as refusal:
                    case.outcome.refusals.append(refusal.reason)
                    case.verdict = VERDICT.pack(code_of(refusal.reason), 0, b"")
        for outcome, own, reply_key in opened:
            outcome.reply = reply_key.seal(b"".join([case.verdict for case in own]), self._random_bytes)
        return outcomes

    def adopt(self, issued: list[Issued], terms: Terms) -> bool:
        """Takes as served the PCs that a helper signed for one request, if each would be signed here."""
        try:
            for window, token_id, _ in issued:
                _screen_window(window, terms)
                if token_id in self._served.get(window, ()) or terms.blacklisted(window, token_id):
                    return False
        except Refused:
            return False
        for window, token_id, pc in issued:
            self._served.setdefault(window, {})[token_id] = pc
        return True

    def _screen(self, case: _Case, terms: Terms) -> None:
        token = case.claim.token
        _screen_window(token.window, terms)
        if self._anchor.start_of(token.window + 1) > case.certificate.not_after:
            raise Refused(Reason.TOKEN_TOO_EARLY)
        if not -MAX_REQUEST_AGE <= terms.now - case.time <= MAX_REQUEST_AGE:
            raise Refused(Reason.REQUEST_STALE)
        if terms.blacklisted(token.window, token.id):
            raise Refused(Reason.TOKEN_BLACKLISTED)

    def _authenticate(self, case: _Case, terms: Terms) -> None:
        refusals = case.outcome.refusals
        if refusals and refusals[-1] in _HOSTILE:
            raise Refused(refusals[-1])
        case.claim.token.verify(self._anchor, terms.now)
        case.claim.check_holder(case.certificate, case.time)

    def _redeem(self, case: _Case, terms: Terms) -> None:
        """Each token leaves at most two records, so one vehicle cannot fill the spool."""
        claim, certificate, outcome = case.claim, case.certificate, case.outcome
        token = claim.token
        served = self._served.setdefault(token.window, {})
        pc = claim.pc_id + claim.public
        first = served.get(token.id)
        if first is None:
            reach = min(max(token.window - terms.first_window + 1, terms.least_reach), certificate.max_reach)
            first = served[token.id] = pc + bytes([reach])
            outcome.redemptions.append(encode_redemption(case.time, reach, certificate, claim))
            outcome.issued.append((token.window, token.id, first))
        elif not first.startswith(pc):
            if len(first) == len(pc) + 1:
                served[token.id] = first + _REPORTED
                outcome.redemptions.append(encode_redemption(case.time, 0, certificate, claim))
            raise Refused(Reason.TOKEN_REUSED)
        outcome.served += 1
        case.reach = first[len(pc)]

    def _sign(self, case: _Case, terms: Terms) -> None:
        claim, reach = case.claim, case.reach
        signature = sign_pc(self._key, case.certificate, claim.pc_id, claim.public, claim.token.window, reach)
        case.verdict = VERDICT.pack(OK, reach, signature)


def _screen_window(window: int, terms: Terms) -> None:
    if window < terms.first_window:
        raise Refused(Reason.TOKEN_EXPIRED)
    if window > terms.last_window:
        raise Refused(Reason.TOKEN_TOO_EARLY)
