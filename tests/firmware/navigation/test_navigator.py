import pytest

from support.air import START, Air, T, flip, north, seeded_pki
from support.journeys import Journey
from tvss.errors import Reason, Refused
from tvss.navigation.navigator import area_of
from tvss.navigation.position_sources import FIX_LIFETIME, LONGEST_DOUBT, PositionSources
from tvss.navigation.time_sources import GPS_ERA, HOLDOVER, TimeSources, believable
from tvss.pki.region import distance
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.frames import Kind, open_frame

DAY = 86_400
FAR = north(900_000)
WRONG_TIMES = [-3.5, -18, 18, -90, 3600, DAY, 400 * DAY, GPS_ERA, -GPS_ERA, -DAY]


@pytest.fixture
def trip():
    return Journey(seeded_pki())


@pytest.fixture
def served(trip):
    """The vehicle has a good receiver, and PCs from an RSU that it has left."""
    trip.vehicle.tell()
    trip.run(3)
    trip.meet()
    trip.run(2)
    assert trip.pc
    return trip


@pytest.mark.parametrize("wrong", WRONG_TIMES)
@pytest.mark.parametrize("liar", ["receiver", "system", "first of two receivers"])
def test_with_any_one_clock_wrong_from_the_start_a_vehicle_gets_its_pc(trip, liar, wrong):
    trip.vehicle.tell(ahead=0 if liar == "system" else wrong)
    trip.vehicle.clock_error = wrong if liar == "system" else 0
    if liar == "first of two receivers":
        trip.vehicle.tell("second")
    trip.run(3)
    trip.meet()
    assert trip.pc
    assert abs(trip.error) < 0.01


@pytest.mark.parametrize("wrong", WRONG_TIMES)
@pytest.mark.parametrize("liar", ["receiver", "system", "a receiver that steers the system"])
def test_a_clock_that_goes_wrong_later_moves_nothing_and_is_named(served, liar, wrong):
    vehicle = served.vehicle
    vehicle.tell(ahead=0 if liar == "system" else wrong)
    vehicle.clock_error = 0 if liar == "receiver" else wrong
    assert not served.run(5, until=lambda: abs(served.error) > 0.01 or not served.pc)
    if wrong not in (GPS_ERA, -GPS_ERA, -DAY):  # which are put right, or cannot be
        assert ("system's clock" if liar == "system" else "gps") in vehicle.navigator.time_dispute()


def test_a_receiver_that_slowly_falls_behind_and_steers_the_system_takes_no_vehicle_along(served):
    for step in range(1, 16):
        served.vehicle.tell(ahead=-step / 2)
        served.vehicle.clock_error = -step / 2
        served.run(2)
        served.meet(seconds=0.1)
    assert abs(served.error) < 2


@pytest.mark.parametrize("wrong", [DAY, 400 * DAY])
def test_after_a_restart_a_wrong_date_does_not_outweigh_the_clock_that_the_pc_fits(served, wrong):
    served.restart()
    served.vehicle.tell(ahead=wrong)
    served.run(5)
    assert served.pc


def test_gnss_time_serves_while_nothing_speaks_for_a_system_clock_that_is_behind(trip):
    trip.vehicle.tell()
    trip.vehicle.clock_error = -80
    trip.run(3)
    assert abs(trip.error) < 0.01


@pytest.mark.parametrize("ahead", [-60, 60])
def test_a_beacon_that_fits_no_clock_moves_none(trip, ahead):
    trip.vehicle.tell(ahead=600)
    trip.run(3)
    assert not trip.meet(ahead=ahead)
    assert trip.error == pytest.approx(600)


def test_a_recording_cannot_take_a_vehicle_back_to_a_clock_that_is_behind(served):
    served.vehicle.tell(ahead=-60)
    served.run(3)
    assert not served.meet(ahead=-60)
    assert abs(served.error) < 0.01


@pytest.mark.parametrize("fault", ["forged", "revoked"])
def test_only_an_authentic_beacon_settles_a_dispute(trip, fault):
    trip.vehicle.tell(ahead=600)
    trip.run(3)
    rsu = trip.pki.rsu()
    (beacon,) = [wsm for wsm in rsu.frames_to_send(trip.now) if open_frame(wsm)[0] == Kind.BEACON]
    if fault == "revoked":
        trip.vehicle.obu.verifier.revocations.rsus[rsu.certificate.number] = 1 << 31
    trip.inject(flip(beacon) if fault == "forged" else beacon)
    trip.run(0.1)
    assert trip.error == pytest.approx(600)


@pytest.mark.parametrize(("at", "ahead"), [(FAR, 0), (TEST_PLACE, 60)], ids=["position", "clock"])
def test_a_beacon_that_fits_only_a_rival_source_is_a_witness_and_no_contact(at, ahead):
    pki = seeded_pki()
    obu, rsu = pki.obu(), pki.rsu(at)
    obu.contacts.rival_clocks, obu.contacts.rival_positions = [60], [FAR]
    air = Air(obu, rsu)
    air.offsets[rsu] = ahead
    assert not air.run(0.1, until=lambda: obu.rsus_in_range)
    assert obu.contacts.witness == (START + ahead, at)


@pytest.mark.parametrize("wrong", [-3.5, 400 * DAY], ids=["late", "past the EC's end"])
def test_with_no_pc_or_beacon_to_go_by_an_unlikely_receiver_yields_to_the_system(trip, wrong):
    trip.vehicle.tell(ahead=wrong)
    trip.run(3)
    assert trip.error == 0


def test_with_no_pc_or_beacon_to_go_by_a_receiver_that_breaks_an_agreement_is_outvoted(trip):
    for ahead in (0, 3600):
        trip.vehicle.tell(ahead=ahead)
        trip.run(3)
    assert trip.error == 0


def test_time_counts_once_it_is_seen_to_move():
    clocks = TimeSources()
    clocks.report("gps", START - 9000, 1)
    clocks.report("gps", START, 2)
    assert not clocks.receivers
    clocks.report("gps", START + 1, 3)
    assert clocks.receivers["gps"].offset == START - 2


@pytest.mark.parametrize(
    ("told", "believed"),
    [
        (5, 5),
        (5 - GPS_ERA, 5),
        (5 + GPS_ERA, 5),
        (3e7 - 2 * GPS_ERA, 3e7),
        (-3600, None),
        (-3600 - GPS_ERA, None),
    ],
)
def test_a_week_rollover_is_undone_and_a_time_that_has_passed_is_not_believed(told, believed):
    assert believable(START + told, START) == (believed and START + believed)


def test_the_system_clock_serves_while_it_agrees_and_does_not_flap_on_the_verge(served):
    told = []
    for served.vehicle.clock_error in (0.5, 1.4, 1.6, 1.4, 1.6, 0.5):
        told.append(round(served.error, 1))
    assert told == [0.5, 1.4, 0, 0, 0, 0.5]


@pytest.mark.parametrize(("system", "error"), [(9999, 9999), (-START, 0)])
def test_after_the_holdover_gnss_time_gives_way_only_to_a_clock_that_could_be_right(served, system, error):
    served.vehicle.receivers.clear()
    served.vehicle.clock_error = system
    served.now += HOLDOVER
    assert served.error == pytest.approx(error, abs=0.01)


@pytest.mark.parametrize("wild", [north(30_000), FAR], ids=["within the PC's area", "beyond it"])
def test_a_wild_position_costs_no_pc_and_opens_no_door_to_a_relayed_beacon(served, wild):
    vehicle = served.vehicle
    vehicle.tell(at=wild)
    assert not served.run(2 * LONGEST_DOUBT, until=lambda: not served.pc)
    assert not served.meet(wild)
    assert "gps is not used" in vehicle.navigator.position_dispute()
    vehicle.tell()
    served.run(1)
    assert served.meet()
    assert vehicle.navigator.position_dispute() is None


def test_one_wild_report_ends_no_contact(trip):
    trip.vehicle.tell()
    trip.run(1)
    trip.stations.append(trip.pki.rsu())
    trip.run(0.1)
    for place in (FAR, TEST_PLACE):
        trip.vehicle.tell(at=place)
        assert not trip.run(1, until=lambda: not trip.vehicle.obu.rsus_in_range)


def test_a_wild_first_position_is_soon_outlasted(trip):
    trip.vehicle.tell(at=FAR)
    trip.run(2)
    trip.vehicle.tell()
    trip.run(2)
    assert not trip.meet()
    trip.run(3)
    assert trip.meet()


def test_after_a_restart_a_first_fix_outside_the_pcs_area_is_doubted(served):
    served.restart()
    served.vehicle.tell(at=FAR)
    served.run(10)
    assert not served.meet(FAR)
    assert served.pc


def test_of_two_receivers_that_always_disagreed_a_beacon_picks_one_and_a_relay_cannot_undo_it(trip):
    wild = north(30_000)
    trip.vehicle.tell("wild", at=wild)
    trip.run(2)
    trip.vehicle.tell("good")
    trip.run(2)
    trip.meet()
    assert trip.pc
    assert not trip.meet(wild)
    assert trip.vehicle.obu.whereabouts() == TEST_PLACE


def test_a_second_receiver_that_jumps_is_not_believed_even_with_a_beacon_from_there(trip):
    trip.vehicle.tell("one"), trip.vehicle.tell("other")
    trip.run(3)
    trip.vehicle.tell("other", at=FAR)
    trip.run(3)
    assert not trip.meet(FAR)


def test_a_second_receiver_outside_the_pcs_area_is_not_believed_even_with_a_beacon_from_there(served):
    served.restart()
    served.vehicle.tell("good"), served.vehicle.tell("wild", at=FAR)
    served.run(3)
    assert not served.meet(FAR)


def test_a_wild_receiver_does_not_inherit_from_one_that_falls_silent_even_with_a_beacon_from_there(trip):
    trip.vehicle.tell("good")
    trip.run(40)
    trip.vehicle.tell("wild", at=FAR)
    del trip.vehicle.receivers["good"]
    trip.run(FIX_LIFETIME + 1)
    assert not trip.meet(FAR)


def test_a_track_keeps_its_standing_across_one_wild_report(served):
    for place in (north(30_000), TEST_PLACE):
        served.vehicle.tell(at=place)
        served.run(1)
    served.vehicle.tell(at=north(30_000))
    served.run(2 * LONGEST_DOUBT)
    assert served.vehicle.obu.whereabouts() == TEST_PLACE


def test_a_wild_first_fix_after_a_tunnel_does_not_inherit_the_standing_of_the_track_before(served):
    served.vehicle.receivers.clear()
    served.run(300)
    for place, seconds in ((north(25_000), 2), (TEST_PLACE, 6)):
        served.vehicle.tell(at=place)
        served.run(seconds)
    assert served.meet()


def test_a_beacon_does_not_put_a_receiver_that_is_ruled_out_in_charge():
    places = PositionSources()
    for device, place in (("good", TEST_PLACE), ("wild", FAR)):
        places.report(device, place, None, 0)
    for _ in range(2):
        places.choose(0, lambda position: position != FAR)
        assert places.current.device == "good"
        places.beacon(FAR, 0)


def test_a_second_receiver_takes_over_from_one_that_falls_silent_and_with_none_no_token_is_spent(trip):
    trip.vehicle.tell("one"), trip.vehicle.tell("other", at=north(20))
    trip.run(2)
    del trip.vehicle.receivers["one"]
    assert not trip.run(2 * FIX_LIFETIME, until=lambda: not trip.vehicle.navigator.places.current)
    trip.vehicle.receivers.clear()
    trip.run(FIX_LIFETIME + 1)
    assert not trip.meet()


def test_a_vehicle_comes_out_of_a_tunnel_where_it_could_have_driven_to(served):
    served.vehicle.receivers.clear()
    served.run(300)
    served.vehicle.tell(at=north(10_000))
    served.run(1)
    assert served.vehicle.obu.whereabouts() == north(10_000)


def neighbours_message(trip, at):
    neighbour = trip.pki.obu(at)
    Air(neighbour, trip.pki.rsu(at), now=trip.now).run(0.3)
    return neighbour.sign(b"hello", trip.now)


def test_after_a_restart_with_no_fix_the_pcs_issuer_serves_to_verify_by_but_not_to_spend_by(served):
    served.restart()
    assert served.vehicle.obu.verify(neighbours_message(served, TEST_PLACE), served.now)
    with pytest.raises(Refused, match=Reason.OUTSIDE_AREA.value):
        served.vehicle.obu.verify(neighbours_message(served, FAR), served.now)
    assert not served.meet()


def test_the_stored_area_serves_once_the_last_pc_is_far_behind(served):
    served.now += 5 * T
    served.restart(area_of(FAR))
    assert served.vehicle.obu.verify(neighbours_message(served, FAR), served.now)


def test_an_area_does_not_tell_streets_apart():
    assert area_of(TEST_PLACE) == area_of(north(-5000))
    assert distance(area_of(TEST_PLACE), TEST_PLACE) < 9000
