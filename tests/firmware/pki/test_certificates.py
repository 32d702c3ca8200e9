import pytest

from support.air import START, flip
from support.cast import Cast, refused
from tvss.errors import Reason, Refused
from tvss.pki.anchor import CLOCK_SKEW
from tvss.pki.armour import armour, find_armoured
from tvss.pki.certificates import EnrolmentCertificate, RsuCertificate
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.testpki.pki import TEST_PLACE


@pytest.fixture(params=["vehicle", "rsu", "backend"])
def certificate(request, cast):
    return {"vehicle": cast.wallet.certificate, "rsu": cast.rsu, "backend": cast.pki.backend}[request.param]


def test_every_byte_of_a_certificate_is_signed(cast, certificate):
    certificate.verify(cast.anchor, START)
    for at in range(len(certificate.raw)):
        with pytest.raises(Refused):
            type(certificate)(flip(certificate.raw, at)).check_signature(cast.anchor)


def test_a_certificate_holds_for_its_period_with_room_for_a_slow_clock(cast, certificate):
    certificate.verify(cast.anchor, certificate.not_before - CLOCK_SKEW)
    certificate.verify(cast.anchor, certificate.not_after - 1)
    with refused(Reason.CERTIFICATE_TOO_EARLY):
        certificate.verify(cast.anchor, certificate.not_before - CLOCK_SKEW - 1)
    with refused(Reason.CERTIFICATE_EXPIRED):
        certificate.verify(cast.anchor, certificate.not_after)


def test_a_certificate_ends_with_its_ca_key(cast, certificate):
    with refused(Reason.CA_KEY_RETIRED):
        certificate.verify(cast.authority.rolled_over(int(START), cast.random).anchor, START)


def test_another_cas_certificate_is_forged(certificate):
    with refused(Reason.CERTIFICATE_FORGED):
        certificate.verify(Cast(1).anchor, START)


def test_an_rsu_certificate_carries_its_place_and_reach(cast):
    rsu = RsuCertificate(cast.authority.certify_rsu(bytes(32), 1, 2, 7, TEST_PLACE, 9).raw)
    assert (rsu.number, rsu.position, rsu.max_reach) == (7, TEST_PLACE, 9)
    with refused(Reason.MALFORMED):
        EnrolmentCertificate(rsu.raw)


@pytest.mark.parametrize("role", ["obu", "rsu"])
def test_an_enrolment_request_proves_its_key_and_role(cast, role):
    key = cast.signing_key()
    text = EnrolmentRequest.make(role, key)
    assert EnrolmentRequest.read(text) == (role, key.public)
    with refused(Reason.CERTIFICATE_FORGED):
        EnrolmentRequest.read(armour("request", flip(find_armoured("request", text, bytes), 1)))


def test_a_credential_survives_a_mail_program(cast):
    anchor = cast.authority.rolled_over(0, cast.random).anchor
    for role, certificate in (("obu", cast.wallet.certificate), ("rsu", cast.rsu)):
        text = Credential(certificate, anchor).text()
        read = Credential.read("\r\n ".join(text[at : at + 60] for at in range(0, len(text), 60)))
        assert (read.role, read.certificate.raw, read.anchor.keys) == (role, certificate.raw, anchor.keys)


def test_a_credential_must_be_signed_by_the_anchor_that_comes_with_it(cast):
    with refused(Reason.CERTIFICATE_FORGED):
        Credential.read(Credential(cast.rsu, Cast(1).anchor).text())


@pytest.mark.parametrize("text", ["", "tvss-request:AQE=", "tvss-credential:A", "tvss-credential:\xe9"])
def test_other_text_is_no_credential(text):
    with refused(Reason.MALFORMED):
        Credential.read(text)
