import pytest

from support.air import north, seeded_pki
from support.journeys import Journey
from tvss.config.known_rsus import known_rsus
from tvss.config.settings import ObuSettings, Settings
from tvss.errors import TvssError
from tvss.navigation.navigator import Fix
from tvss.obu.drive_test import DriveTest, Pass
from tvss.revocation.pcrl import SignedLists
from tvss.testpki.pki import TEST_PLACE
from tvss.wire.frames import Kind

SPEED = 38.0
RADIUS = 100


class Road(Journey):
    """One RSU, and a vehicle in a drive test that hears it wherever `hears` says."""

    def __init__(self, known=True, entries=300):
        pki, rsus = seeded_pki(), {1: TEST_PLACE} if known else {}
        super().__init__(pki, DriveTest(pki.enrol_vehicle(16), rsus, RADIUS, random_bytes=pki.random_bytes))
        self.rsu = pki.rsu()
        if entries:
            self.rsu.lists.install(SignedLists(self.pki.pcrl(entries)), self.now)
        self.stations.append(self.rsu)
        self._sense = 1

    def lap(self, hears=lambda metres: abs(metres) < 60, start=250, seconds=None):
        """From `start` metres before the RSU to as far beyond, each time the other way."""
        began, sense = self.now, self._sense
        self._sense = -sense

        def along():
            return SPEED * (self.now - began) - start

        self.vehicle.receivers["gps"] = lambda true: Fix("gps", north(sense * along()), true, SPEED)
        self.blocks = lambda *_: not hears(along())
        self.run(seconds or 2 * start / SPEED)

    @property
    def passes(self):
        return self.events_of(Pass)


def test_every_pass_needs_a_pc_and_the_list_and_none_makes_a_clone():
    road = Road()
    for _ in range(2):
        road.capture.clear()
        road.lap()
        assert road.frames(Kind.REQUEST)
        assert sum(len(wsm) for _, sender, wsm in road.capture if len(wsm) > 400) > 1500
    first, second = road.passes
    for one in (first, second):
        assert (one.rsu, one.speed, one.had_token, one.finished) == (1, SPEED, True, True)
        assert one.contact_seconds == pytest.approx(120 / SPEED, abs=0.1)
        assert 0 < one.seconds_to_pc < 0.5
        assert 0 < one.seconds_to_list < 1.5
        assert one.list_bytes > 1500
    assert len(road.records()) == 3  # the RSU knew each token again, with the same key


@pytest.mark.parametrize("known", [True, False], ids=["from the config", "once heard"])
def test_a_pass_in_which_nothing_is_heard_is_logged(known):
    road = Road(known)
    road.lap(lambda metres: not known and abs(metres) < 20)
    road.lap(lambda metres: False)
    assert len(road.passes) == 2
    last = road.passes[-1]
    assert (last.contact_seconds, last.seconds_to_pc, last.seconds_to_list, last.speed) == (
        None,
        None,
        None,
        SPEED,
    )


def test_fades_split_no_pass_and_a_far_contact_is_none():
    road = Road()
    road.lap(lambda metres: -330 < metres < -320 or 0 < metres < 10 or 330 < metres < 340, start=500)
    (one,) = road.passes
    assert one.contact_seconds == pytest.approx(340 / SPEED, abs=0.1)


def test_an_empty_list_is_not_counted_as_fetched_and_a_stop_is_marked():
    road = Road(entries=0)
    road.lap(seconds=7)
    road.vehicle.obu.stop()
    (one,) = road.vehicle.take_events()
    assert (one.list_bytes, one.seconds_to_list, one.finished) == (0, None, False)


def typed(text):
    return known_rsus(Settings("config", obu=ObuSettings(drive_test_rsus=text)))


@pytest.mark.parametrize(
    "text", ["7@41.14,-104.82 8@1,2", " 7 @ 41.14, \u2212104.82, 8@+1.,2;", "7@41.14,-104.82,\t8@1, 2"]
)
def test_known_rsus_are_read_as_people_type_them(text):
    assert typed(text) == {7: TEST_PLACE, 8: (10_000_000, 20_000_000)}


@pytest.mark.parametrize("text", ["7", "7@91,0", "41.14,-104.82", "7@41,14,-104,82", "7@nan,0"])
def test_a_known_rsu_that_cannot_be_read_is_named(text):
    with pytest.raises(TvssError, match="'drive_test_rsus' has"):
        typed(text)
