from types import SimpleNamespace

import pytest

from support.air import START, Air, seeded_pki
from tvss.component import Moment
from tvss.daemon import helpers


@pytest.fixture
def rig(monkeypatch):
    def fork(work, loop, on_reply, on_end):
        worker = SimpleNamespace(submit=lambda batch: on_reply(work(batch)), die=on_end)
        worker.close = lambda: rig.workers.remove(worker)
        rig.workers.append(worker)
        return worker

    def after(seconds, vehicles=0):
        rig.uptime += seconds
        crowd = [pki.obu(tokens=1) for _ in range(vehicles)]
        air.stations[1:] = crowd
        air.run(1, until=lambda: rig.rsu.issuing.wants_help == bool(vehicles))
        if rig.uptime >= component.due:
            component.poll(Moment(START, rig.uptime))
        assert len(rig.rsu.issuing.helpers) == len(rig.workers)
        return len(rig.workers)

    pki = seeded_pki()
    rig = SimpleNamespace(rsu=pki.rsu(), workers=[], warnings=[], uptime=0.0, after=after)
    air = Air(rig.rsu, now=START)
    component = helpers.Helpers(rig.rsu.issuing, 2, None, SimpleNamespace(warning=rig.warnings.append))
    monkeypatch.setattr(helpers, "ForkedWorker", fork)
    return rig


def test_a_helper_comes_with_a_crowd_and_goes_a_minute_later(rig):
    assert [rig.after(0), rig.after(1, vehicles=16), rig.after(30), rig.after(31)] == [0, 1, 1, 0]
    assert rig.warnings == []


def test_a_helper_that_dies_is_logged_and_not_replaced_at_once(rig):
    rig.after(0, vehicles=16)
    rig.workers[0].die()
    assert [rig.after(1, vehicles=16), rig.after(60, vehicles=16)] == [0, 1]
    assert len(rig.warnings) == 1


def test_a_fork_that_fails_is_logged_and_the_rsu_goes_on(rig, monkeypatch):
    def refuse(*_):
        raise OSError(12, "Out of memory")

    monkeypatch.setattr(helpers, "ForkedWorker", refuse)
    assert rig.after(0, vehicles=16) == 0
    assert "Out of memory" in rig.warnings[0]
