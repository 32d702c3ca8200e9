"""The order of a list's parts."""

import pytest

from support.air import seeded_pki
from support.pole import Pole, revoke
from support.servers import CHICAGO, WINDOW, Rsu, Vehicle, sqlite_only
from tvss.pki.region import Position, bearing
from tvss.revocation.parts import USUAL_PART, cut
from tvss.revocation.pcrl import MAX_PCS, MAX_RSUS
from tvss.wire import cbor
from tvss.wire.list_frames import MAX_PARTS
from tvss_backend import need
from tvss_backend.meeting import likelihood
from tvss_backend.service import listed

OMAHA, KANKAKEE = (41.26, -95.94), (41.12, -87.86)


def south(kilometres):
    return CHICAGO[0] - kilometres / 111.195, CHICAGO[1]


@pytest.fixture
def tiny_parts(monkeypatch):
    monkeypatch.setattr("tvss.revocation.parts.SMALL_PART", 1)


def test_parts_go_by_where_a_vehicle_was_last_seen_and_when_its_pc_begins(world, tmp_path, tiny_parts):
    here, away = Rsu(world), Rsu(world, KANKAKEE)
    comes, goes, stays = Vehicle(world), Vehicle(world), Vehicle(world)
    away.upload(came := comes.spend(away, 1))
    here.upload(gone := goes.spend(here, 1))
    world.now += WINDOW
    here.upload(comes.spend(here, 2), later := stays.spend(here, 2))
    away.upload(goes.spend(away, 2))
    revoke(world, "vehicle", comes, goes, stays)
    pole = Pole(world, here, tmp_path)
    assert pole.rank_of(came) < pole.rank_of(later) < pole.rank_of(gone)


@sqlite_only
def test_a_clone_cannot_push_its_pc_into_a_late_part_by_buying_far_away(world, tmp_path, tiny_parts):
    here, away, clone, other = Rsu(world), Rsu(world, OMAHA), Vehicle(world), Vehicle(world)
    here.upload(own := clone.spend(here), other.spend(here))
    world.now += 60
    away.upload(clone.spend(away, 1))
    revoke(world, "vehicle", clone, other)
    assert [part.count for part in Pole(world, here, tmp_path).parts()] == [2]
    assert own.claim.list_entry in here.listed()


@sqlite_only
def test_an_rsu_is_sent_only_the_parts_that_changed_and_its_neighbour_has_the_same(
    world, tmp_path, tiny_parts
):
    rsu, first, second = Rsu(world), Vehicle(world), Vehicle(world)
    rsu.upload(first.spend(rsu), second.spend(rsu, 2))
    revoke(world, "vehicle", first)
    pole = Pole(world, rsu, tmp_path)
    [near] = pole.parts()
    revoke(world, "vehicle", second)
    parts = pole.parts()
    assert pole.answers[-1]["parts"] == [near.digest, parts[1].raw]
    pole.parts()
    assert len(cbor.encode(pole.answers[-1])) < 256
    neighbour = Pole(world, Rsu(world, (CHICAGO[0] + 0.005, CHICAGO[1])), tmp_path / "other")
    assert [part.raw for part in neighbour.parts()] == [part.raw for part in parts]
    assert "parts" not in rsu.poll()


def test_a_vehicle_that_is_coming_goes_before_one_at_the_same_place_that_is_leaving(
    world, tmp_path, tiny_parts
):
    near, middle, far = (Rsu(world, south(kilometres)) for kilometres in (10, 40, 70))
    comes, leaves = Vehicle(world), Vehicle(world)
    far.upload(came := comes.spend(far, 2))
    near.upload(left := leaves.spend(near, 2))
    world.now += WINDOW
    middle.upload(comes.spend(middle, 2), leaves.spend(middle, 2))
    revoke(world, "vehicle", comes, leaves)
    assert {row.heading for row in world.backend.rows(listed)} == {0, 180}
    pole = Pole(world, Rsu(world), tmp_path)
    assert pole.rank_of(came) < pole.rank_of(left)


def test_a_vehicle_just_seen_here_is_among_the_likeliest_though_it_is_not_oncoming():
    oncoming = [likelihood(metres, 0, None, 0, WINDOW) for metres in range(10_000, 100_000, 10_000)]
    assert likelihood(0, WINDOW / 2, None, 0, WINDOW) > max(oncoming) / 2 > 10 * oncoming[-1]


def test_a_pc_that_begins_after_the_trip_cannot_be_met():
    assert likelihood(30_000, 0, 0, 3 * WINDOW, WINDOW) == 0 < likelihood(30_000, 0, 0, WINDOW, WINDOW)


@pytest.mark.parametrize("first", [300, 6401, 16_385])
def test_the_longest_list_in_its_worst_tiers_fits_an_index(first):
    random_bytes = seeded_pki().random_bytes
    sizes = [first, *[USUAL_PART + 1] * (need.TIERS - 2)]
    tiers = [[(0, random_bytes(10)) for _ in range(size)] for size in (*sizes, MAX_PCS - sum(sizes))]
    assert len(cut(tiers)) + MAX_RSUS // 1024 <= MAX_PARTS


@pytest.mark.parametrize(
    ("start", "to", "expected"),
    [
        ((0, 0), (1, 0), 0),
        ((0, 179.9), (0, -179.9), 90),
        ((42, -88), (41, -88), 180),
        ((60, 10), (60, 0), 274.3),
    ],
)
def test_a_bearing_follows_the_great_circle(start, to, expected):
    assert bearing(Position.from_degrees(*start), Position.from_degrees(*to)) == pytest.approx(
        expected, abs=0.1
    )
