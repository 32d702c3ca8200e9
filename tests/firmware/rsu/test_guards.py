"""The RSU acts on each check that it makes."""

import pytest

from support.air import START, Air, flip, north, records_in, seeded_pki
from support.cast import Cast, refused
from support.spending import Spender, of_kind
from tvss.component import Moment
from tvss.errors import Reason
from tvss.events import TokensWanted
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.report import REPORT_CONTEXT, report_payload
from tvss.pki.tokengen import REQUEST_SIZE
from tvss.revocation.pcrl import pcrl_digest
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.rsu import tuning
from tvss.rsu.reports import ReportDesk
from tvss.wire.frames import Kind, ListQuery, TokenRequest, frame
from tvss.wire.list_frames import PartQuery


@pytest.fixture
def pki():
    return seeded_pki()


def renewal(authority, held, start, end):
    return authority.certify_rsu(
        held.public, int(start), int(end), held.number, held.position, held.max_reach
    )


def emitted(rsu, kind):
    return [event for event in rsu.take_events() if isinstance(event, kind)]


def test_a_token_is_refused_from_the_moment_that_its_ca_key_retires(pki):
    rsu, wallet = pki.rsu(), pki.enrol_vehicle(2)
    authority = pki.authority.rolled_over(int(START) + 5, pki.random_bytes)
    rsu.learn_ca_key(authority.anchor.newest.raw)
    rsu.standing.renew(renewal(authority, rsu.certificate, START, START + 86_400), START)
    for ahead, now, verdict in ((0, START + 4, "pc"), (1, START + 5, "ca_key_retired")):
        road = Spender(rsu, now)
        assert road.spend(road.claim(wallet, pki.window + ahead)) == [verdict]


def test_a_renewed_certificate_must_be_the_cas_and_in_force(pki):
    rsu = pki.rsu()
    held = rsu.certificate
    for certificate, reason in (
        (
            RsuCertificate(flip(renewal(pki.authority, held, START, START + 99).raw)),
            Reason.CERTIFICATE_FORGED,
        ),
        (renewal(pki.authority, held, START - 99, START), Reason.CERTIFICATE_EXPIRED),
        (renewal(pki.authority, held, START + 99, START + 999), Reason.CERTIFICATE_TOO_EARLY),
    ):
        with refused(reason):
            rsu.standing.renew(certificate, START)
    assert rsu.certificate is held


def test_after_a_stolen_token_no_other_claim_in_the_request_is_served(pki):
    road, wallet = Spender(pki.rsu(), START), pki.enrol_vehicle(2)
    stolen = road.claim(wallet, pki.window, holder=SigningKey(bytes(32)))
    assert road.spend(stolen, road.claim(wallet, pki.window + 1)) == ["token_stolen"] * 2


def test_a_request_of_the_wrong_length_is_dropped_before_it_is_queued(pki):
    road = Spender(pki.rsu(), START)
    road.rsu.receive(frame(Kind.REQUEST, road.beacon.sealing_key + bytes(100)), START)
    assert road.rsu.drops == {Reason.MALFORMED: 1}


def test_no_answer_leaves_while_the_spool_cannot_record(pki):
    road = Spender(pki.rsu(), START)
    rsu, (request, _) = road.rsu, road.request(road.claim(pki.enrol_vehicle(1), pki.window))
    rsu.receive(request, START)
    rsu.standing.can_record = False  # with the request already queued
    sent = [wsm for turn in range(20) for wsm in rsu.frames_to_send(START + turn / 100)]
    assert (len(records_in(rsu.take_events())), of_kind(Kind.ANSWERS, sent)) == (1, [])
    rsu.standing.can_record, road.now = True, START + 0.2
    assert len(road.answers(request)) == 1


def test_nor_does_an_answer_that_was_waiting_for_its_turn_on_the_air(pki):
    rsu = pki.rsu()
    rsu.use_channel(6.0, "etsi")
    road = Spender(rsu, START)
    assert road.answers(road.request(road.claim(pki.enrol_vehicle(1), pki.window))[0]) == []
    assert len(records_in(rsu.take_events())) == 1
    rsu.standing.can_record = False  # the spool would not take that record
    sent = [wsm for turn in range(2, 50) for wsm in rsu.frames_to_send(START + turn / 100)]
    assert (bool(of_kind(Kind.BEACON, sent)), of_kind(Kind.ANSWERS, sent)) == (True, [])


def reporting(pki):
    """An RSU, and a vehicle with a PC and a report to make."""
    rsu, obu = pki.rsu(), pki.obu()
    air = Air(rsu, obu)
    air.run(0.5)
    evidence = obu.sign(b"ice ahead", air.now)
    obu.report(evidence, "no ice")
    return air, rsu, obu, evidence


def reports_recorded(air):
    return sum(record[0] == 2 for record in air.records())


def test_a_report_is_not_taken_while_the_spool_cannot_record(pki):
    air, rsu, obu, _ = reporting(pki)
    air.blocks = lambda sender, receiver, wsm: sender is rsu  # so the vehicle does not hear that it is so
    rsu.standing.can_record = False
    air.run(0.3)
    assert rsu.drops[Reason.NOT_ISSUING] > 0
    assert (reports_recorded(air), len(obu.reports.queue)) == (0, 1)


def test_one_reporters_evidence_is_recorded_once(pki):
    air, _, obu, evidence = reporting(pki)
    air.run(1)
    obu.report(evidence, "the same again")
    air.run(1)
    assert (reports_recorded(air), obu.reports.queue) == (1, [])


def test_a_token_request_is_carried_only_by_the_rsu_that_it_names_and_only_online(pki):
    rsu = pki.rsu()
    for online, other in ((True, 1), (False, 0), (True, 0), (True, 0)):
        rsu.online = online
        rsu.receive(TokenRequest(rsu.certificate.number + other, b"\1" * REQUEST_SIZE).encode(), START)
    assert rsu.drops == {Reason.OVERHEARD: 1, Reason.NOT_ISSUING: 1, Reason.REPEAT: 1}
    assert len(emitted(rsu, TokensWanted)) == 1


@pytest.mark.parametrize("answered", [True, False], ids=["by their rate", "by those in flight"])
def test_token_requests_for_the_ca_are_limited(pki, answered):
    rsu = pki.rsu()
    rsu.online, number = True, rsu.certificate.number
    for count in range(tuning.RELAYS_IN_FLIGHT):
        rsu.receive(TokenRequest(number, sealed := bytes([count]) * REQUEST_SIZE).encode(), START)
        if answered:
            rsu.relay.deliver(sealed, [])
    assert not rsu.drops
    rsu.receive(
        TokenRequest(number, b"one more").encode(), START + (not answered) * (tuning.RELAY_TIMEOUT - 0.01)
    )
    assert rsu.drops == {Reason.OVERLOAD: 1}


def test_a_revoked_backends_list_does_not_displace_a_sound_one(pki):
    rsu, stolen = pki.rsu(), pki.lists(5)
    rsu.lists.take_notice(RevokedBackends.read(pki.revoke_backend(), pki.anchor, START))
    rsu.lists.install(pki.lists(3), START)
    with refused(Reason.BACKEND_REVOKED):
        rsu.lists.install(stolen, START)
    assert rsu.status(START)["pcrl"]["entries"] == 3


def test_an_older_notice_cannot_take_the_place_of_a_newer(pki):
    rsu, old = pki.rsu(), pki.revoke_backend()
    new = pki.revoke_backend()
    for notice in (old, new, old):
        rsu.receive(frame(Kind.REVOKED_BACKENDS, notice), START)
    assert (rsu.lists.notice, rsu.drops) == (new, {Reason.REPEAT: 1})


@pytest.mark.parametrize(
    ("silenced", "other", "heeded"), [(False, 0, True), (False, 1, False), (True, 0, False)]
)
def test_a_query_is_heeded_only_by_the_rsu_that_it_names_and_only_on_the_air(pki, silenced, other, heeded):
    rsu, lists = pki.rsu(), pki.lists(5)
    rsu.lists.install(lists, START)
    rsu.frames_to_send(START)
    rsu.standing.revoked, number = silenced, rsu.certificate.number + other
    rsu.frames_to_send(START + 1)
    for query in (ListQuery(number, pcrl_digest(lists.whole)), PartQuery(number)):
        rsu.receive(query.encode(), START + 1)
    assert rsu.drops == ({} if heeded else {Reason.OVERHEARD: 2})


def test_a_late_report_is_recorded_once_and_a_fresh_one_from_afar_not_at_all():
    cast = Cast()
    report = cast.message(report_payload(cast.message(), "it lied"), context=REPORT_CONTEXT)
    with refused(Reason.OUTSIDE_AREA):
        ReportDesk(cast.verifier(), north(900_000)).accept(report, Moment(START, START))
    desk = ReportDesk(cast.verifier(), cast.rsu.position)
    assert [desk.accept(report, Moment(START + 60, 60)) for _ in range(2)] == [True, False]
