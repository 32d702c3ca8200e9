"""Schemes with one protection taken out, each as a patch. An adversary that beats none shows nothing."""

from hashlib import sha256

from tvss.obu.machine import Obu
from tvss.pki import chain, message, pseudonym, redemption, sealing
from tvss.pki.authority import Authority
from tvss.pki.crypto import SigningKey
from tvss.pki.ratchet import Ratchet
from tvss.pki.sealing import ReplyKey


def no_encryption(patch):
    patch.setattr(sealing, "encrypt", lambda key, nonce, plain: plain + bytes(16))
    patch.setattr(sealing, "decrypt", lambda key, nonce, sealed: sealed[:-16])


def locator_in_clear(patch):
    patch.setattr(Authority, "_locator_pad", lambda *_: 0)


def one_hash_chain(patch):
    step = chain.step
    patch.setattr(chain, "step", lambda pair: step(pair[:16] + bytes(16)))


def pc_id_without_nonce(patch):
    patch.setattr(redemption, "pc_id", lambda id, _, public: pseudonym.pc_id(id, b"", public))


def pc_key_from_token_alone(patch):
    patch.setattr(Ratchet, "pc_key", lambda _, id: SigningKey(sha256(id).digest()))


def ratchet_that_stands_still(patch):
    patch.setattr(Ratchet, "at", lambda self, window: Ratchet(window, self.secret))


def one_pc_key_for_life(patch):
    ratchet_that_stands_still(patch)
    patch.setattr(Ratchet, "pc_key", lambda self, _: SigningKey(self.secret))


def fixed_reply_nonce(patch):
    seal = ReplyKey.seal
    patch.setattr(ReplyKey, "seal", lambda self, plain, _: seal(self, plain, bytes))


def _prefix_messages(patch, prefix):
    sign, send = Obu.sign, Obu.send

    def sign_prefixed(self, payload, now, *context):
        return sign(self, payload if context else prefix(self, now) + payload, now, *context)

    patch.setattr(Obu, "sign", sign_prefixed)
    patch.setattr(Obu, "send", lambda self, payload, now: send(self, prefix(self, now) + payload, now))


def message_counter(patch):
    def counter(obu, now):
        return (obu.wallet.certificate.number % 2**31 + obu.anchor.window(now)).to_bytes(4, "big")

    _prefix_messages(patch, counter)


def padding_of_its_own(patch):
    _prefix_messages(patch, lambda obu, _: bytes(obu.wallet.key.public[0]))


def payload_not_signed(patch):
    sign, is_signed, head = SigningKey.sign, message.is_signed, message.MESSAGE_OVERHEAD - 64

    def sign_head(self, context, data):
        return sign(self, context, data[:head] if context == message.MESSAGE_CONTEXT else data)

    patch.setattr(SigningKey, "sign", sign_head)
    patch.setattr(
        message, "is_signed", lambda key, context, raw: is_signed(key, context, raw[:head] + raw[-64:])
    )


def issuer_not_checked(patch):
    patch.setattr(pseudonym, "verifies", lambda *_: True)


def bearer_tokens(patch):
    patch.setattr(redemption.Claim, "check_holder", lambda *_: None)
