"""Targets for sealed records, stock and blanks. Each returns whether the bytes were accepted."""

from support.air import START, Air, body_of, seeded_pki
from support.vectors import BEACON_KEY, CREDENTIALS, SEALED, SECRETS, TIME, anchor
from tvss.errors import Refused
from tvss.obu.pseudogen import Exchange
from tvss.pki import blank
from tvss.pki.aead import encrypt
from tvss.pki.authority import Authority
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey, keyed, label
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss.pki.revoked_blanks import BLANKS_NOTICE_CONTEXT
from tvss.pki.sealed_record import SealedRecord
from tvss.pki.sealing import ReplyKey, SealingKey
from tvss.pki.stock import Delivery, open_order
from tvss.rsu.pseudogen import Request
from tvss.wire.exchange import SEAL_CONTEXT, check_request_shape
from tvss.wire.frames import HINT_SIZE, Kind, frame

CA = Authority(anchor(), [SECRETS["ca"]], SECRETS["token"])
RSU_KEY, FRESH, REPLY_KEY = SigningKey(SECRETS["rsu"]), SealingKey(b"f" * 32), ReplyKey(b"k" * 32)
RECORD, TOKEN_ID = (
    SealedRecord.parse(SEALED["sealed_record"]),
    Redemption.parse(CREDENTIALS["redemption"]).claim.token.id,
)


def _record(raw):
    record = SealedRecord.parse(raw)
    assert record.raw == raw
    assert record.token_id_with(RECORD) in (None, TOKEN_ID)
    assert record.open(TOKEN_ID).raw == CREDENTIALS["redemption"], "a changed redemption came out"


def _record_body(plain):
    """What an RSU, which knows the token's id, can seal."""
    body = encrypt(keyed(TOKEN_ID, label("record key")), RECORD.nonce, plain)
    assert RECORD._replace(body=body).open(TOKEN_ID).claim.token.id == TOKEN_ID


def _order(raw):
    open_order(CA.sealing_keys, raw)
    assert raw == SEALED["order"], "a changed order was accepted"


def _order_signed(body):
    proof = RSU_KEY.sign(label("rsu stock proof"), FRESH.public + body)
    question, _ = FRESH.ask(CA.anchor.newest.sealing, label("rsu stock"), body + proof)
    open_order(CA.sealing_keys, b"\1\0" + question)


def _delivery(plain):
    for held in Delivery.open(REPLY_KEY, REPLY_KEY.seal(plain, bytes)).blanks:
        blank.unfold(held)


def _blank_traced(raw):
    """Whoever stole a signing key can sign any blank, and the CA must trace it to no other RSU."""
    certificate = RsuCertificate(raw)
    assert (
        not certificate.is_blank or CA.seller_behind(certificate) == RsuCertificate(CREDENTIALS["rsu"]).number
    )


_READERS = [
    (_record, SEALED["sealed_record"]),
    (_record_body, CREDENTIALS["redemption"]),
    (_order, SEALED["order"]),
    (_order_signed, CA.sealing_keys[0].open(label("rsu stock"), SEALED["order"][2:])[0][:-64]),
    (_delivery, TIME.to_bytes(4, "big") + SEALED["opening_key"] + SEALED["spare_key"] + SEALED["held_blank"]),
    (_blank_traced, SEALED["blank"]),
]


def sealed(data):
    """The first byte picks the reader."""
    try:
        _READERS[sum(data[:1]) % len(_READERS)][0](data[1:])
    except Refused:
        return False
    return True


_PKI = seeded_pki(records="blanks")
_RSU, _WALLET = _PKI.rsu(), _PKI.enrol_vehicle(1)
_EXCHANGE = Exchange(_WALLET, [_PKI.window], _RSU.certificate, BEACON_KEY.public, FRESH, START, blanks=True)
_ASKED, _ANSWER_KEY = BEACON_KEY.open(SEAL_CONTEXT, body_of(_EXCHANGE.frame)[HINT_SIZE:])


def _examine(plain):
    body = bytes(HINT_SIZE) + FRESH.ask(BEACON_KEY.public, SEAL_CONTEXT, plain)[0]
    check_request_shape(body)
    _RSU.blacklist.move_to(_PKI.window)
    return _RSU.issuer.examine([Request(body, BEACON_KEY, _RSU.certificate)], _RSU._terms(START))[0]


_VERDICT = _ANSWER_KEY.open(_examine(_ASKED).reply)


def _notice(entries):
    pki = seeded_pki(records="blanks")
    rsu, obu = pki.rsu(), pki.obu(tokens=1)
    rsu.receive(
        frame(Kind.REVOKED_BLANKS, pki.authority.signed(BLANKS_NOTICE_CONTEXT, entries)[:1380]), START
    )
    accepted = not rsu.drops
    Air(rsu, obu).run(0.01)
    assert obu.revocations.blanks.notices == rsu.revocations.blanks.notices
    return accepted


def blank_frames(data):
    """The first byte picks a request's plaintext, an answer's or a notice's entries, to seal or sign."""
    choice, body = sum(data[:1]) % 3, data[1:]
    if choice == 2:
        return _notice(body)
    try:
        if choice == 0:
            return _examine(body).served > 0
        [pc] = _EXCHANGE.open(_ANSWER_KEY.seal(body, bytes)).values()
    except Refused:
        return False
    assert not isinstance(pc, Pseudonym) or body == _VERDICT, "a changed PC was accepted"
    return isinstance(pc, Pseudonym)


TARGETS = {
    "sealed": (sealed, [bytes([choice]) + sample for choice, (_, sample) in enumerate(_READERS)]),
    "blank_frames": (
        blank_frames,
        [b"\0" + _ASKED, b"\1" + _VERDICT, b"\2" + _PKI.revoke_blanks(_RSU.certificate, _PKI.window)[2:-64]],
    ),
}
