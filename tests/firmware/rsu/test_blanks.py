"""An RSU sells PCs under blanks, and every box refuses a revoked RSU's."""

import os

import pytest

from support.air import START, Air, T, body_of, flip, north, records_in, seeded_pki
from support.spending import Spender, beacon_at, of_kind
from tvss.errors import Reason, Refused
from tvss.helper import Helper
from tvss.obu.machine import Obu, ObuOptions
from tvss.pki import blank
from tvss.pki.certificates import RsuCertificate
from tvss.pki.message import sign_rsu_message
from tvss.pki.redemption import Redemption
from tvss.pki.report import REPORT_CONTEXT, Report, report_payload, sign_rsu_report
from tvss.pki.stock import BLANKS_PER_REPLY
from tvss.revocation import void_blanks
from tvss.rsu import reports, stock
from tvss.rsu.helpers import examine_job
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.exchange import VERDICT_WITH_ISSUER, open_verdicts
from tvss.wire.frames import Kind, frame, parse_answers

EPOCH = 24  # windows


@pytest.fixture
def pki():
    return seeded_pki(records="blanks")


def stocked(pki, count, epochs=1):
    """An RSU that has so many blanks, and gets no more."""
    rsu, first = pki.rsu(records="sealed"), pki.anchor.epoch(pki.window)
    for epoch in range(first, first + epochs):
        rsu.issuer.stock.add(epoch, pki.blanks(rsu.certificate, epoch, count))
    return rsu


def served(rsu, obu, now=START):
    Air(rsu, obu, now=now).run(0.2)
    return [pc for _, pc in sorted(obu.wallet.pseudonyms.items())]


def verdict(signer, verifier, now=START + 1):
    try:
        verifier.verify(signer if isinstance(signer, bytes) else signer.sign(b"brake", now), now)
    except Refused as refusal:
        return refusal.reason
    return "accepted"


def issuers(spender, *claims):
    wsm, reply_key = spender.request(*claims)
    [(_, reply)] = parse_answers(body_of(*spender.answers(wsm)))
    return [signed[64:] for _, _, signed in open_verdicts(reply_key, reply, len(claims), blanks=True)]


def test_each_pc_has_a_blank_of_its_own_and_nothing_in_a_message_names_the_rsu(pki):
    rsu, obu = pki.rsu(), pki.obu()
    pcs = served(rsu, obu)
    assert [(pc.issuer.is_blank, pc.reach) for pc in pcs] == [(True, blank.BLANK_REACH)] * 3
    assert len({pc.issuer.public for pc in pcs}) == 3
    assert verdict(obu, pki.obu()) == verdict(obu, pki.rsu(records="clear")) == "accepted"
    own = rsu.certificate
    assert not any(field in obu.sign(b"", START) for field in (own.public, own.raw[46:54], own.raw[-64:]))


def test_a_blank_is_of_its_pcs_epoch_whenever_it_was_bought():
    last = (2_000_000 // EPOCH + 1) * EPOCH - 1
    pki = seeded_pki(now=last * T + 100.0, records="blanks")
    pcs = served(pki.rsu(), pki.obu(), pki.now)
    assert [pc.issuer.not_before // T for pc in pcs] == [last + 1 - EPOCH, last + 1, last + 1]


def test_past_two_windows_ahead_or_past_its_stock_an_rsu_signs_with_its_own_certificate(pki):
    pcs = served(pki.rsu(), pki.obu(options=ObuOptions(look_ahead=4)))
    assert [(pc.issuer.is_blank, pc.reach) for pc in pcs] == [*[(True, 4)] * 3, (False, 4), (False, 5)]
    rsu = stocked(pki, 2)
    assert beacon_at(rsu, START - 1).blanks
    assert [pc.issuer.is_blank for pc in served(rsu, pki.obu())] == [True, True, False]
    assert not beacon_at(rsu, START + 1).blanks
    assert [(pc.issuer.raw, pc.reach) for pc in served(rsu, pki.obu(), START + 2)] == [
        (rsu.certificate.raw, 3)
    ] * 3


def test_a_vehicle_that_does_not_ask_for_blanks_uses_none_up(pki):
    rsu = stocked(pki, 1)
    spender = Spender(rsu, START)
    assert spender.spend(spender.claim(pki.enrol_vehicle(1), pki.window)) == ["pc"]
    assert rsu.status(START)["blanks"] == 1


def test_a_retry_gets_the_same_blank_and_a_refusal_gets_none_but_is_as_long(pki):
    rsu, wallet = stocked(pki, 5), pki.enrol_vehicle(1)
    spender = Spender(rsu, START, blanks=True)
    claim = spender.claim(wallet, pki.window)
    first, again, refused = issuers(
        spender, claim, claim, spender.claim(wallet, pki.window, public=bytes(32))
    )
    assert (RsuCertificate(first).is_blank, again, refused) == (True, first, bytes(RsuCertificate.SIZE))
    assert (issuers(spender, claim), rsu.status(START)["blanks"]) == ([first], 4)


def test_a_pc_that_was_recorded_with_a_smaller_area_gets_no_blank_at_a_retry(pki):
    rsu = pki.rsu()
    plain = Spender(rsu, START)
    claim = plain.claim(pki.enrol_vehicle(1), pki.window)
    plain.spend(claim)
    plain.blanks = True
    assert issuers(plain, claim) == [rsu.certificate.raw]


def test_a_request_that_ends_in_another_byte_is_malformed(pki, monkeypatch):
    spender = Spender(pki.rsu(), START, blanks=True)
    with monkeypatch.context() as patch:
        patch.setattr("tvss.wire.exchange._TAKES_BLANKS", b"\2")
        wsm, _ = spender.request(spender.claim(pki.enrol_vehicle(1), pki.window))
    assert (spender.answers(wsm), spender.rsu.drops[Reason.MALFORMED]) == ([], 1)


@pytest.mark.parametrize("trick", ["another zone's", "a smaller reach", "another RSU's certificate"])
def test_a_vehicle_takes_no_pc_that_would_mark_it(pki, monkeypatch, trick):
    rsu, obu = stocked(pki, 0), pki.obu()
    donor, key = pki.enrol_rsu(north(250_000 if trick == "another zone's" else 0))
    held = pki.blanks(donor, pki.anchor.epoch(pki.window), 20)
    if trick == "another RSU's certificate":
        held = [blank.fold(donor, key)] * 20
    if trick == "a smaller reach":
        for module in ("tvss.rsu.stock", "tvss.rsu.pseudogen"):
            monkeypatch.setattr(f"{module}.BLANK_REACH", 3)
    rsu.issuer.stock.add(pki.anchor.epoch(pki.window), held)
    assert (served(rsu, obu), obu.drops[Reason.PC_EXCEEDS_ISSUER] > 0) == ([], True)


def test_a_blank_signs_no_beacon_and_no_rsus_message(pki):
    certificate, key = blank.unfold(*pki.blanks(pki.enrol_rsu()[0], pki.anchor.epoch(pki.window), 1))
    obu = pki.obu(certificate.position)
    obu.receive(beacon_at(pki.rsu(), START)._replace(certificate=certificate.raw).encode(key), START)
    assert (obu.rsus_in_range, obu.drops[Reason.CERTIFICATE_FORGED]) == (0, 1)
    with pytest.raises(Refused, match="certificate_forged"):
        obu.verifier.verify_rsu(
            sign_rsu_message(key, certificate, b"red", None, START), START, certificate.position
        )


def test_a_pc_under_a_blank_that_the_ca_did_not_sign_is_refused(pki):
    other = seeded_pki(1, records="blanks")
    stranger = other.obu()
    served(other.rsu(), stranger)
    assert verdict(stranger, pki.obu()) is Reason.CERTIFICATE_FORGED


def test_a_stolen_rsus_pcs_are_refused_once_another_rsu_has_passed_the_notice_on(pki):
    stolen, honest, neighbour = pki.rsu(), pki.rsu(), pki.rsu()
    victim, bystander, witness = pki.obu(), pki.obu(), pki.obu(tokens=0)
    served(stolen, victim), served(honest, bystander)
    message = victim.sign(b"brake", START + 1)
    assert verdict(message, witness) == "accepted"
    honest.revocations.blanks.take(pki.revoke_blanks(stolen.certificate, pki.window), pki.anchor, START)
    Air(honest, neighbour, now=START + 1).run(0.01)
    Air(neighbour, witness, victim, now=START + 1.1).run(0.5)
    assert verdict(message, witness) is verdict(message, honest) is Reason.RSU_REVOKED
    assert verdict(bystander, witness) == verdict(victim, witness) == "accepted"
    assert pki.authority.seller_behind(victim.pseudonym(START).issuer) == neighbour.certificate.number


def test_notices_are_sent_in_turn_until_their_epochs_end_and_a_forged_one_is_not_kept(pki):
    rsu, epoch = pki.rsu(), pki.anchor.epoch(pki.window)
    held = rsu.revocations.blanks
    first, both, later = (
        pki.authority.revoke_blanks(stocks)[0]
        for stocks in ([(7, epoch)], [(7, epoch), (8, epoch)], [(9, epoch + 1)])
    )
    for notice in (flip(later), first, both, first, later):
        rsu.receive(frame(Kind.REVOKED_BLANKS, notice), START)
    assert (held.notices, dict(rsu.drops)) == ([both, later], {Reason.LIST_FORGED: 1, Reason.REPEAT: 1})
    for epochs_later, expected in enumerate([{both, later}, {later}, set()]):
        air = Air(rsu, now=START + epochs_later * EPOCH * T)
        air.run(1)
        assert set(map(body_of, air.frames(Kind.REVOKED_BLANKS))) == expected
    assert not held.take(first, pki.anchor, air.now)


def test_a_notice_goes_with_the_ca_key_that_signed_it_unless_the_next_has_signed_it_again(pki, monkeypatch):
    monkeypatch.setattr(void_blanks, "HELD_NOTICES", 3)
    held, rsus = void_blanks.VoidBlanks(), [pki.enrol_rsu()[0] for _ in range(4)]
    for rsu in rsus:
        held.take(pki.revoke_blanks(rsu, pki.window), pki.anchor, START)
    assert len(held.notices) == 3
    pki.authority = pki.authority.rolled_over(int(START) + 10, pki.random_bytes)
    again = pki.revoke_blanks(rsus[-1], pki.window)
    assert held.take(again, pki.anchor, START)
    held.expire(pki.anchor, START + 10)
    assert held.notices == [again]


def test_blanks_whose_ca_key_will_retire_within_their_epoch_are_not_used(pki):
    rsu = stocked(pki, 3, epochs=2)
    pki.authority = pki.authority.rolled_over(pki.anchor.span_of(pki.anchor.epoch(pki.window))[1], os.urandom)
    rsu.learn_ca_key(pki.anchor.newest.raw)
    beacon_at(rsu, START)
    assert [rsu.issuer.stock.count(pki.window + ahead) for ahead in (0, EPOCH)] == [3, 0]


def test_the_stock_follows_demand_for_the_rest_of_this_epoch_and_all_the_next(pki):
    anchor = pki.anchor
    epoch, held = anchor.epoch(pki.window), stock.Stock(anchor)
    starts, ends = anchor.span_of(epoch)
    [one] = pki.blanks(pki.enrol_rsu()[0], epoch, 1)

    def filled(now):
        while (wanted := held.wanted(now)) is not None:
            held.add(wanted, [one] * BLANKS_PER_REPLY)
        return [held.count(anchor.window(time)) for time in (starts, ends)]

    assert filled(starts) == [stock.LEAST_STOCK] * 2
    held.take_back([], [(anchor.window(starts - 1), b"%d" % n, b"") for n in range(4096)])
    assert filled((starts + ends) / 2) == [2048, 4096]
    held.take_back([], [(pki.window, b"%d" % n, b"") for n in range(20_000)])
    assert filled(starts) == [stock.MOST_STOCK] * 2
    held.review(anchor.window(ends))
    assert held.count(pki.window) == 0


@pytest.mark.parametrize("fate", ["adopted", "blacklisted", "sold meanwhile", "helper lost"])
def test_a_helper_uses_up_only_the_blanks_whose_answers_go_out(pki, fate):
    rsu, jobs, wallet = stocked(pki, 20), [], pki.enrol_vehicle(2)
    spender, helper = Spender(rsu, START, blanks=True), Helper(jobs.append)
    rsu.issuing.helpers.append(helper)
    claim = spender.claim(wallet, pki.window)
    rsu.receive(spender.request(claim)[0], START)
    other = claim if fate == "sold meanwhile" else spender.claim(pki.enrol_vehicle(1), pki.window)
    frames = spender.answers(spender.request(other)[0])
    if fate == "blacklisted":
        rsu.blacklist.add(pki.tbl_entry(wallet, pki.window))
    if fate == "helper lost":
        rsu.issuing.lose_helper(helper)
    else:
        helper.results.append(examine_job(rsu.key, os.urandom, *jobs))
    frames += of_kind(Kind.ANSWERS, rsu.frames_to_send(START + 0.1) + rsu.frames_to_send(START + 0.2))
    sold = [Redemption.parse(record[1:]) for record in records_in(rsu.take_events())]
    assert [each.reach for each in sold] == [blank.BLANK_REACH] * (
        2 if fate in ("adopted", "helper lost") else 1
    )
    assert rsu.status(START)["blanks"] == 20 - len(sold)
    replies = {tag: reply for wsm in frames for tag, reply in parse_answers(body_of(wsm))}
    assert [len(reply) - 28 for reply in replies.values()] == [VERDICT_WITH_ISSUER.size] * 2
    if fate != "blacklisted":
        spender.now = START + 0.3
        assert RsuCertificate(*issuers(spender, claim)).is_blank
        assert rsu.status(START)["blanks"] == 20 - len(sold)


def test_a_report_goes_to_the_rsu_that_sold_its_pc_in_the_same_visit(pki):
    seller, liar, obu = pki.rsu(), pki.obu(), pki.obu()
    served(pki.rsu(), liar), served(seller, obu)
    obu.report(liar.sign(b"ice", START), "it is dry")
    Air(seller, obu, now=START + 0.3).run(0.2)
    assert obu.reports.queue == []


def test_reports_under_a_zones_blanks_have_one_share_between_them(pki, monkeypatch):
    monkeypatch.setattr(reports, "REPORTS_PER_ISSUER", 2)
    rsu, vans = pki.rsu(), [pki.obu(options=ObuOptions(look_ahead=0)) for _ in range(3)]
    desk, taken = reports.ReportDesk(rsu.verifier, TEST_PLACE), []
    for van in vans:
        served(pki.rsu(), van)
        signed = van.sign(report_payload(van.sign(b"ice", START), ""), START, REPORT_CONTEXT)
        try:
            taken.append(desk.accept(signed, van._now))
        except Refused as refusal:
            taken.append(refusal.reason)
    assert taken == [True, True, Reason.OVERLOAD]


def test_a_vehicle_that_has_lost_its_spend_history_shows_no_token_whose_blank_hides_where_it_was_spent(pki):
    obu = pki.obu()
    pc = served(pki.rsu(), obu)[0]
    forgetful, (at_the_centre, _) = pki.enrol_vehicle(0).spend_history, pki.enrol_rsu(pc.issuer.position)
    forgetful.recall(pc)
    assert not forgetful.allows(pc.window, at_the_centre, int(START) + 60)


def test_before_its_first_fix_a_vehicle_takes_itself_to_be_at_the_rsu_and_not_at_the_zones_centre(pki):
    obu = pki.obu()
    last = served(pki.rsu(), obu)[-1]
    restarted = Obu(obu.wallet)
    restarted.navigator.recall(
        None, obu.wallet.pseudonyms, START, obu.wallet.spend_history.last_place_of(last.window)
    )
    assert restarted.whereabouts() == TEST_PLACE != last.issuer.position


def test_a_report_under_a_blank_is_never_taken_for_an_rsus_own(pki):
    rsu, liar = pki.rsu(), pki.obu()
    served(rsu, liar)
    [held] = pki.blanks(rsu.certificate, pki.anchor.epoch(pki.window), 1)
    payload, is_from_rsu = report_payload(liar.sign(b"ice", START), ""), []
    for issuer, key in ((rsu.certificate, rsu.key), blank.unfold(held)):
        signed = sign_rsu_report(key, issuer, pki.window, payload, START)
        is_from_rsu.append(
            Report.read(rsu.verifier.authenticate(signed, REPORT_CONTEXT), rsu.verifier).is_from_rsu
        )
    assert is_from_rsu == [True, False]
