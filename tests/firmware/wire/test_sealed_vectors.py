"""Boxes in the field hold these bytes. If one of these tests fails, mend the code and not the vector."""

import json
from pathlib import Path

import support
from support.air import body_of
from support.vectors import BEACON_KEY, CREDENTIALS, FRAMES, SECRETS, TIME, anchor
from tvss.pki import blank
from tvss.pki.authority import Authority
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.opening import Opening, subject_of
from tvss.pki.redemption import Redemption
from tvss.pki.revoked_blanks import is_revoked_by, read_notice
from tvss.pki.sealed_record import SealedRecord
from tvss.pki.sealing import SealingKey
from tvss.pki.stock import Delivery, Order
from tvss.rsu.pseudogen import Issuer, Request, Terms
from tvss.rsu.stock import Stock
from tvss.wire.exchange import encode_request
from tvss.wire.frames import Beacon, Kind, encode_answers, frame

CA = Authority(anchor(), [SECRETS["ca"]], SECRETS["token"])
RSU, RSU_KEY = RsuCertificate(CREDENTIALS["rsu"]), SigningKey(SECRETS["rsu"])
REDEMPTION = Redemption.parse(CREDENTIALS["redemption"])
WINDOW = REDEMPTION.claim.token.window
EPOCH = WINDOW // 24


def not_random(size):
    return bytes(range(size))


def made():
    claim, keys = REDEMPTION.claim, CA.opening_keys(RSU.number, EPOCH)
    held = CA.blanks(RSU, EPOCH, 1, not_random)
    order, reply_key = Order(RSU, EPOCH, 1, TIME).seal(CA.anchor.newest, RSU_KEY, SealingKey(b"o" * 32))
    request, _ = encode_request(
        SealingKey(b"r" * 32), BEACON_KEY.public, REDEMPTION.time, [claim], blanks=True
    )
    issuer = Issuer(anchor(), RSU_KEY, not_random, Stock(anchor(), {EPOCH: list(held)}))
    terms = Terms(TIME, WINDOW, WINDOW, 3, lambda *_: False)
    [outcome] = issuer.examine([Request(body_of(request), BEACON_KEY, RSU)], terms)
    assert outcome.blanks_used
    credentials = {
        "opening_key": keys.current,
        "spare_key": keys.spare,
        "sealed_record": SealedRecord.seal(REDEMPTION, keys.current).raw,
        "subject": subject_of(WINDOW, claim.pc_id, claim.public),
        "held_blank": held[0],
        "blank": blank.unfold(held[0])[0].raw,
        "order": order,
        "delivery": Delivery(keys, held).seal(reply_key, not_random),
    }
    with_blanks = {
        "BEACON": Beacon.parse(body_of(FRAMES["BEACON"]))._replace(blanks=True).encode(RSU_KEY),
        "REQUEST": request,
        "ANSWERS": encode_answers([(body_of(request)[4:12], outcome.reply)])[0],
    }
    frames = {"REVOKED_BLANKS": frame(Kind.REVOKED_BLANKS, *CA.revoke_blanks([(RSU.number, EPOCH)]))}
    groups = {"credentials": credentials, "frames_with_blanks": with_blanks, "frames": frames}
    return {name: {key: raw.hex() for key, raw in group.items()} for name, group in groups.items()}


def released():
    return json.loads((Path(*support.__path__) / "vectors_sealed.json").read_text())


def test_sealed_records_blanks_and_their_frames_are_made_as_released():
    assert {"about": released()["about"], **made()} == released()


def test_the_released_record_is_opened_and_the_released_blank_is_traced_and_voided():
    held = {name: bytes.fromhex(value) for name, value in released()["credentials"].items()}
    record, opening = (
        SealedRecord.parse(held["sealed_record"]),
        Opening.of(held["opening_key"], WINDOW, held["subject"]),
    )
    assert (record.look, record.open(opening.cover(record.box)).raw) == (opening.look, REDEMPTION.raw)
    certificate = RsuCertificate(held["blank"])
    blank.check_blank(certificate, RSU, WINDOW, anchor())
    notice = body_of(bytes.fromhex(released()["frames"]["REVOKED_BLANKS"]))
    assert CA.seller_behind(certificate) == RSU.number
    assert is_revoked_by(read_notice(notice, anchor(), TIME), certificate, anchor())
