import pytest

from support.air import START, T, seeded_pki
from tvss.component import Moment
from tvss.errors import Refused
from tvss.pki.crypto import SigningKey
from tvss.pki.message import Verifier, sign_message
from tvss.pki.pseudonym import Pseudonym, sign_pc
from tvss.pki.report import MAX_REPORT_AGE, REPORT_CONTEXT, REPORTS_PER_PC, report_payload
from tvss.revocation.held import Revocations
from tvss.revocation.legacy import Unattributed
from tvss.rsu.reports import REPORTS_PER_ISSUER, ReportDesk
from tvss.testpki.pki import TEST_PLACE

NOW = START + 100 * T


class Desk:
    def __init__(self):
        self.pki, self.revocations = seeded_pki(), Revocations()
        self.issuers = [self.pki.enrol_rsu() for _ in range(2)]
        self.desk = ReportDesk(Verifier(self.pki.anchor, self.revocations), TEST_PLACE)
        self.now = NOW

    def signed(self, payload, vehicle, issuer, time, *context):
        (certificate, issuer_key), key = self.issuers[issuer], SigningKey(vehicle.to_bytes(32, "big"))
        fields = bytes(10), key.public, self.pki.anchor.window(time), 1
        pseudonym = Pseudonym(*fields, sign_pc(issuer_key, certificate, *fields), certificate)
        return sign_message(key, pseudonym, payload, time, *context)

    def file(self, vehicle, what=0, issuer=0, age=0, after=0.1):
        self.now += after
        payload = report_payload(self.signed(b"%d" % what, 999, 0, NOW), "")
        try:
            return self.desk.accept(
                self.signed(payload, vehicle, issuer, self.now - age, REPORT_CONTEXT),
                Moment(self.now, self.now),
            )
        except Refused as refusal:
            return refusal.reason.value


@pytest.fixture
def desk():
    return Desk()


def test_one_vehicle_is_refused_past_its_share_and_the_next_is_not(desk):
    assert [desk.file(1, what) for what in range(REPORTS_PER_PC + 1)] == [True] * REPORTS_PER_PC + [
        "overload"
    ]
    assert desk.file(2) is True


def test_a_stolen_rsus_pcs_fill_their_issuers_share_alone(desk):
    assert all(desk.file(vehicle, issuer=1) is True for vehicle in range(REPORTS_PER_ISSUER))
    assert (desk.file(500, issuer=1), desk.file(500)) == ("overload", True)


def test_a_flood_of_late_reports_takes_nothing_from_live_ones(desk):
    assert "overload" in [desk.file(1, age=T * (1 + count), after=0) for count in range(30)]
    assert desk.file(2, after=0) is True


def test_a_report_that_comes_again_late_is_acknowledged_and_not_recorded_twice(desk):
    assert (desk.file(1), desk.file(1, age=T, after=T)) == (True, False)


def test_a_late_report_is_refused_if_too_old_from_the_future_or_under_a_revoked_issuer(desk):
    desk.revocations.restore(Unattributed({}, {desk.issuers[1][0].number: int(NOW) + T}))
    verdicts = [desk.file(1, age=MAX_REPORT_AGE + 1), desk.file(1, age=-T), desk.file(1, issuer=1, age=T)]
    assert verdicts == ["message_stale", "message_stale", "rsu_revoked"]
