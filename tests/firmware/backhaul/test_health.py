from types import SimpleNamespace

import pytest

from tvss import __version__
from tvss.backhaul.health import HealthReporter, Readings
from tvss.component import Moment
from tvss.errors import TvssError
from tvss.host.log import Log
from tvss.testpki.pki import ThrowawayPki
from tvss.wire import backhaul, cbor

START = 1_800_000_000  # a window's edge


class Pole:
    def __init__(self):
        self.standing = SimpleNamespace(anchor=ThrowawayPki(START).anchor, online=True)
        self.log, self.readings = Log("test"), Readings(0, 0, 0.0)
        self.up, self.extra, self.is_cut_off = 50, [], False
        self.reporter = HealthReporter(
            self.standing, lambda _: self.readings, self.log, self._call, lambda job: job(), self._now
        )
        self.ask_for_lists()

    @property
    def _now(self):
        return Moment(START + self.up, self.up)

    def _call(self, path, document, wait=0):
        if self.is_cut_off:
            raise TvssError("no route")
        if path == backhaul.RECORDS:
            assert document["records"] == []
            self.extra.append(document["health"].get("problems", {}))
        return document

    def run(self, seconds):
        for _ in range(seconds):
            self.up += 1
            self.reporter.poll(self._now)

    def ask_for_lists(self):
        return self.reporter.call(backhaul.LISTS, {"tbl": 0}, 300)["health"]


@pytest.fixture
def pole():
    return Pole()


def test_health_tells_neither_when_a_vehicle_passed_nor_how_many_did(pole):
    assert pole.ask_for_lists() == {"release": __version__, "uptime": 0, "spool": 0, "load": 0}
    pole.run(1000)
    pole.readings = Readings(3, 1110, 0.5)
    pole.run(1000)
    said = {"release": __version__, "uptime": 2000, "spool": 2048, "load": 48, "last_pc": START + 900}
    assert pole.ask_for_lists() == said


def test_a_well_rsu_makes_no_call_of_its_own_and_adds_under_80_bytes_to_one(pole):
    pole.readings = Readings(1, 5000, 0.3)
    pole.run(70_000)
    assert (pole.extra, len(cbor.encode({"health": pole.ask_for_lists()})) < 80) == ([], True)


def test_a_problem_is_reported_when_it_begins_and_ends_and_not_when_its_text_changes(pole):
    for text in ("gone", "still gone", None):
        pole.log.problem("radio", text)
        pole.run(2)
    assert pole.extra == [{"radio": "gone"}, {}]


def test_a_report_that_is_lost_is_sent_again_but_none_while_the_rsu_is_offline(pole):
    pole.log.problem("radio", "gone")
    pole.standing.online = False
    pole.run(60)
    pole.standing.online = pole.is_cut_off = True
    pole.run(1)
    pole.is_cut_off = False
    pole.run(60)
    assert pole.extra == [{"radio": "gone"}]


def test_a_problem_that_comes_and_goes_makes_few_calls_and_its_last_state_is_told(pole):
    for second in range(3000):
        pole.log.problem("radio", "gone" if second % 2 else None)
        pole.run(1)
    pole.run(300)
    assert (len(pole.extra) <= 16, pole.extra[-1]) == (True, {"radio": "gone"})
