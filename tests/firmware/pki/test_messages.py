import pytest

from support.air import START, T, flip, north
from support.cast import Cast, refused
from tvss.errors import Reason, Refused
from tvss.pki.message import MAX_PAYLOAD, MESSAGE_OVERHEAD, sign_message
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.report import MAX_EVIDENCE, MAX_NOTE, REPORT_CONTEXT, Report, report_payload
from tvss.revocation.legacy import Unattributed
from tvss.testpki.pki import TEST_PLACE


def test_a_pc_holds_only_beside_the_certificate_that_it_was_issued_under(cast):
    pseudonym = Pseudonym.parse(cast.pseudonym().raw)
    pseudonym.verify(cast.anchor)
    same_key_elsewhere = cast.authority.certify_rsu(cast.rsu.public, 0, 2**32 - 1, 1, north(90_000), 97)
    with refused(Reason.PC_FORGED):
        pseudonym._replace(issuer=same_key_elsewhere).verify(cast.anchor)


@pytest.mark.parametrize(
    ("reach", "begins", "ends"), [(0, 0, T), (4, 0, T), (3, 0, T - 1), (3, T, 2 * T)], ids=str
)
def test_an_rsu_cannot_give_more_area_or_time_than_it_has(cast, reach, begins, ends):
    start = cast.anchor.start_of(cast.window)
    cast.rsu = cast.authority.certify_rsu(cast.rsu.public, start, start + T, 1, TEST_PLACE, 3)
    cast.pseudonym(reach=3).verify(cast.anchor)
    cast.rsu = cast.authority.certify_rsu(cast.rsu.public, start + begins, start + ends, 1, TEST_PLACE, 3)
    with refused(Reason.PC_EXCEEDS_ISSUER):
        cast.pseudonym(reach=reach).verify(cast.anchor)


@pytest.mark.parametrize("size", [0, 5, MAX_PAYLOAD])
def test_a_message_gives_back_its_payload_time_and_pc(cast, size):
    signed = cast.message(bytes(size), START + 0.25)
    message = cast.verifier().verify(signed, START + 1, TEST_PLACE)
    assert (message.payload, message.time) == (bytes(size), START + 0.25)
    assert message.pseudonym.raw == cast.pseudonym().raw
    assert len(signed) == MESSAGE_OVERHEAD + size


def test_a_longer_payload_is_not_signed(cast):
    with refused(Reason.TOO_LONG):
        cast.message(bytes(MAX_PAYLOAD + 1))


def test_every_byte_of_a_message_is_checked_even_when_its_pc_is_known(cast):
    verifier, signed = cast.verifier(), cast.message()
    verifier.verify(signed, START, TEST_PLACE)
    for at in range(len(signed)):
        with pytest.raises(Refused):
            verifier.verify(flip(signed, at), START, TEST_PLACE)


@pytest.mark.parametrize(
    ("later", "here", "reason"),
    [
        (10.5, TEST_PLACE, Reason.MESSAGE_STALE),
        (-2.5, TEST_PLACE, Reason.MESSAGE_STALE),
        (T, TEST_PLACE, Reason.OUTSIDE_WINDOW),
        (-T, TEST_PLACE, Reason.OUTSIDE_WINDOW),
        (0, north(54_500), Reason.OUTSIDE_AREA),
        (0, None, Reason.NO_POSITION),
    ],
)
def test_a_message_out_of_its_time_or_place_is_refused_but_is_still_evidence(cast, later, here, reason):
    verifier = cast.verifier()
    verifier.verify(cast.message(), START + 10, north(54_300))
    with refused(reason):
        verifier.verify(cast.message(), START + later, here)
    assert verifier.authenticate(cast.message()).payload == b"brake"


def test_two_pcs_of_one_vehicle_never_sign_for_the_same_moment(cast):
    edge = cast.anchor.start_of(cast.window + 1)
    cast.verifier().verify(cast.message(time=edge - 0.5), edge + 1, TEST_PLACE)
    with refused(Reason.OUTSIDE_WINDOW):
        cast.verifier().verify(cast.message(time=edge - 0.5, pseudonym=cast.pseudonym(1)), edge, TEST_PLACE)


@pytest.mark.parametrize("reason", [Reason.PC_REVOKED, Reason.RSU_REVOKED, Reason.CA_KEY_RETIRED])
def test_revocation_reaches_a_pc_that_is_already_known(cast, reason):
    verifier = cast.verifier()
    verifier.verify(cast.message(), START, TEST_PLACE)
    if reason is Reason.PC_REVOKED:
        verifier.revocations.restore(Unattributed({cast.window: [cast.pseudonym().list_entry]}, {}))
    elif reason is Reason.RSU_REVOKED:
        verifier.revocations.restore(Unattributed({}, {cast.rsu.number: cast.rsu.not_after}))
    else:
        cast.anchor.learn(cast.authority.rolled_over(int(START), cast.random).anchor.newest.raw)
    with refused(reason):
        verifier.verify(cast.message(), START, TEST_PLACE)


def test_a_pc_is_no_use_without_its_key_or_under_another_ca(cast):
    with refused(Reason.MESSAGE_FORGED):
        cast.verifier().authenticate(sign_message(cast.signing_key(), cast.pseudonym(), b"", START))
    with refused(Reason.CERTIFICATE_FORGED):
        cast.verifier().authenticate(Cast(1).message())


def read_report(cast, payload):
    verifier = cast.verifier()
    signed = cast.message(payload, context=REPORT_CONTEXT)
    return Report.read(verifier.authenticate(signed, REPORT_CONTEXT), verifier)


def test_a_report_carries_its_note_and_authentic_evidence(cast):
    report = read_report(cast, report_payload(cast.message(), "caf\xe9\n"))
    assert (report.note, report.evidence.payload) == ("caf\xe9\n", b"brake")
    with refused(Reason.MESSAGE_FORGED):
        read_report(cast, report_payload(flip(cast.message()), ""))


def test_a_program_that_may_sign_messages_cannot_pass_one_off_as_a_report(cast):
    with refused(Reason.MESSAGE_FORGED):
        cast.verifier().authenticate(cast.message(report_payload(cast.message(), "")), REPORT_CONTEXT)


@pytest.mark.parametrize(
    ("evidence", "note"), [(bytes(MAX_EVIDENCE + 1), ""), (b"", "\xe9" * MAX_NOTE)], ids=["evidence", "note"]
)
def test_a_report_has_limits(evidence, note):
    with refused(Reason.TOO_LONG):
        report_payload(evidence, note)
