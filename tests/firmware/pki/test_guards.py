"""Each reader refuses a credential that is sound but for one thing."""

import pytest

from support.air import START, flip
from support.cast import Cast, refused
from support.vectors import CREDENTIALS, SECRETS, TEXT, TIME, anchor
from tvss.errors import Reason
from tvss.pki import tokengen
from tvss.pki.anchor import CaKey
from tvss.pki.armour import armour, find_armoured
from tvss.pki.certificates import RsuCertificate
from tvss.pki.message import MAX_PAYLOAD, MESSAGE_CONTEXT, Verifier
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.report import MAX_EVIDENCE, REPORT_CONTEXT, Report
from tvss.pki.sealing import QUESTION_OVERHEAD
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.pki.token import Token
from tvss.revocation import pcrl
from tvss.revocation.held import Revocations
from tvss.revocation.pcrl import Pcrl
from tvss.revocation.tbl import TblDelta


@pytest.fixture
def cast():
    return Cast()


def token_request(cast):
    wallet, wanted = cast.wallet, tokengen.WindowRange(cast.window, 1, int(START))
    return tokengen.make_request(
        cast.anchor.newest, wallet.certificate, wallet.key, wanted, cast.sealing_key()
    )


def retire_the_first_key(cast, at):
    cast.anchor.learn(cast.authority.rolled_over(int(at), cast.random).anchor.newest.raw)


READERS = {
    "CA key": (CREDENTIALS["ca_key"], CaKey.parse),
    "certificate": (CREDENTIALS["rsu"], RsuCertificate),
    "PCRL": (CREDENTIALS["pcrl"], lambda raw: Pcrl.read(raw, anchor(), TIME)),
    "TBL delta": (CREDENTIALS["tbl"], lambda raw: TblDelta.read(raw, anchor(), TIME)),
    "message": (
        CREDENTIALS["report"],
        lambda raw: Verifier(anchor(), Revocations()).authenticate(raw, REPORT_CONTEXT),
    ),
    "enrolment request": (
        find_armoured("request", TEXT["request"], bytes),
        lambda raw: EnrolmentRequest.read(armour("request", raw)),
    ),
    "credential": (
        find_armoured("credential", TEXT["rsu_credential"], bytes),
        lambda raw: Credential.read(armour("credential", raw)),
    ),
}


@pytest.mark.parametrize("name", READERS)
def test_a_later_version_is_named_as_such_and_not_read(name):
    raw, read = READERS[name]
    read(raw)
    with refused(Reason.UNKNOWN_VERSION):
        read(b"\x7f" + raw[1:])


def test_a_token_request_of_another_version_or_length_is_not_opened(cast):
    request, _ = token_request(cast)
    for changed, reason in (
        (b"\x7f" + request[1:], Reason.UNKNOWN_VERSION),
        (request + b"\0", Reason.MALFORMED),
    ):
        with refused(reason):
            tokengen.open_request(cast.authority.sealing_keys, changed)


def test_an_empty_part_of_a_grant_is_malformed(cast):
    _, reply_key = token_request(cast)
    with refused(Reason.MALFORMED):
        tokengen.read_slice(reply_key, reply_key.seal(b"", cast.random))


def test_a_credential_for_an_unknown_role_is_malformed():
    raw, read = READERS["credential"]
    with refused(Reason.MALFORMED):
        read(raw[:1] + b"\x7f" + raw[2:])


def test_a_redemption_needs_the_cas_signature_on_its_rsus_certificate(cast):
    cast.redemption().verify(cast.anchor)
    with refused(Reason.CERTIFICATE_FORGED):
        cast.redemption(rsu=RsuCertificate(flip(cast.rsu.raw))).verify(cast.anchor)


def test_a_redemption_needs_the_cas_signature_on_its_token(cast):
    token, holder = cast.wallet.tokens[cast.window].unfold()
    claim = Claim.make(Token.parse(flip(token.raw)), holder, bytes(32), bytes(16), cast.rsu, int(START))
    with refused(Reason.TOKEN_FORGED):
        Redemption(int(START), 1, cast.rsu, claim).verify(cast.anchor)


def test_evidence_counts_only_if_it_was_made_before_its_ca_key_retired(cast):
    retire_the_first_key(cast, START + 10)
    cast.redemption(time=START + 9).verify(cast.anchor)
    cast.verifier().authenticate(cast.message(time=START + 9))
    with refused(Reason.CA_KEY_RETIRED):
        cast.redemption(time=START + 10).verify(cast.anchor)
    with refused(Reason.CA_KEY_RETIRED):
        cast.verifier().authenticate(cast.message(time=START + 10))


def test_a_claim_with_a_byte_more_or_less_is_malformed(cast):
    for raw in (cast.claim().raw + b"\0", cast.claim().raw[:-1]):
        with refused(Reason.MALFORMED):
            Claim.parse(raw)


def test_a_message_over_the_limit_is_refused_though_its_signature_is_good(cast):
    body, key = cast.message(bytes(MAX_PAYLOAD))[:-64], cast.wallet.signing_key(cast.pseudonym())
    cast.verifier().authenticate(key.signed(MESSAGE_CONTEXT, body))
    with refused(Reason.MALFORMED):
        cast.verifier().authenticate(key.signed(MESSAGE_CONTEXT, body + b"\0"))


def test_a_report_that_is_empty_or_has_too_much_evidence_is_refused(cast):
    verifier = cast.verifier()
    for payload, reason in (
        (b"", Reason.MALFORMED),
        (b"\0" + cast.message(bytes(MAX_EVIDENCE)), Reason.TOO_LONG),
    ):
        with refused(reason):
            Report.read(verifier.authenticate(cast.message(payload)), verifier)


def test_a_sealed_question_or_a_key_that_is_too_short_never_reaches_the_cipher(cast):
    key = cast.sealing_key()
    with refused(Reason.MALFORMED):
        key.open(b"context", SECRETS["request"].ljust(QUESTION_OVERHEAD - 1))
    with refused(Reason.MALFORMED):
        key.agree(key.public[:-1])


def test_no_list_is_signed_that_a_box_would_refuse_or_could_not_hold(cast):
    windows = {cast.window + n: [bytes(10)] for n in range(pcrl.MAX_WINDOWS + 1)}
    for pcs, rsus in ((windows, {}), ({}, dict.fromkeys(range(pcrl.MAX_RSUS + 1), 1))):
        with refused(Reason.TOO_LONG):
            Pcrl(0, pcs, rsus).sign(cast.pki.backend_key, cast.pki.backend)


def test_a_signed_list_with_too_many_rsus_or_a_byte_to_spare_is_refused(cast, monkeypatch):
    key, backend = cast.pki.backend_key, cast.pki.backend
    raw = Pcrl(0, {}, {1: 1, 2: 1}).sign(key, backend)
    with refused(Reason.MALFORMED):
        Pcrl.read(key.signed(pcrl.WholeList.CONTEXT, raw[:-64] + b"\0"), cast.anchor, START)
    monkeypatch.setattr(pcrl, "MAX_RSUS", 1)
    with refused(Reason.TOO_LONG):
        Pcrl.read(raw, cast.anchor, START)
