"""PseudoGen at the RSU, the paper's Algorithm 3: open a request, judge each claim, seal the answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.blank import BLANK_REACH
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.pseudonym import sign_pc
from tvss.pki.redemption import Claim, Redemption, encode_redemption
from tvss.pki.sealing import SealingKey
from tvss.pki.status_codes import OK, code_of
from tvss.pki.token import Token
from tvss.rsu.stock import WINDOWS_AHEAD, Signed, Stock
from tvss.rsu.tuning import MAX_REQUEST_AGE, SERVED_TOKENS
from tvss.wire.exchange import VERDICT, VERDICT_WITH_ISSUER, open_request, takes_blanks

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

    __slots__ = ("blanks_used", "issued", "layout", "redemptions", "refusals", "reply", "served")

    def __init__(
        self,
        reply: bytes,
        redemptions: list[bytes],
        issued: list[Issued],
        served: int,
        blanks_used: list[Signed],
    ) -> None:
        self.reply = reply
        self.redemptions = redemptions
        self.issued = issued  # PCs that this RSU had not signed before
        self.served = served  # PCs in the reply
        self.blanks_used = blanks_used
        self.refusals: list[Reason] = []
        self.layout = VERDICT  # as the request asks

    @property
    def is_hostile(self) -> bool:
        return not self.reply or any(reason in _HOSTILE for reason in self.refusals)


class Issuer:
    """Judges claims and signs PCs. It remembers each token that it has served, to catch a second key."""

    def __init__(
        self, anchor: Anchor, key: SigningKey, random_bytes: RandomBytes, stock: Stock | None = None
    ) -> None:
        self.stock = stock or Stock(anchor)
        self._anchor = anchor
        self._key = key
        self.random_bytes = random_bytes
        # Window, then token id: the PC's id and key, its reach, and _REPORTED once a second key is recorded.
        # The id alone would not do: at 80 bits, a vehicle could find two keys that share one.
        self._served: dict[int, dict[bytes, bytes]] = {}

    def pseudogen(
        self, claim: Claim, time: int, certificate: RsuCertificate, terms: Terms, outcome: Outcome
    ) -> Iterator[bytes]:
        """Algorithm 3, cheapest check first. It yields nothing at three pauses, and then the verdict."""
        token = claim.token
        self._screen(token, terms)
        if self._anchor.start_of(token.window + 1) > certificate.not_after:
            raise Refused(Reason.TOKEN_TOO_EARLY)
        if not -MAX_REQUEST_AGE <= terms.now - time <= MAX_REQUEST_AGE:
            raise Refused(Reason.REQUEST_STALE)
        if terms.blacklisted(token.window, token.id):
            raise Refused(Reason.TOKEN_BLACKLISTED)
        yield b""
        if outcome.refusals and outcome.refusals[-1] in _HOSTILE:
            raise Refused(outcome.refusals[-1])
        token.verify(self._anchor, terms.now)
        claim.check_holder(certificate, time)
        yield b""
        reach = self._redeem(claim, time, certificate, terms, outcome)
        yield b""
        yield outcome.layout.pack(OK, reach, self._sign(claim, reach, certificate, terms, outcome))

    def examine(self, requests: Sequence[Request], terms: Terms) -> list[Outcome]:
        """Opens each request, runs `pseudogen` for its claims, and seals their verdicts.

        Every claim is brought to one pause before any goes on. The curve arithmetic empties the CPU's caches,
        and Python that runs between two such calls is much slower.
        """
        outcomes, opened = [], []
        runs: list[tuple[Iterator[bytes], Outcome]] = []
        for body, sealing_key, certificate in requests:
            outcomes.append(outcome := Outcome(b"", [], [], 0, []))
            if takes_blanks(body):
                outcome.layout = VERDICT_WITH_ISSUER
            try:
                time, claims, reply_key = open_request(sealing_key, body)
            except Refused as refusal:
                outcome.refusals.append(refusal.reason)
            else:
                opened.append((outcome, reply_key, slice(len(runs), len(runs) + len(claims))))
                runs += [
                    (self.pseudogen(claim, time, certificate, terms, outcome), outcome) for claim in claims
                ]
        verdicts = [b""] * len(runs)
        while not all(verdicts):
            for at, (run, outcome) in enumerate(runs):
                try:
                    verdicts[at] = verdicts[at] or next(run)
                except Refused as refusal:
                    outcome.refusals.append(refusal.reason)
                    verdicts[at] = outcome.layout.pack(code_of(refusal.reason), 0, b"")
        for outcome, reply_key, own in opened:
            outcome.reply = reply_key.seal(b"".join(verdicts[own]), self.random_bytes)
        return outcomes

    def adopt(self, issued: list[Issued], terms: Terms) -> bool:
        """Takes as served the PCs that a helper signed for one request, if each would be signed here."""
        try:
            for window, token_id, _ in issued:
                is_new = (
                    terms.first_window <= window <= terms.last_window
                    and token_id not in self._served.get(window, ())
                )
                if not is_new or terms.blacklisted(window, token_id):
                    return False
        except Refused:
            return False
        for window, token_id, pc in issued:
            self._served.setdefault(window, {})[token_id] = pc
        return True

    def recall(self, redemption: Redemption) -> None:
        """Takes back a redemption from before a restart."""
        claim = redemption.claim
        if redemption.reach:
            served = self._served.setdefault(claim.token.window, {})
            served.setdefault(claim.token.id, claim.pc_id + claim.public + bytes([redemption.reach]))

    def forget_before(self, window: int) -> None:
        self.stock.review(window)
        self._served = {held: served for held, served in self._served.items() if held >= window}
        while sum(map(len, self._served.values())) > SERVED_TOKENS:
            del self._served[min(self._served)]

    def _screen(self, token: Token, terms: Terms) -> None:
        if token.window < terms.first_window:
            raise Refused(Reason.TOKEN_EXPIRED)
        if token.window > terms.last_window:
            raise Refused(Reason.TOKEN_TOO_EARLY)

    @staticmethod
    def _may_have_blank(token: Token, terms: Terms, outcome: Outcome) -> bool:
        return outcome.layout is VERDICT_WITH_ISSUER and token.window <= terms.first_window + WINDOWS_AHEAD

    def _redeem(
        self, claim: Claim, time: int, certificate: RsuCertificate, terms: Terms, outcome: Outcome
    ) -> int:
        """The PC's reach. Each token leaves at most two records, so one vehicle cannot fill the spool."""
        token = claim.token
        served = self._served.setdefault(token.window, {})
        pc = claim.pc_id + claim.public
        first = served.get(token.id)
        if first is None:
            reach = min(max(token.window - terms.first_window + 1, terms.least_reach), certificate.max_reach)
            if self._may_have_blank(token, terms, outcome) and self.stock.count(token.window):
                reach = BLANK_REACH
            first = served[token.id] = pc + bytes([reach])
            outcome.redemptions.append(encode_redemption(time, reach, certificate, claim))
            outcome.issued.append((token.window, token.id, first))
        elif not first.startswith(pc):
            if len(first) == len(pc) + 1:
                served[token.id] = first + _REPORTED
                outcome.redemptions.append(encode_redemption(time, 0, certificate, claim))
            raise Refused(Reason.TOKEN_REUSED)
        outcome.served += 1
        return first[len(pc)]

    def _sign(
        self, claim: Claim, reach: int, certificate: RsuCertificate, terms: Terms, outcome: Outcome
    ) -> bytes:
        """The PC's signature and then its issuer, which the shorter layout cuts off."""
        suits_a_blank = reach == BLANK_REACH and self._may_have_blank(claim.token, terms, outcome)
        if suits_a_blank and (signed := self.stock.sign(claim, outcome.blanks_used)):
            return signed
        return (
            sign_pc(self._key, certificate, claim.pc_id, claim.public, claim.token.window, reach)
            + certificate.raw
        )
