import pytest

from support.air import START
from support.cast import refused
from tvss.errors import Reason
from tvss.pki.message import MESSAGE_OVERHEAD
from tvss.pki.report import MAX_EVIDENCE, MAX_NOTE
from tvss.wire import backhaul, cbor
from tvss.wire.backhaul import LISTS, MAX_PROOF_AGE, RECORDS, Proof


def proof(cast, key=None):
    return Proof.parse(backhaul.authorization(key or cast.rsu_key, cast.rsu, RECORDS, b"body", START))


def test_a_proof_holds_for_its_route_body_time_and_key_alone(cast):
    proof(cast).check(RECORDS, b"body", START + MAX_PROOF_AGE)
    assert proof(cast).certificate.raw == cast.rsu.raw
    for changed, path, body in [
        (proof(cast), LISTS, b"body"),
        (proof(cast), RECORDS, b"other"),
        (proof(cast)._replace(time=int(START) + 1), RECORDS, b"body"),
        (proof(cast, cast.signing_key()), RECORDS, b"body"),
    ]:
        with refused(Reason.MESSAGE_FORGED):
            changed.check(path, body, START)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_proof_from_another_time_is_stale(cast, sign):
    with refused(Reason.REQUEST_STALE):
        proof(cast).check(RECORDS, b"body", START + sign * (MAX_PROOF_AGE + 1))


@pytest.mark.parametrize("header", ["", "Bearer abc", "TVSS-RSU A", "TVSS-RSU AAAA", "TVSS-RSU \xe9"])
def test_another_header_is_no_proof(header):
    with refused(Reason.MALFORMED):
        Proof.parse(header)


def test_a_full_upload_of_the_largest_reports_fits_a_body():
    records = [bytes(1 + MESSAGE_OVERHEAD + 1 + MAX_NOTE + MAX_EVIDENCE)] * backhaul.MAX_RECORDS
    assert cbor.decode(cbor.encode({"records": records}), backhaul.MAX_BODY) == {"records": records}
