"""A seeded CA, RSU and vehicle that make credentials directly, with no state machine in between."""

from contextlib import contextmanager

import pytest

from support.air import START, seeded_pki
from tvss.errors import Refused
from tvss.pki.crypto import SigningKey
from tvss.pki.message import MESSAGE_CONTEXT, Verifier, sign_message
from tvss.pki.pseudonym import Pseudonym, sign_pc
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.sealing import SealingKey
from tvss.revocation.held import Revocations


@contextmanager
def refused(reason):
    with pytest.raises(Refused) as caught:
        yield
    assert caught.value.reason is reason


class Cast:
    def __init__(self, seed=0):
        self.pki = seeded_pki(seed)
        self.authority = self.pki.authority
        self.anchor = self.pki.anchor
        self.window = self.pki.window
        self.random = self.pki.random_bytes
        self.rsu, self.rsu_key = self.pki.enrol_rsu()
        self.wallet = self.pki.enrol_vehicle(4)

    def signing_key(self):
        return SigningKey(self.random(32))

    def sealing_key(self):
        return SealingKey(self.random(32))

    def verifier(self):
        return Verifier(self.anchor, Revocations())

    def claim(self, ahead=0, rsu=None, time=START, public=None, nonce=None):
        token, holder = self.wallet.tokens[self.window + ahead].unfold()
        key, own_nonce = self.wallet.pc_secrets(token)
        return Claim.make(token, holder, public or key.public, nonce or own_nonce, rsu or self.rsu, int(time))

    def redemption(self, rsu=None, time=START, **changes):
        return Redemption(int(time), 1, rsu or self.rsu, self.claim(rsu=rsu, time=time, **changes))

    def pseudonym(self, ahead=0, reach=1):
        claim = self.claim(ahead)
        fields = (claim.pc_id, claim.public, claim.token.window, reach)
        return Pseudonym(*fields, sign_pc(self.rsu_key, self.rsu, *fields), self.rsu)

    def message(self, payload=b"brake", time=START, context=MESSAGE_CONTEXT, pseudonym=None):
        pseudonym = pseudonym or self.pseudonym()
        return sign_message(self.wallet.signing_key(pseudonym), pseudonym, payload, time, context)
