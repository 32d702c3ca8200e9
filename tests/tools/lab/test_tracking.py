import json
import random
import statistics

import pytest

from support.air import START
from tvss.obu.machine import ObuOptions
from tvss.pki.region import distance
from tvss.pki.zone import zone_centre
from tvss_lab.__main__ import main
from tvss_lab.tracking import adversaries, clues, positions
from tvss_lab.tracking.roads import ROADS, WINDOW
from tvss_lab.tracking.roadside import Roadside, position_of
from tvss_lab.tracking.scenes import ZONE_SIDE, gather
from tvss_lab.tracking.sightings import Change, Grants, Motion, Sale, Sighting, TopUp
from tvss_lab.tracking.trip import Conditions, Driver

ROAD = ROADS["motorway"]
PARTIES = {name: getattr(clues, name) for name in ("LISTENER", "BACKEND", "CA_ALONE", "CA")}


def place(rng):
    return ROAD.spacing * rng.randint(-20, 20), 0


def sale(rng):
    return Sale(place(rng), -2700 * rng.random(), readable=True, zone=place(rng))


def stranger(rng):
    return Sighting(
        issuer=place(rng),
        issued=-rng.randrange(3),
        epochs=(-rng.randrange(6), rng.randrange(6)),
        blank=(rng.randbytes(4),),
        beat=rng.random() / 10,
        date_lag=rng.random() / 10,
        probed_clock=rng.gauss(0, 0.1),
        next_sale=sale(rng),
        recorded=sale(rng),
        chain=(rng.random(), 0, 0),
        traced=place(rng),
        owner=rng.getrandbits(32),
        seller=place(rng),
        zone=(rng.randrange(-6, 6), 0),
    )


def scenes(rng, leak=lambda old, new: new, top_up=lambda new: None, silence=0.2):
    """Vehicles whose two PCs have nothing in common but what `leak` puts in the new one."""

    def change():
        old = stranger(rng)
        new = leak(old, stranger(rng))
        motion = Motion((rng.choice((1, -1)), 0), rng.gauss(29, 3), silence)
        return Change((0, 0), (0, 0), old, new, top_up(new), motion)

    return [[change() for _ in range(8)] for _ in range(60)]


def success(guesses):
    return statistics.fmean(guess.right for guess in guesses)


def linked(party, leak):
    rng = random.Random(1)
    return success(adversaries.link(scenes(rng, leak), party, ROAD, rng))


@pytest.mark.parametrize("party", PARTIES)
def test_with_nothing_to_go_on_but_the_hidden_truth_an_adversary_does_no_better_than_chance(party):
    share = linked(PARTIES[party], lambda old, new: new._replace(seller=old.seller))
    assert share == pytest.approx(1 / 8, abs=0.04)


@pytest.mark.parametrize(
    ("party", "kept"),
    [
        *(("LISTENER", kept) for kept in ("beat", "date_lag", "probed_clock", "issuer", "blank")),
        ("LISTENER", "zone epochs"),
        ("BACKEND", "chain"),
        ("BACKEND", "recorded"),
        ("CA_ALONE", "owner"),
        ("CA", "traced"),
    ],
)
def test_an_adversary_finds_whatever_outlasts_a_pc(party, kept):
    def keep(old, new):
        return new._replace(**{field: getattr(old, field) for field in kept.split()})

    assert linked(PARTIES[party], keep) > 0.7


@pytest.mark.parametrize(
    ("party", "weaker", "field", "of_sale"),
    [
        (clues.LISTENER, clues.FORGETFUL_LISTENER, "issuer", lambda sale: sale.rsu),
        (clues.LISTENER, clues.FORGETFUL_LISTENER, "zone", lambda sale: sale.zone),
        (clues.BACKEND, clues.LISTENER, "recorded", lambda sale: sale),
        (clues.CA, clues.LISTENER, "traced", lambda sale: sale.rsu),
    ],
    ids=["its issuer", "its zone", "its record", "its blank's mark"],
)
def test_a_remembered_sale_gives_away_the_pc_that_fits_it(party, weaker, field, of_sale):
    def fit(old, new):
        return new._replace(**{field: of_sale(old.next_sale)})

    assert linked(party, fit) > 0.7
    assert linked(weaker, fit) < 0.2


def test_crowds_are_spread_over_a_zone_so_that_some_straddle_its_edge():
    rng = random.Random(1)
    change = scenes(rng)[0][0]
    apart = change._replace(
        old=change.old._replace(seller=(0, 0)), new=change.new._replace(seller=(32_000, 0))
    )
    crowds = gather([apart] * 2000, ROAD._replace(others_in_range=2), rng)
    crossed = [{change.old.zone != change.new.zone for change in crowd} for crowd in crowds]
    assert all(len(each) == 1 for each in crossed)
    assert crossed.count({True}) / len(crowds) == pytest.approx(32_000 / ZONE_SIDE, abs=0.05)


def test_positions_link_a_change_unless_the_silence_is_long():
    rng = random.Random(1)
    assert success(positions.follow(scenes(rng), ROAD, rng)) > 0.95
    assert success(positions.follow(scenes(rng, silence=300), ROAD, rng)) < 0.8


def test_the_ca_names_a_pc_only_if_it_was_bought_with_the_top_up():
    rng = random.Random(1)
    with_it = scenes(rng, top_up=lambda new: TopUp(new.traced, new.issued))
    apart = scenes(rng, top_up=lambda new: TopUp(place(rng), -1))
    assert success(adversaries.name(with_it, ROAD, rng)) > 0.7
    assert success(adversaries.name(apart, ROAD, rng)) == pytest.approx(1 / 8, abs=0.04)


def test_top_ups_are_chained_only_if_their_sizes_follow_the_gap():
    rng = random.Random(1)
    gaps = [rng.randint(96, 140) for _ in range(300)]
    exact = [Grants((gap,) if gap <= 100 else (100, gap - 100), gap) for gap in gaps]
    fixed = [Grants((100,), gap) for gap in gaps]
    assert success(adversaries.date(exact, rng)) > 0.7
    assert success(adversaries.date(fixed, rng)) == pytest.approx(1 / 15, abs=0.04)


def test_real_vehicles_show_no_clock_and_rsus_chain_no_more_than_two_batches(capsys):
    assert main(["tracking", "--road", "motorway", "--vehicles", "8", "--json"]) == 0
    results = json.loads(capsys.readouterr().out)
    (found,) = results["roads"]
    assert results["records"] == "blanks"
    assert found["backend_withholding"]["batches_chained"] == 2
    assert found["backend"]["coverage"] > 0.95
    assert found["listener_if_hidden"]["both"]["value"] < 0.25
    assert found["position_tracker"]["value"] > 0.9


def changes(records, withholding=False, vehicles=3):
    trips = (
        Driver(Conditions(ROADS["city"], 2, withholding, records), n, 1).drive() for n in range(vehicles)
    )
    return [change for trip in trips for change in trip.changes if change]


@pytest.mark.parametrize(
    ("records", "withholding", "names_rsu", "is_recorded"),
    [
        ("clear", False, True, True),
        ("sealed", False, True, False),
        ("blanks", False, False, False),
        ("blanks", True, False, True),
    ],
    ids=["clear", "sealed", "blanks", "blanks at altered RSUs"],
)
def test_each_party_gets_what_real_boxes_show_it(records, withholding, names_rsu, is_recorded):
    pcs = [change.new for change in changes(records, withholding)]
    assert {(pc.issuer == pc.seller, pc.recorded is not None) for pc in pcs} == {(names_rsu, is_recorded)}
    assert {(pc.traced == pc.seller, pc.owner) for pc in pcs} == {(True, None)}


def test_in_a_city_blanks_take_away_most_of_what_a_listener_and_a_backend_link():
    def linked_under(records):
        rng, road = random.Random(1), ROADS["city"]
        crowds = gather(changes(records, vehicles=16), road, rng)
        return [
            success(adversaries.link(crowds, party, road, rng)) for party in (clues.LISTENER, clues.BACKEND)
        ]

    assert min(linked_under("sealed")) > 0.6
    assert max(linked_under("blanks")) < 0.25


def test_a_backend_reads_a_sealed_record_once_its_token_has_been_shown_to_a_second_rsu():
    roadside = Roadside(int(START), "sealed", None, random.Random(1))
    obu, readable = roadside.pki.obu(options=ObuOptions(look_ahead=0)), []
    for hop, place in enumerate([(0, 0), (1000, 0)]):
        obu.set_position(position_of(place))
        rsu, now = roadside.begin_visit(place, START), START + 60 * hop
        for sender, receiver in ((rsu, obu), (obu, rsu)):
            for wsm in sender.frames_to_send(now):
                receiver.receive(wsm, now)
        rsu.frames_to_send(now)  # the answer is lost
        roadside.serve(place, now)
        readable.append(roadside.last_sale(roadside.pki.window).readable)
    assert readable == [False, True]


def test_the_zones_that_are_laid_over_a_crowd_are_as_wide_as_real_ones():
    here, east, north = (zone_centre(position_of(at), WINDOW) for at in ((1, 1), (130_000, 1), (1, 130_000)))
    assert [distance(here, east), distance(here, north)] == pytest.approx([ZONE_SIDE] * 2, rel=0.01)
