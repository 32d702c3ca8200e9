"""PseudoGen at the vehicle: one request, and the PCs in its answer."""

from __future__ import annotations

from collections.abc import Sequence

from tvss.errors import Reason, Refused
from tvss.obu.wallet import Wallet
from tvss.pki.blank import BLANK_REACH, check_blank
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Claim
from tvss.pki.sealing import SealingKey, tag_of
from tvss.pki.status_codes import OK, reason_of
from tvss.wire.exchange import encode_request, open_verdicts


class Exchange:
    """The request is sealed once and repeated as the same bytes."""

    def __init__(
        self,
        wallet: Wallet,
        windows: Sequence[int],
        rsu: RsuCertificate,
        sealing_key: bytes,
        fresh: SealingKey,
        time: float,
        blanks: bool = False,
    ) -> None:
        self.windows = windows
        self.sealing_key = sealing_key
        self.tag = tag_of(fresh.public)
        self._anchor = wallet.anchor
        self._rsu = rsu
        self._blanks = blanks
        self._claims = []
        for window in windows:
            token, holder, key, nonce = wallet.spendable(window)
            self._claims.append(Claim.make(token, holder, key.public, nonce, rsu, int(time)))
        self.frame, self._reply_key = encode_request(fresh, sealing_key, int(time), self._claims, blanks)

    def open(self, reply: bytes) -> dict[int, Pseudonym | Reason]:
        """For each window, its verified PC or why there is none."""
        verdicts = open_verdicts(self._reply_key, reply, len(self._claims), self._blanks)
        return {
            claim.token.window: self._judge(claim, *verdict) for claim, verdict in zip(self._claims, verdicts)
        }

    def _judge(self, claim: Claim, status: int, reach: int, signed: bytes) -> Pseudonym | Reason:
        if status != OK:
            return reason_of(status)
        window, signature = claim.token.window, signed[:SIGNATURE_SIZE]
        try:
            issuer = self._issuer(signed[SIGNATURE_SIZE:], window, reach)
            pseudonym = Pseudonym(claim.pc_id, claim.public, window, reach, signature, issuer)
            pseudonym.verify(self._anchor)
        except Refused as refusal:
            return refusal.reason
        return pseudonym

    def _issuer(self, raw: bytes, window: int, reach: int) -> RsuCertificate:
        if raw in (b"", self._rsu.raw):
            return self._rsu
        blank = RsuCertificate(raw)
        if reach != BLANK_REACH:  # which would mark us among its neighbours' buyers
            raise Refused(Reason.PC_EXCEEDS_ISSUER)
        check_blank(blank, self._rsu, window, self._anchor)
        return blank
