import pytest

from support.air import START, Air, T, body_of, flip, north, seeded_pki
from tvss.errors import Reason
from tvss.events import ContactEnded
from tvss.obu.machine import Obu, ObuOptions
from tvss.pki.redemption import Redemption, clone_evidence
from tvss.revocation.pcrl import SignedLists
from tvss.rsu.machine import RsuOptions
from tvss.transmit.priority import InCrowd
from tvss.wire.frames import Kind, open_frame


@pytest.fixture
def pki():
    return seeded_pki()


def redemptions(air):
    return [Redemption.parse(record[1:]) for record in air.records()]


def answers_lost(sender, receiver, wsm):
    return open_frame(wsm)[0] == Kind.ANSWERS


def test_a_vehicle_is_silent_until_it_hears_a_beacon(pki):
    air = Air(pki.obu())
    air.run(60)
    assert air.capture == []


def test_a_pc_takes_one_small_frame_each_way(pki):
    obu = pki.obu()
    air = Air(pki.rsu(), obu)
    assert air.run(1, until=lambda: obu.pseudonym(air.now))
    beacon, request, answer = (wsm for _, _, wsm in air.capture)
    assert [open_frame(wsm)[0] for wsm in (beacon, request, answer)] == [
        Kind.BEACON,
        Kind.REQUEST,
        Kind.ANSWERS,
    ]
    assert len(request) <= 350
    assert len(answer) <= 130


@pytest.mark.parametrize(("wanted", "cap", "held"), [(2, 8, 3), (0, 8, 1), (8, 1, 2), (8, 8, 9)])
def test_look_ahead_is_the_lesser_of_the_vehicles_option_and_the_rsus_cap(pki, wanted, cap, held):
    rsu, obu = (
        pki.rsu(options=RsuOptions(max_look_ahead=cap)),
        pki.obu(options=ObuOptions(look_ahead=wanted)),
    )
    Air(rsu, obu).run(1)
    assert sorted(obu.wallet.pseudonyms) == list(range(pki.window, pki.window + held))
    assert not rsu.drops


@pytest.mark.parametrize("seed", range(20))
def test_exchange_and_download_finish_under_loss_repeats_and_reordering(seed):
    pki = seeded_pki(seed)
    rsu, obu = pki.rsu(), pki.obu()
    rsu.lists.install(SignedLists(pki.pcrl(4096)), START)
    Air(rsu, obu, loss=0.3, repeats=0.2, jitter=0.02, seed=seed).run(1.5)
    status = obu.status(START + 2)
    assert (status["pseudonyms_ahead"], status["pcrl"]["entries"], rsu.issued) == (2, 4096, 3)
    assert status["pseudonym"]


def test_a_lost_answer_is_asked_for_again_with_the_same_bytes_within_tens_of_milliseconds(pki):
    air = Air(pki.rsu(), pki.obu())
    air.blocks = answers_lost
    air.run(1)
    requests = air.frames(Kind.REQUEST)
    assert len(set(requests)) == 1
    assert 20 <= len(requests) <= 80


def test_a_retry_at_the_next_rsu_is_no_evidence_of_a_clone(pki):
    obu = pki.obu()
    air = Air(pki.rsu(), obu)
    air.blocks = answers_lost
    air.run(0.2)
    air.stations, air.blocks = [obu], lambda *_: False
    air.run(600)
    obu.set_position(north(20_000))
    air.stations.append(pki.rsu(north(20_000)))
    assert air.run(1, until=lambda: obu.pseudonym(air.now))
    first, second = redemptions(air)
    assert first.claim.pc_id == second.claim.pc_id
    assert clone_evidence(first, second) is None


def test_a_token_is_not_shown_again_while_its_pc_is_usable(pki):
    obu = pki.obu()
    air = Air(pki.rsu(), obu)
    air.run(1)
    air.stations, air.now = [obu, pki.rsu(north(30_000))], air.now + T
    obu.set_position(north(30_000))
    air.run(1)
    assert [r.claim.token.window - pki.window for r in redemptions(air)] == [0, 1, 2, 3]


def test_a_pc_whose_area_has_been_left_is_replaced(pki):
    obu = pki.obu()
    air = Air(pki.rsu(options=RsuOptions(max_look_ahead=0)), obu)
    air.run(1)
    air.stations, air.now = [obu], air.now + 700
    obu.set_position(north(60_000))
    assert obu.pseudonym(air.now) is None
    air.stations.append(pki.rsu(north(60_000)))
    air.run(1)
    assert obu.pseudonym(air.now).issuer.number == 2


@pytest.mark.parametrize("restarted", [False, True])
def test_a_position_that_jumps_does_not_make_a_vehicle_convict_itself(pki, restarted):
    obu, far = pki.obu(), pki.rsu(north(500_000))
    air = Air(pki.rsu(), obu)
    air.run(1)
    obu = Obu(obu.wallet) if restarted else obu
    obu.set_position(north(500_000))
    air.stations = [obu, far]
    air.run(2)
    assert (obu.rsus_in_range, obu.pseudonym(air.now), far.issued) == (1, None, 0)


@pytest.mark.parametrize(
    "why", ["beacon_forged", "certificate_forged", "beacon_stale", "beacon_distant", "no_position"]
)
def test_a_bad_beacon_gets_no_request_and_is_counted_under_its_own_reason(pki, why):
    obu = pki.obu()
    rsu = {"certificate_forged": seeded_pki(1).rsu(), "beacon_distant": pki.rsu(north(2500))}.get(
        why, pki.rsu()
    )
    [beacon] = rsu.frames_to_send(START)
    now = START + 5 * (why == "beacon_stale")
    if why == "no_position":
        obu.set_position(None)
    obu.receive(flip(beacon) if why == "beacon_forged" else beacon, now)
    assert obu.frames_to_send(now) == []
    assert obu.status(now)["drops"] == {why: 1}


def test_a_recorded_beacon_goes_stale_however_often_it_is_replayed(pki):
    obu, [beacon] = pki.obu(), pki.rsu().frames_to_send(START)
    air = Air(obu)
    for _ in range(60):
        air.inject(beacon)
        air.run(0.1)
    assert obu.rsus_in_range == 0
    assert max(time for time, sender, _ in air.capture if sender is obu) < START + 5


@pytest.mark.parametrize("skew", [-1.5, 1.5])
def test_a_small_clock_skew_is_no_obstacle_even_at_a_windows_edge(pki, skew):
    obu = pki.obu(options=ObuOptions(look_ahead=0))
    air = Air(pki.rsu(options=RsuOptions(max_look_ahead=0)), obu, now=(pki.window + 1) * T - 1.6)
    air.offsets[obu] = skew
    assert air.run(0.05, until=lambda: obu.pseudonym(air.clock(obu)))
    air.run(3.3)
    assert obu.pseudonym(air.clock(obu)).window == pki.window + 1


def test_two_rsus_in_range_do_not_both_see_a_token(pki):
    air = Air(pki.rsu(), pki.rsu(), pki.obu())
    air.run(1)
    assert len(redemptions(air)) == 3


def test_an_rsu_that_never_answers_does_not_keep_a_vehicle_from_another(pki):
    deaf, obu = pki.rsu(), pki.obu()
    air = Air(deaf, obu)
    air.blocks = lambda sender, receiver, wsm: receiver is deaf
    air.run(0.005)
    air.stations.append(pki.rsu())
    assert air.run(0.15, until=lambda: obu.pseudonym(air.now))


def test_an_rsu_that_refuses_falsely_is_left_alone_and_another_is_asked(pki):
    liar, obu = pki.rsu(), pki.obu()
    liar.blacklist.add(pki.tbl_entry(obu.wallet, pki.window))
    air = Air(liar, obu)
    air.run(5)
    assert (len(air.frames(Kind.REQUEST)), obu.drops[Reason.TOKEN_BLACKLISTED]) == (1, 1)
    air.stations.append(pki.rsu())
    assert air.run(0.05, until=lambda: obu.pseudonym(air.now))


def test_a_forged_answer_does_not_end_the_exchange(pki):
    rsu, obu = pki.rsu(), pki.obu()
    obu.receive(*rsu.frames_to_send(START), START)
    rsu.receive(*obu.frames_to_send(START), START)
    [answer] = rsu.frames_to_send(START)
    obu.receive(flip(answer), START)
    obu.receive(answer, START)
    assert obu.pseudonym(START)
    assert obu.drops == {Reason.BAD_SEAL: 1}


def test_a_busy_rsu_says_so_and_serves_everyone_in_the_end(pki):
    rsu, crowd = pki.rsu(), [pki.obu(tokens=3) for _ in range(30)]
    air = Air(rsu, *crowd)
    air.run(0.03)
    hints = [body_of(wsm)[167] for wsm in air.frames(Kind.BEACON)]
    assert hints[0] == 0 < hints[-1]
    air.stations.append(pki.obu())
    assert air.run(3, until=lambda: rsu.issued == 3 * 31)


def test_prefetch_takes_a_longer_batch_once(pki):
    obu = pki.obu()
    obu.prefetch(96)
    assert obu.status(START)["prefetching"]
    air = Air(pki.rsu(), obu)
    air.run(1)
    assert (obu.status(air.now)["pseudonyms_ahead"], obu.status(air.now)["prefetching"]) == (8, False)
    air.now += T
    air.run(1)
    assert obu.status(air.now)["pseudonyms_ahead"] == 7


def test_a_contact_is_summarised_when_it_ends(pki):
    rsu, obu = pki.rsu(), pki.obu()
    rsu.lists.install(SignedLists(pki.pcrl(4096)), START)
    air = Air(rsu, obu)
    air.run(0.06)
    air.stations.remove(rsu)
    air.run(3)
    [contact] = air.events_of(ContactEnded)
    assert contact.seconds == pytest.approx(0.05, abs=0.002)
    assert contact.seconds_to_pc == pytest.approx(0.002, abs=0.001)
    assert (contact.rsu, contact.needed_pc, contact.list_complete) == (1, True, False)


@pytest.mark.parametrize(("load", "spread", "copies"), [(0.2, 0, 1), (0.6, 0, 2), (0.6, 0.1, 1)])
def test_the_first_request_goes_twice_on_a_loaded_channel_unless_a_crowd_is_asking(pki, load, spread, copies):
    rsu, obu = pki.rsu(), pki.obu()
    obu.transmitter.load.measured = load
    rsu.issuing.demand.estimate = lambda *_: round(spread * 100)
    air = Air(rsu, obu)
    air.run(1, until=lambda: air.frames(Kind.REQUEST))
    requests = air.frames(Kind.REQUEST)
    assert [isinstance(request, InCrowd) for request in requests] == [spread > 0] * copies


def test_a_platoon_on_a_loaded_channel_sends_no_second_copies(pki):
    air = Air(pki.rsu(), *(obus := [pki.obu(), pki.obu()]))
    air.blocks = answers_lost
    for obu in obus:
        obu.transmitter.load.measured = 0.6
    air.run(0.3)
    for obu in obus:
        sent = [time for time, sender, wsm in air.capture if sender is obu]
        assert len(sent) - 1 == len(set(sent)) > 5  # the first went before the other was heard


@pytest.mark.parametrize(
    ("tokens", "asked", "missing", "cause"),
    [(16, 8, 0, None), (16, 12, 4, "rsu_limit"), (5, 12, 8, "no_token")],
)
def test_a_prefetch_tells_how_it_ended(pki, tokens, asked, missing, cause):
    obu = pki.obu(tokens=tokens)
    obu.prefetch(asked)
    assert obu.status(START)["prefetched"] is None
    Air(pki.rsu(), obu).run(1)
    assert obu.status(START)["prefetched"] == {
        "asked": asked,
        "allowed": 8,
        "missing": missing,
        "cause": cause,
    }
