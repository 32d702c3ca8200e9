import pytest

from support.air import START, Air, T, north, seeded_pki
from support.memory_ca import MemoryCa
from support.network import Network, online_obu, online_rsu
from support.spending import beacon_at
from tvss.component import Moment
from tvss.errors import Reason
from tvss.events import ContactEnded
from tvss.navigation.navigator import area_of
from tvss.obu import calls
from tvss.obu.states import RevokedBy
from tvss.pki.region import distance
from tvss.revocation.blacklist import Blacklist
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.backhaul import REPORT_RECORD
from tvss.wire.frames import Kind, frame, open_frame


class Depot(Air):
    """A van, and online RSUs that its radio does not hear."""

    def __init__(self, pki, *rsus, van=None):
        self.van, self.network = van or online_obu(pki, len(rsus)), Network(rsus)
        super().__init__(*filter(None, rsus), self.van, self.network)
        self.ca = MemoryCa(pki, self)
        self.far = set(rsus)
        self.blocks = lambda sender, receiver, wsm: bool({sender, receiver} & self.far)
        self.on_event = lambda station, event: (
            self.ca.on_event(station, event),
            self.network.on_event(station, event, self.now),
        )

    def has_pc(self):
        return bool(self.van.pseudonym(self.now))

    def carried(self, kind, rsu=None):
        return [wsm for by, wsm in self.network.carried if rsu in (None, by) and open_frame(wsm)[0] == kind]

    @property
    def on_the_air(self):
        return [wsm for _, sender, wsm in self.capture if sender is self.van]


@pytest.fixture
def pki():
    return seeded_pki()


@pytest.mark.parametrize("records", ["clear", "blanks"])
@pytest.mark.parametrize("delay", [0.001, 0.04, 0.25])
def test_a_parked_van_gets_its_pcs_and_the_list_in_one_call_and_its_radio_stays_silent(records, delay):
    pki = seeded_pki(records=records)
    depot = Depot(pki, rsu := online_rsu(pki, north(40_000)))
    rsu.lists.install(pki.lists(3000), START)
    depot.network.delay = delay
    assert depot.run(2, depot.has_pc)
    depot.run(60)
    status = depot.van.status(depot.now)
    assert (status["pseudonyms_ahead"], status["pcrl"]["entries"], status["rsus_in_range"]) == (2, 3000, 0)
    assert (len(depot.network.dials), depot.van.calls.rsu, len(depot.records())) == (1, None, 3)
    assert len(depot.carried(Kind.REQUEST)) == 2
    assert len(depot.carried(Kind.PART_PIECE)) == sum(part.coded.needed for part in rsu.lists.newest.parts)
    assert depot.on_the_air == depot.events_of(ContactEnded) == []
    assert pki.obu().verify(depot.van.sign(b"hello", depot.now), depot.now).payload == b"hello"


def test_it_never_lacks_a_pc_while_parked_and_calls_every_second_window(pki):
    depot = Depot(pki, online_rsu(pki, beacon_interval=1.0))
    depot.run(2)
    assert not depot.run(6 * T, lambda: not depot.has_pc())
    leads = [T - at % T for at, _ in depot.network.dials[1:]]
    assert len(set(leads)) == 2
    assert all(30 <= lead <= 90 for lead in leads)
    assert len(depot.network.dials) == 3


@pytest.mark.parametrize("where", ["van", "RSU"])
def test_with_no_look_ahead_it_is_mute_only_for_moments_at_each_edge(pki, where):
    van = online_obu(pki, look_ahead=2 * (where == "RSU"))
    depot = Depot(pki, online_rsu(pki, max_look_ahead=8 * (where == "van")), van=van)
    depot.run(T - 100 + 2)
    assert depot.has_pc()
    assert len(depot.network.dials) <= (2 if where == "van" else 10)


def test_it_has_a_pc_within_two_seconds_of_a_network_however_long_it_had_none(pki):
    depot = Depot(pki, online_rsu(pki))
    depot.network.is_up = False
    assert not depot.run(200, depot.has_pc)
    assert not depot.van.calls.is_failing
    depot.network.is_up = True
    assert depot.run(1, depot.has_pc)


def test_it_backs_off_from_dead_rsus_and_finds_one_that_comes_back(pki):
    rsu = online_rsu(pki)
    depot = Depot(pki, None, rsu)
    depot.network.rsus[1] = None
    depot.run(600)
    times = [at for at, _ in depot.network.dials]
    gaps = [later - earlier for earlier, later in zip(times, times[1:])]
    assert gaps[0] < 2
    assert all(calls.LONGEST_PAUSE / 2 < gap < 2 * calls.LONGEST_PAUSE for gap in gaps[5:])
    assert depot.van.calls.is_failing
    assert depot.van.calls.faults == {0: "dead", 1: "dead"}
    depot.network.rsus[1] = rsu
    assert depot.run(2 * calls.LONGEST_PAUSE, depot.has_pc)
    depot.run(5)
    assert not depot.van.calls.is_failing
    assert depot.van.calls.faults == {}


@pytest.mark.parametrize("is_dialling", [False, True])
def test_a_change_of_network_ends_the_backing_off_but_not_again_and_again(pki, is_dialling):
    depot = Depot(pki, rsu := online_rsu(pki))
    depot.network.rsus[0] = None
    for _ in range(300):
        depot.run(1)
        depot.van.calls.network_changed(depot.now)
    assert len(depot.network.dials) < 100
    depot.run(300)
    dials = len(depot.network.dials)
    depot.run(60, lambda: len(depot.network.dials) > dials)
    depot.run(0 if is_dialling else 1)
    depot.van.calls.network_changed(depot.now)
    depot.run(0.13 if is_dialling else 0)
    depot.network.rsus[0] = rsu
    assert depot.run(0.5, depot.has_pc)


def far_away(pki, van):
    return online_rsu(pki, north(70_000))


def of_another_ca(pki, van):
    return online_rsu(seeded_pki(1))


def with_a_full_spool(pki, van):
    rsu = online_rsu(pki)
    rsu.standing.can_record = False
    return rsu


def revoked(pki, van):
    rsu, pole = online_rsu(pki), pki.rsu()
    pole.lists.install(pki.lists(rsus={rsu.certificate.number: int(START) + 9 * T}), START)
    van.revocations.add(pole.lists.newest.whole.signed, 0)
    return rsu


@pytest.mark.parametrize("unfit", [far_away, of_another_ca, with_a_full_spool, revoked])
def test_an_unfit_rsu_is_shown_no_token_and_the_next_serves_and_goes_first_from_then_on(pki, unfit):
    van = online_obu(pki, 2)
    depot = Depot(pki, first := unfit(pki, van), online_rsu(pki), van=van)
    assert depot.run(1, depot.has_pc)
    depot.run(3 * T)
    assert depot.carried(Kind.REQUEST, first) == []
    assert [offered for _, offered in depot.network.dials] == [[0, 1], [1], [1, 0]]


def test_an_rsu_that_swallows_requests_is_given_up_for_the_next(pki):
    depot = Depot(pki, online_rsu(pki), online_rsu(pki, north(3000)))
    depot.network.loses = lambda wsm: depot.van.calls.rsu == 0 and open_frame(wsm)[0] == Kind.REQUEST
    assert depot.run(calls.PATIENCE + 1, depot.has_pc)


def test_a_token_whose_answer_was_lost_is_not_shown_where_it_would_look_cloned(pki):
    depot = Depot(pki, online_rsu(pki, north(45_000)))
    depot.network.loses = lambda wsm: open_frame(wsm)[0] == Kind.ANSWERS
    depot.run(1)
    depot.stations.insert(0, pki.rsu())
    assert not depot.run(20, depot.has_pc)
    assert [batch.rsu for batch in depot.van.wallet.spend_history.batches_of(pki.window)] == [1]
    depot.network.loses = lambda wsm: False
    assert depot.run(60, depot.has_pc), "so it calls again, though a pole is in range"


def test_a_van_that_is_refused_as_revoked_calls_once_a_window_and_finds_out_if_that_was_wrong(pki):
    depot = Depot(pki, rsu := online_rsu(pki, beacon_interval=1.0))
    rsu.blacklist.add(pki.tbl_entry(depot.van.wallet, pki.window))
    assert depot.run(10, lambda: depot.van.drops[Reason.TOKEN_BLACKLISTED])
    depot.network.dials.clear()
    depot.run(2 * T)
    assert not depot.has_pc()
    assert [pki.anchor.window(at) - pki.window for at, _ in depot.network.dials] == [1, 2]
    rsu.lists.blacklist = Blacklist(8)
    assert depot.run(T, lambda: depot.van.status(depot.now)["state"] == "ready")


def test_a_van_that_is_given_nothing_calls_ever_more_seldom(pki):
    depot = Depot(pki, online_rsu(pki, beacon_interval=1.0))
    depot.network.loses = lambda wsm: open_frame(wsm)[0] == Kind.ANSWERS
    depot.run(3 * T)
    assert 1 <= sum(at > START + 2 * T for at, _ in depot.network.dials) <= 4


def test_a_van_that_was_silenced_calls_as_soon_as_it_has_a_token_to_try(pki):
    depot = Depot(pki, online_rsu(pki, beacon_interval=1.0))
    depot.run(10)
    depot.van.revocation.hear(RevokedBy.RSUS)
    assert depot.run(T, lambda: depot.van.signer(depot.now))
    assert len(depot.network.dials) == 2


@pytest.mark.parametrize(("tokens", "calls_made"), [(32, 0), (8, 1)])
def test_a_van_that_the_ca_has_revoked_calls_only_for_tokens_and_not_twice_a_day(pki, tokens, calls_made):
    van = online_obu(pki, tokens=tokens, token_stock=32)
    depot = Depot(pki, rsu := online_rsu(pki, beacon_interval=1.0), van=van)
    rsu.online, depot.ca.refusal = True, Reason.EC_BLACKLISTED
    van.revocation.hear(RevokedBy.CA)
    depot.run(3 * T)
    assert (len(depot.network.dials), len(depot.ca.window_ranges)) == (calls_made, calls_made)


def test_an_rsu_in_range_serves_it_and_no_call_is_made(pki):
    depot = Depot(pki, online_rsu(pki))
    depot.network.is_up = False
    depot.stations.insert(0, pole := pki.rsu(options=online_rsu(pki, beacon_interval=1.0).options))
    depot.run(0.1)
    depot.network.is_up = True
    depot.run(3 * T)
    assert depot.has_pc()
    assert depot.network.carried == []
    assert pole.issued == 6


def test_it_hangs_up_when_a_pole_comes_into_range_but_not_before_its_answer(pki):
    depot = Depot(pki, rsu := online_rsu(pki, north(45_000)))
    depot.network.delay = 0.2
    depot.run(2, lambda: depot.carried(Kind.REQUEST))
    depot.stations.insert(0, pole := pki.rsu())
    depot.run(1.5)
    assert depot.van.calls.rsu is None
    assert depot.van.status(depot.now)["pseudonyms_ahead"] == 2
    assert rsu.issued >= 1
    assert rsu.issued + pole.issued == 3


def test_one_rsu_on_the_line_and_on_the_air_is_one_contact(pki):
    depot = Depot(pki, rsu := online_rsu(pki, beacon_interval=0.025))
    depot.run(2, lambda: depot.carried(Kind.REQUEST))
    depot.far.clear()
    depot.run(2)
    assert (depot.van.rsus_in_range, depot.van.calls.rsu, rsu.issued) == (1, None, 3)


def test_a_garage_with_no_fix_goes_by_the_stored_square_at_fifty_kilometres(pki):
    places = [north(step * 1000) for step in range(12)]
    garage = max(places, key=lambda place: area_of(place).latitude - place.latitude)
    van = online_obu(pki, position=None)
    depot = Depot(pki, rsu := online_rsu(pki, north(-50_000, garage)), van=van)
    assert not depot.run(5, depot.has_pc)
    assert depot.network.dials == [], "it has never known where it is"
    van.navigator.recall(area_of(garage), {}, depot.now)
    assert distance(area_of(garage), rsu.certificate.position) > 53_000
    assert depot.run(1, depot.has_pc)
    assert van.status(depot.now)["state"] == "ready"
    assert pki.obu(garage).verify(van.sign(b"out", depot.now), depot.now).payload == b"out"
    assert van.contacts.witness is None


def test_it_takes_no_pc_whose_area_might_not_cover_it(pki):
    depot = Depot(pki, online_rsu(pki, north(56_000), max_look_ahead=0))
    assert not depot.run(3, depot.has_pc)
    assert depot.carried(Kind.REQUEST) == []
    assert "56.0 km from this vehicle, which deals only with RSUs within 52 km" in depot.van.calls.faults[0]


def test_a_van_with_no_tokens_fetches_them_and_then_a_pc(pki):
    depot = Depot(pki, rsu := online_rsu(pki), van=online_obu(pki, tokens=0, token_stock=400))
    rsu.online = True
    assert depot.run(2, depot.has_pc)
    depot.run(20)
    assert depot.van.status(depot.now)["tokens"] == 400
    assert depot.on_the_air == []


def test_an_errand_that_no_rsu_can_carry_costs_one_call_a_window(pki):
    depot = Depot(pki, online_rsu(pki), van=online_obu(pki, token_stock=400))
    depot.run(T + 100)
    assert len(depot.network.dials) == 3
    assert not depot.van.calls.is_failing


def test_a_report_goes_at_once(pki):
    depot = Depot(pki, online_rsu(pki))
    depot.run(10)
    Air(pki.rsu(), liar := pki.obu(), now=depot.now).run(0.2)
    depot.van.report(liar.sign(bytes(1000), depot.now), "a lie")
    depot.run(1)
    assert depot.van.reports.queue == []
    assert depot.records()[-1].startswith(REPORT_RECORD)


def test_it_learns_a_new_ca_key_and_the_ca_s_notices_on_the_line(pki):
    van, stolen = online_obu(pki), pki.rsu().certificate
    pki.authority = pki.authority.rolled_over(int(START) + 100 * T, pki.random_bytes)
    depot = Depot(pki, rsu := online_rsu(pki), van=van)
    rsu.receive(frame(Kind.REVOKED_BLANKS, pki.revoke_blanks(stolen, pki.window)), START)
    rsu.receive(frame(Kind.REVOKED_BACKENDS, pki.revoke_backend()), START)
    assert depot.run(2, depot.has_pc)
    assert len(van.anchor.keys) == 2
    depot.run(3 * T)
    assert van.revocations.revoked_backends
    assert van.revocations.blanks.notices


def test_a_line_cannot_pass_a_message_off_as_heard_nearby(pki):
    depot = Depot(pki, online_rsu(pki))
    depot.run(2, depot.has_pc)
    Air(pki.rsu(), other := pki.obu(TEST_PLACE), now=depot.now).run(0.2)
    depot.van.receive_by_line(frame(Kind.MESSAGE, other.sign(b"x", depot.now)), Moment(depot.now, depot.now))
    assert depot.van.drops[Reason.MALFORMED] == 1


def a_call_is_open(pki, rsu):
    """The RSU's answers are held back, so the van stays on the line."""
    depot = Depot(pki, rsu)
    depot.network.loses = lambda wsm: open_frame(wsm)[0] == Kind.ANSWERS
    assert depot.run(2, lambda: depot.carried(Kind.REQUEST))
    return depot


def test_what_comes_on_a_line_draws_nothing_from_the_radio(pki):
    depot = a_call_is_open(pki, rsu := online_rsu(pki))
    last = beacon_at(rsu, depot.now + 0.5)._replace(ca_generation=1, issuing=False)
    depot.van.receive_by_line(last.encode(rsu.key), Moment(depot.now, depot.now))
    depot.run(0.1)
    assert (depot.van.calls.faults, depot.on_the_air) == ({0: "it is not issuing"}, [])


def test_what_comes_by_radio_draws_nothing_from_the_line(pki):
    depot, stranger = a_call_is_open(pki, online_rsu(pki)), seeded_pki(1)
    stranger.authority = stranger.authority.rolled_over(int(START) + 100 * T, stranger.random_bytes)
    pole = stranger.rsu()
    depot.van.receive(beacon_at(pole, depot.now).encode(pole.key), depot.now)
    depot.run(0.1)
    sent = [open_frame(wsm)[0] for wsm in depot.on_the_air]
    assert (depot.carried(Kind.CA_KEY_QUERY), sent) == ([], [Kind.CA_KEY_QUERY])


def test_an_rsu_on_the_line_cannot_draw_off_a_poles_frames_by_taking_its_key_hint(pki):
    depot, pole = a_call_is_open(pki, rsu := online_rsu(pki)), pki.rsu()
    poles_key = beacon_at(pole, depot.now).sealing_key
    copied = beacon_at(rsu, depot.now + 0.5)._replace(sealing_key=poles_key)
    depot.van.receive_by_line(copied.encode(rsu.key), Moment(depot.now, depot.now))
    depot.stations.insert(0, pole)
    assert depot.run(0.5, depot.has_pc)
    assert pole.issued
