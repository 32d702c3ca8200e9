"""Boxes in the field hold these bytes. If one of these tests fails, mend the code and not the vector."""

from support.air import body_of
from support.vectors import CREDENTIALS, SECRETS, TIME, anchor, frame_vectors
from tvss.pki import chain
from tvss.pki.crypto import SigningKey
from tvss.pki.message import Verifier, sign_message, sign_rsu_message, typed
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.ratchet import Ratchet
from tvss.revocation.held import Revocations
from tvss.wire.frames import Kind, frame
from tvss.wire.stream_frames import StreamMessage, reference_to, stream_frame

PC = Pseudonym.parse(CREDENTIALS["pc"])
KEY = Ratchet(PC.window, SECRETS["ratchet"]).pc_key(chain.token_id(SECRETS["chain"]))
SIGNED = sign_message(KEY, PC, typed(0x20, b"brake"), TIME)
FROM_RSU = sign_rsu_message(SigningKey(SECRETS["rsu"]), PC.issuer, b"red", 0x82, TIME)
VECTORS = frame_vectors()


def test_both_of_a_streams_frames_are_made_the_same_and_expand_to_one_signed_message():
    for kind, sender in ((Kind.CHAINED_MESSAGE, PC.raw), (Kind.SHORT_MESSAGE, reference_to(PC.raw))):
        with_chain = kind is Kind.CHAINED_MESSAGE
        assert stream_frame(SIGNED, with_chain) == VECTORS[kind]
        parsed = StreamMessage.parse(body_of(VECTORS[kind]), with_chain)
        assert (parsed.sender, parsed.expand(PC.raw, TIME + 5)[1]) == (sender, SIGNED)
    message = Verifier(anchor(), Revocations()).verify(SIGNED, TIME, PC.issuer.position)
    assert (message.psid, message.payload, message.time) == (0x20, b"brake", TIME)


def test_an_rsus_message_is_made_the_same_and_verifies():
    assert frame(Kind.RSU_MESSAGE, FROM_RSU) == VECTORS[Kind.RSU_MESSAGE]
    message = Verifier(anchor(), Revocations()).verify_rsu(FROM_RSU, TIME, PC.issuer.position)
    assert (message.psid, message.payload, message.rsu.number) == (0x82, b"red", PC.issuer.number)


def test_the_time_is_found_on_either_side_of_where_its_low_bits_wrap():
    wraps = 420 << 32
    for sent, heard in ((wraps - 1, wraps + 900), (wraps + 1, wraps - 900)):
        assert StreamMessage(b"", sent % (1 << 32), 0, b"").expand(b"", heard / 1000)[0].milliseconds == sent
