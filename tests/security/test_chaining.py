"""RSUs that withhold PCs in order to see tokens again, and share what they see."""

import random

import pytest

from security.honest_loss import covered
from support.air import START, Air, T, north, seeded_pki
from support.rogue import SILENCE, LyingRsu, honest, longest_chain
from tvss.daemon.obu_storage import ObuStorage
from tvss.errors import Reason
from tvss.host.log import Log
from tvss.obu.drive_test import DriveTest, LinkableHistory
from tvss.obu.machine import Obu
from tvss.obu.spend_history import CLAIMS_PER_BATCH
from tvss.obu.wallet import Wallet
from tvss.storage.identity import load_obu_identity
from tvss.testpki.boxes import write_obu
from tvss.testpki.pki import TEST_PLACE

NO = Reason.TOKEN_BLACKLISTED
_draw = random.Random(0)

WITHHOLDING = {
    "the last": lambda ahead: NO if ahead == 2 else ahead + 1,
    "the last, for now": lambda ahead: Reason.TOKEN_TOO_EARLY if ahead == 2 else ahead + 1,
    "all the look-ahead, in silence": lambda ahead: SILENCE if ahead else 1,
    "everything": lambda ahead: SILENCE,
    "the area": lambda ahead: 1,
    "by lot": lambda ahead: _draw.choice((NO, SILENCE, 1, ahead + 1, ahead + 1)),
}


@pytest.fixture
def pki():
    _draw.seed(0)
    return seeded_pki()


def drive(pki, obu, decide, hops=12, seconds=T, metres=45_000):
    rsus = [LyingRsu.at(pki, north(metres * hop), decide) for hop in range(hops)]
    for hop, rsu in enumerate(rsus):
        obu.set_position(rsu.certificate.position)
        Air(rsu, obu, now=START + hop * seconds).run(0.1)
    return rsus


@pytest.mark.parametrize("seconds", [T, T // 3], ids=["sparse", "dense"])
@pytest.mark.parametrize("withheld", WITHHOLDING)
def test_whatever_rsus_withhold_they_link_two_batches_at_most(pki, withheld, seconds):
    rsus = drive(pki, pki.obu(), WITHHOLDING[withheld], seconds=seconds, metres=50 * seconds)
    assert sum(bool(rsu.seen) for rsu in rsus) >= 4
    assert longest_chain(rsus) <= 2


def test_without_the_limit_the_same_rsus_chain_the_whole_trip(pki):
    wallet = pki.enrol_vehicle(16)
    wallet.spend_history = LinkableHistory(wallet.anchor)
    obu = Obu(wallet, random_bytes=pki.random_bytes)
    assert longest_chain(drive(pki, obu, WITHHOLDING["the last"])) == 12


def test_honest_rsus_link_nothing(pki):
    assert longest_chain(drive(pki, pki.obu(), honest)) == 1


def test_one_rsu_on_a_circular_route_chains_no_more(pki):
    rsu, obu = LyingRsu.at(pki, TEST_PLACE, WITHHOLDING["the last"]), pki.obu()
    for lap in range(8):
        Air(rsu, obu, now=START + lap * T).run(0.1)
    assert longest_chain([rsu]) == 2


@pytest.mark.parametrize("stop", ["killed as the request leaves", "stopped", "history lost"])
def test_the_limit_holds_across_restarts(pki, tmp_path, stop):
    write_obu(pki.enrol_vehicle(16), str(tmp_path), "obu")
    state, rsus = tmp_path / "obu", []
    for hop in range(8):
        obu = Obu(Wallet(*load_obu_identity(str(state))))
        storage = ObuStorage(obu.wallet, obu.reports, str(state), Log("obu"))
        rsus.append(LyingRsu.at(pki, north(3000 * hop), WITHHOLDING["everything"]))
        obu.set_position(north(3000 * hop))
        air = Air(rsus[-1], obu, now=START + 90 * hop)
        air.run(0.05, storage.before_sending)
        if stop == "stopped":
            storage.finish()
        if stop == "history lost":
            (state / "spend-history").unlink()
    assert longest_chain(rsus) == (8 if stop == "history lost" else 2)


def test_one_batch_cannot_join_two_earlier_ones(pki):
    obu, rsus = pki.obu(), [LyingRsu.at(pki, TEST_PLACE, WITHHOLDING["the last"], look_ahead=2)]
    rsus += [LyingRsu.at(pki, TEST_PLACE, WITHHOLDING["everything"]), LyingRsu.at(pki, TEST_PLACE)]
    for rsu, now in zip(rsus, (START, START + T, START + 2 * T)):
        Air(rsu, obu, now=now).run(0.2)
    assert [len({claim.token.id for _, claim in rsu.seen}) for rsu in rsus] == [3, 1, 2]
    assert longest_chain(rsus) == 2


def test_a_false_position_cannot_draw_out_two_relocated_tokens_that_contradict(pki):
    history, time = pki.enrol_vehicle(0).spend_history, int(START)
    home, east, west = (pki.enrol_rsu(north(metres))[0] for metres in (0, 80_000, -80_000))
    for window in (pki.window + 1, pki.window + 2):
        history.note(window, home, time)
    assert history.allows(pki.window + 2, west, time + T)
    history.note(pki.window + 1, east, time + T)
    assert not history.allows(pki.window + 2, west, time + T)


def test_nor_can_it_once_one_of_them_is_past_and_the_box_has_restarted(pki):
    history, time = pki.enrol_vehicle(0).spend_history, int(START)
    home, near, east, west = (pki.enrol_rsu(north(metres))[0] for metres in (0, 100, 80_000, -80_000))
    history.note(pki.window + 1, home, time)
    history.note(pki.window + 2, near, time)
    history.note(pki.window + 1, east, time + 2 * T - 110)
    history.forget_before(pki.window + 2)
    restarted = pki.enrol_vehicle(0).spend_history
    restarted.restore(history.showings)
    assert not restarted.allows(pki.window + 2, west, time + 2 * T - 90)
    assert restarted.allows(pki.window + 2, pki.enrol_rsu(north(80_100))[0], time + 2 * T - 90)


def test_a_link_is_remembered_after_the_token_that_made_it_is_erased(pki):
    history = pki.enrol_vehicle(0).spend_history
    first, second, third = (pki.enrol_rsu()[0] for _ in range(3))
    history.note(pki.window, first, int(START))
    history.note(pki.window, second, int(START))
    history.note(pki.window + 2, second, int(START))
    history.forget_before(pki.window + 1)
    assert not history.allows(pki.window + 2, third, int(START) + T)
    history.forget_before(pki.window + 3)
    assert history.showings == []


def test_an_exchange_that_runs_over_a_windows_edge_keeps_its_second_chance(pki):
    obu = pki.obu()
    Air(
        LyingRsu.at(pki, TEST_PLACE, WITHHOLDING["all the look-ahead, in silence"]),
        obu,
        now=START + T - 100.1,
    ).run(0.3)
    air = Air(pki.rsu(), obu, now=START + T)
    assert air.run(0.1, lambda: obu.pseudonym(air.now))


def test_a_second_showing_waits_for_an_rsu_that_is_seen_to_answer(pki):
    obu = pki.obu()
    for now, decide in ((START, "the last"), (START + 60, "everything"), (START + T, "everything")):
        Air(LyingRsu.at(pki, TEST_PLACE, WITHHOLDING[decide]), obu, now=now).run(0.2)
    Air(pki.rsu(), obu, now=START + T + 60).run(0.2)
    assert obu.usable_pseudonym(pki.window + 2)


def test_look_ahead_is_not_shown_to_an_rsu_that_has_fallen_silent(pki):
    rsu, obu = LyingRsu.at(pki, TEST_PLACE), pki.obu()
    obu.use_channel(congestion="etsi")  # its look-ahead then waits for over a tenth of a second
    air = Air(rsu, obu)
    air.run(1, lambda: obu.pseudonym(air.now))
    air.blocks = lambda sender, receiver, wsm: sender is rsu
    air.run(0.1)
    seen = len(rsu.seen)
    air.run(2)
    assert len(rsu.seen) == seen == 1


@pytest.mark.parametrize("spread_steps", [0, 255])
@pytest.mark.parametrize("answer", [Reason.TOKEN_TOO_EARLY, NO, SILENCE], ids=["not yet", "no", "silence"])
def test_a_stolen_rsu_cannot_keep_a_vehicle_from_an_honest_one(pki, answer, spread_steps):
    obu = pki.obu()
    air = Air(LyingRsu.at(pki, north(1900), lambda ahead: answer, spread_steps=spread_steps), obu)
    air.run(3)
    air.stations.append(pki.rsu())
    assert air.run(0.11, lambda: obu.pseudonym(air.now))
    assert air.run(0.3, lambda: len(obu.wallet.pseudonyms) == 3)


def test_nor_can_it_take_a_tokens_second_showing_by_waiting_for_a_later_window(pki):
    obu, rogue = pki.obu(), LyingRsu.at(pki, north(1900), WITHHOLDING["the last"])
    Air(rogue, obu).run(0.1)
    rogue.decide = WITHHOLDING["everything"]
    obu.requester.look_ahead = 1
    Air(rogue, obu, now=START + T).run(0.1)
    Air(rogue, pki.rsu(), obu, now=START + 2 * T).run(0.2)
    assert obu.usable_pseudonym(pki.window + 2)


def test_an_rsu_that_draws_out_claims_uses_up_its_own_share_alone(pki):
    history, (pest, _), (other, _) = pki.enrol_vehicle(0).spend_history, pki.enrol_rsu(), pki.enrol_rsu()
    for second in range(CLAIMS_PER_BATCH):
        assert history.allows(pki.window, pest, int(START) + second)
        history.note(pki.window, pest, int(START) + second)
    assert not history.allows(pki.window, pest, int(START) + 300)
    assert history.allows(pki.window, other, int(START) + 300)


def test_a_drive_test_buys_the_same_pc_at_every_pass(pki):
    obu = DriveTest(pki.enrol_vehicle(16), {}, 100, random_bytes=pki.random_bytes)
    obu.set_position(north(0))
    rsus = [LyingRsu.at(pki, north(100 * n)) for n in range(4)]
    for lap, rsu in enumerate(rsus * 2):
        obu.forget_pseudonyms()
        air = Air(rsu, obu, now=START + 60 * lap)
        assert air.run(0.1, lambda air=air: obu.pseudonym(air.now))
    assert len({claim.pc_id for rsu in rsus for _, claim in rsu.seen}) == 1


@pytest.mark.parametrize("spacing", [8000, 32_000])
def test_honest_loss_leaves_99_per_cent_of_a_trip_covered(spacing):
    assert covered(spacing, hours=25, frame_loss=0.3) >= 0.99
