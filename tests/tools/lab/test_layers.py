"""The Scapy layers and the firmware share no codec, so each checks the other."""

import pytest
from scapy.layers.l2 import Ether
from scapy.packet import Padding, Raw

from support.air import START, body_of
from support.every_frame import every_frame
from support.vectors import frame_vectors
from tvss.errors import Refused
from tvss.pki.anchor import CaKey
from tvss.pki.certificates import RsuCertificate
from tvss.wire import frames, wsmp
from tvss.wire.frames import Kind
from tvss_lab import layers
from tvss_lab.capture.summaries import SUMMARIES
from tvss_lab.layers import TVSS, WSMP, UnsecuredData


@pytest.fixture(scope="module")
def real():
    return every_frame()


def built(body):
    return bytes(WSMP() / UnsecuredData() / TVSS() / body)


def afresh(layer):
    """A copy from the field values alone, with each length left to be worked out."""

    def value(held):
        if isinstance(held, list):
            return [afresh(item) for item in held]
        return afresh(held) if hasattr(held, "fields_desc") else held

    return type(layer)(**{name: value(held) for name, held in layer.fields.items() if name != "length"})


def test_every_kind_of_frame_has_a_test_vector_a_layer_and_a_summary():
    assert set(Kind) == set(frame_vectors()) == set(layers.BODIES) == set(SUMMARIES)


@pytest.mark.parametrize("kind", Kind, ids=lambda kind: kind.name)
def test_each_real_frame_dissects_to_its_end_and_builds_again(real, kind):
    packet = WSMP(real.frames[kind])
    assert packet.layers() == [WSMP, UnsecuredData, TVSS, layers.BODIES[kind]]
    assert built(afresh(packet.lastlayer())) == real.frames[kind]


def test_dissected_fields_hold_what_the_firmware_put_there(real):
    seen = {kind: WSMP(wsm).lastlayer() for kind, wsm in real.frames.items()}
    certificate, ours = seen[Kind.BEACON].certificate, real.rsu.certificate
    assert (certificate.number, certificate.public_key) == (ours.number, ours.public)
    assert (certificate.latitude, certificate.longitude) == ours.position
    assert (certificate.not_before, certificate.not_after) == (ours.not_before, ours.not_after)
    message, pc = seen[Kind.MESSAGE], real.obu.pseudonym(START)
    assert (message.pc.id, message.pc.public_key, message.pc.window, message.pc.reach) == pc[:4]
    assert (message.data, bytes(message.issuer)) == (b"hard braking", ours.raw)
    assert 0 < message.milliseconds / 1000 - START < 10
    assert seen[Kind.REQUEST].hint == seen[Kind.BEACON].sealing_key[:4] == seen[Kind.REPORT].hint
    assert seen[Kind.ANSWERS].entries[0].tag == seen[Kind.REQUEST].ephemeral_key[:8]
    assert seen[Kind.CA_KEY].sealing_key == CaKey.parse(body_of(real.frames[Kind.CA_KEY])).sealing


def test_the_firmware_reads_what_the_layers_build():
    def body(kind, layer):
        found, data = frames.open_frame(built(layer))
        assert found == kind
        return data

    tag, key, digest = b"tag-tag-", b"k" * 32, b"digest.."
    issuer = layers.RsuCertificate(generation=2, number=7, latitude=-5, longitude=6, max_reach=9)
    own = {"sealing_key": key, "seconds": 1, "list_digest": digest, "list_size": 2, "load_hint": 3}
    beacon = layers.Beacon(
        certificate=issuer, look_ahead=4, generation=5, flags="online+list_parts+blanks", **own
    )
    parsed = frames.Beacon.parse(body(Kind.BEACON, beacon))
    assert parsed[1:] == (key, 1, digest, 2, 3, 4, 5, False, True, True, True)
    read = RsuCertificate(parsed.certificate)
    assert (read.generation, read.number, read.position, read.max_reach) == (2, 7, (-5, 6), 9)
    answers = layers.Answers(entries=[layers.Answer(tag=tag, sealed=b"x" * size) for size in (3, 300)])
    assert frames.parse_answers(body(Kind.ANSWERS, answers)) == [(tag, b"xxx"), (tag, b"x" * 300)]
    query = layers.ListQuery(rsu=7, digest=digest)
    assert frames.ListQuery.parse(body(Kind.LIST_QUERY, query)) == (7, digest)
    piece = layers.ListPiece(rsu=7, digest=digest, list_size=9, block=1, number=2, data=b"abc")
    assert frames.ListPiece.parse(body(Kind.LIST_PIECE, piece)) == (7, digest, 9, 1, 2, b"abc")
    request = layers.TokenRequest(rsu=7, generation=3, ephemeral_key=key, sealed=bytes(204))
    assert frames.TokenRequest.parse(body(Kind.TOKEN_REQUEST, request)) == (7, b"\1\3" + key + bytes(204))
    assert frames.TokenSlice.parse(body(Kind.TOKEN_PART, layers.TokenPart(tag=tag, sealed=b"s"))) == (
        tag,
        b"s",
    )
    report = layers.Report(hint=b"hint", tag=tag, number=1, total=2, sealed=b"s")
    assert frames.ReportFragment.parse(body(Kind.REPORT, report)) == (b"hint", tag, 1, 2, b"s")
    assert body(Kind.CA_KEY_QUERY, layers.CaKeyQuery(generation=3)) == b"\3"
    ca_key = layers.CaKey(generation=1, window_seconds=2, signing_key=key, retires_earlier_at=3)
    assert CaKey.parse(body(Kind.CA_KEY, ca_key))[:5] == (1, 2, key, bytes(32), 3)


@pytest.mark.parametrize("size", [0, 124, 125, 127, 128, 255, 256, wsmp.MAX_PAYLOAD])
def test_both_lengths_agree_with_the_firmware_in_each_form(size):
    wsm = wsmp.wrap(b"\xff" * size)
    assert bytes(WSMP() / UnsecuredData() / Raw(b"\xff" * size)) == wsm
    assert WSMP(wsm)[UnsecuredData].length == size


@pytest.mark.parametrize(
    ("psid", "encoded"),
    [
        (0x20, "20"),
        (0x7F, "7f"),
        (0x80, "8000"),
        (0x407F, "bfff"),
        (0x4080, "c00000"),
        (0x204097, "e0000017"),
    ],
)
def test_another_applications_psid_is_read_and_its_payload_left_alone(psid, encoded):
    wsm = bytes(WSMP(psid=psid) / UnsecuredData() / Raw(b"\1\4" + bytes(12)))
    assert wsm.hex().startswith("0300" + encoded)
    assert WSMP(wsm).psid == psid
    assert TVSS not in WSMP(wsm)
    with pytest.raises(Refused, match="other_psid"):
        wsmp.unwrap(wsm)


def test_header_extensions_and_padding_are_kept_out_of_the_body():
    extensions = [layers.Extension(id=15, value=b"\xb2"), layers.Extension(id=99, value=bytes(200))]
    wsm = WSMP(has_extensions=1, extensions=extensions) / UnsecuredData() / TVSS()
    link = Ether(src="02:00:00:00:00:01", dst="ff:ff:ff:ff:ff:ff")
    frame = bytes(link / wsm / layers.TokenPart(sealed=b"s") / Padding(bytes(9)))
    assert frame[12:19].hex() == "88dc0b020f01b2"
    assert frames.open_frame(frame[14:]) == (Kind.TOKEN_PART, bytes(8) + b"s")
    heard = Ether(frame)
    assert [(element.id, element.length) for element in heard.extensions] == [(15, 1), (99, 200)]
    assert (heard[layers.TokenPart].sealed, heard[Padding].load) == (b"s", bytes(9))
