"""The OBU acts on each check that it makes."""

import gc

import pytest

from support.air import START, Air, T, flip, seeded_pki
from support.cast import refused
from support.spending import of_kind
from tvss.errors import Reason
from tvss.navigation.contacts import CONTACTS
from tvss.obu import tuning
from tvss.obu.machine import ObuOptions
from tvss.obu.spend_history import Batch
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.rsu import pseudogen
from tvss.wire.frames import Beacon, Kind, encode_answers


@pytest.fixture
def pki():
    return seeded_pki()


def beacon(certificate, key, now=START):
    return Beacon(certificate.raw, bytes(range(32)), int(now), bytes(8), 0, 0, 2, 0, True, False).encode(key)


def reachable_from(root):
    """Every object that it keeps alive, but for code."""
    seen, fresh = {}, [root]
    while fresh:
        new = {id(item): item for item in fresh if id(item) not in seen}
        seen.update(new)
        fresh = gc.get_referents(
            *(item for item in new.values() if not isinstance(item, (type, type(gc), type(beacon))))
        )
    return list(seen.values())


@pytest.mark.parametrize("fault", ["pc_forged", "pc_exceeds_issuer"])
def test_a_pc_that_others_would_refuse_is_not_kept(pki, monkeypatch, fault):
    if fault == "pc_forged":
        monkeypatch.setattr(pseudogen, "sign_pc", lambda *fields, sign=pseudogen.sign_pc: flip(sign(*fields)))
    else:
        monkeypatch.setattr(pseudogen.Issuer, "_redeem", lambda *_: 255)
    obu = pki.obu()
    Air(pki.rsu(), obu).run(0.5)
    assert obu.drops[Reason(fault)] > 0
    assert obu.wallet.pseudonyms == {}


@pytest.mark.parametrize(
    ("start", "end", "reason"),
    [
        (-99, -1, Reason.CERTIFICATE_EXPIRED),
        (99, 9999, Reason.CERTIFICATE_TOO_EARLY),
        (-99, 9999, Reason.CA_KEY_RETIRED),
    ],
)
def test_a_fresh_beacon_under_a_certificate_that_is_not_in_force_gets_no_token(pki, start, end, reason):
    obu, key = pki.obu(), SigningKey(bytes(32))
    place = pki.enrol_rsu()[0].position
    certificate = pki.authority.certify_rsu(key.public, int(START) + start, int(START) + end, 7, place, 9)
    if reason is Reason.CA_KEY_RETIRED:
        obu.learn_ca_key(pki.authority.rolled_over(int(START) - 1, pki.random_bytes).anchor.newest.raw)
    obu.receive(beacon(certificate, key), START)
    assert (obu.drops, obu.rsus_in_range, obu.frames_to_send(START)) == ({reason: 1}, 0, [])


def test_an_older_beacon_cannot_take_the_place_of_a_newer(pki):
    obu, rsu = pki.obu(), pki.enrol_rsu()
    for sent in (START, START - 1):
        obu.receive(beacon(*rsu, sent), START)
    assert obu.drops == {Reason.BEACON_STALE: 1}


def test_only_so_many_rsus_are_kept_in_mind(pki):
    obu = pki.obu()
    for _ in range(CONTACTS + 1):
        obu.receive(beacon(*pki.enrol_rsu()), START)
    assert (obu.rsus_in_range, obu.drops) == (CONTACTS, {Reason.OVERLOAD: 1})


def test_no_pc_is_used_once_the_ca_key_behind_its_issuer_has_retired(pki):
    obu = pki.obu()
    Air(pki.rsu(), obu).run(1)
    obu.learn_ca_key(
        pki.authority.rolled_over(pki.anchor.start_of(pki.window + 1), pki.random_bytes).anchor.newest.raw
    )
    assert [bool(obu.usable_pseudonym(pki.window + ahead)) for ahead in (0, 1)] == [True, False]
    assert pki.window + 1 in obu.wallet.pseudonyms


def test_erasure_leaves_no_key_of_the_past_in_the_wallet(pki):
    wallet = pki.enrol_vehicle(2)
    _, holder, pc_key, _ = wallet.spendable(pki.window)
    assert pc_key in reachable_from(wallet)
    wallet.erase_before(pki.window + 1)
    held = {item.seed for item in reachable_from(wallet) if isinstance(item, SigningKey)}
    assert held.isdisjoint({holder.seed, pc_key.seed})


def test_a_window_later_a_vehicle_holds_nothing_of_the_rsu_and_the_neighbour_that_it_passed(pki):
    options = ObuOptions(look_ahead=0)
    first, obu, neighbour = pki.rsu(), pki.obu(options=options), pki.obu(options=options)
    air = Air(first, obu, neighbour)
    air.run(1)
    obu.report(neighbour.sign(b"hello", air.now), "it lied")
    air.run(2)

    def traces():
        held = reachable_from(obu)
        rsus = {item.number for item in held if isinstance(item, RsuCertificate)}
        rsus |= {item.rsu for item in held if isinstance(item, Batch)}
        return first.certificate.number in rsus

    assert traces()
    air.stations, air.now = [obu], air.now + T
    air.run(5)
    air.stations.append(pki.rsu())
    air.run(5)
    assert not traces()


def test_a_window_later_a_vehicle_holds_nothing_of_a_visit_that_was_for_errands_alone(pki):
    first, obu = pki.rsu(), pki.obu(tokens=0)
    first.online = True
    air = Air(first, obu)
    assert air.run(5, until=lambda: air.frames(Kind.TOKEN_REQUEST))
    visit = Batch(first.certificate.number, pki.window)
    assert visit in [item for item in reachable_from(obu) if isinstance(item, Batch)]
    air.stations, air.now = [obu, pki.rsu()], air.now + T
    air.run(1)
    assert visit not in [item for item in reachable_from(obu) if isinstance(item, Batch)]


def test_a_stream_of_beacons_under_an_unknown_ca_key_brings_few_queries(pki):
    obu = pki.obu()
    pki.authority = pki.authority.rolled_over(2**32 - 1, pki.random_bytes)
    unknown, sent = beacon(*pki.enrol_rsu()), []
    for step in range(100):
        obu.receive(unknown, START + step / 100)
        sent += obu.frames_to_send(START + step / 100)
    assert 1 <= len(of_kind(Kind.CA_KEY_QUERY, sent)) <= tuning.KEY_QUERIES_PER_SECOND + 1


def test_only_so_many_reports_wait(pki):
    obu = pki.obu()
    Air(pki.rsu(), obu).run(0.5)
    evidence = obu.sign(b"ice ahead", START + 1)
    for number in range(tuning.QUEUED_REPORTS):
        obu.report(evidence, str(number))
    with refused(Reason.OVERLOAD):
        obu.report(evidence, "one more")


def test_a_wallet_takes_no_token_that_it_has_or_has_erased(pki):
    wallet = pki.enrol_vehicle(2)
    tokens = list(wallet.tokens.values())
    wallet.erase_before(pki.window + 1)
    assert (wallet.add_tokens(tokens), list(wallet.tokens)) == ([], [pki.window + 1])


def test_no_token_is_shown_to_an_rsu_that_is_not_issuing(pki):
    rsu, obu = pki.rsu(), pki.obu()
    rsu.standing.can_record = False
    air = Air(rsu, obu)
    air.run(0.5)
    assert (obu.rsus_in_range, air.frames(Kind.REQUEST)) == (1, [])


def test_an_answer_for_another_vehicle_leaves_a_report_waiting(pki):
    rsu, obu = pki.rsu(), pki.obu()
    air = Air(rsu, obu)
    air.run(0.5)
    obu.report(obu.sign(b"ice ahead", air.now), "no ice")
    air.blocks = lambda sender, receiver, wsm: sender is obu
    assert air.run(1, until=lambda: air.frames(Kind.REPORT))
    obu.drops.clear()
    obu.receive(*encode_answers([(b"stranger", bytes(40))]), air.now)
    assert (obu.drops, len(obu.reports.queue)) == ({Reason.OVERHEARD: 1}, 1)
