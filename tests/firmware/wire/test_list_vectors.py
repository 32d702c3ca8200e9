"""Boxes in the field hold these bytes. If one of these tests fails, mend the code and not the vector."""

import json
from pathlib import Path

import support
from support.air import body_of
from support.vectors import CREDENTIALS, SECRETS, TIME, anchor
from tvss.pki.authority import Authority
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import SigningKey
from tvss.revocation.coding import CodedList
from tvss.revocation.parts import ListPart, sign_part
from tvss.revocation.pcrl import pcrl_digest
from tvss.revocation.revoked_backends import NOTICE_CONTEXT, RevokedBackends
from tvss.wire.frames import Kind, frame
from tvss.wire.list_frames import PartIndex, PartQuery, encode_part_piece, index_id

WINDOW = 2_000_000
PCS = [(WINDOW + n % 2 * 2, bytes([n]) * 10) for n in range(5)]
RSU_KEY = SigningKey(SECRETS["rsu"])


def made():
    signer = SigningKey(SECRETS["backend"]), BackendCertificate(CREDENTIALS["backend"])
    part = sign_part(PCS, {9: TIME + 86_400}, *signer)
    index = PartIndex(1, pcrl_digest(CREDENTIALS["pcrl"]), TIME, [(pcrl_digest(part), len(part))])
    notice = Authority(anchor(), [SECRETS["ca"]], SECRETS["token"]).signed(NOTICE_CONTEXT, b"b" * 16)
    frames = {
        "PART_QUERY": PartQuery(1, index_id(index.parts), b"\1").encode(),
        "PART_INDEX": index.encode(RSU_KEY),
        "PART_PIECE": encode_part_piece(CodedList(part).piece(1, 0), RSU_KEY),
        "REVOKED_BACKENDS": frame(Kind.REVOKED_BACKENDS, notice),
    }
    return {"part": part.hex(), "frames": {name: wsm.hex() for name, wsm in frames.items()}}


def released():
    return json.loads((Path(*support.__path__) / "vectors_lists.json").read_text())


def test_a_part_and_its_frames_are_made_as_released():
    assert {"about": released()["about"], **made()} == released()


def test_the_released_part_and_notice_are_read():
    part = ListPart(bytes.fromhex(released()["part"]))
    part.verify(anchor(), TIME)
    assert (part.counts, part.rsus) == ({WINDOW: 3, WINDOW + 2: 2}, {9: TIME + 86_400})
    assert all(part.lists(*pc) for pc in PCS)
    notice = body_of(bytes.fromhex(released()["frames"]["REVOKED_BACKENDS"]))
    assert RevokedBackends.read(notice, anchor(), TIME).ids == [b"b" * 16]
