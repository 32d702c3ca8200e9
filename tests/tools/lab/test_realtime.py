import types

import pytest

from tvss_lab.evaluate.channel import realtime
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.realtime import Entry, Pacer


@pytest.fixture
def run_with_stalls(monkeypatch):
    """Runs one 0.1 s trial against a made-up real clock, which stalls during its first runs."""
    wall = [0.0]

    def wait(readers, writers, errors, seconds):
        wall[0] += seconds
        return [], [], []

    monkeypatch.setattr(realtime, "time", types.SimpleNamespace(monotonic=lambda: wall[0]))
    monkeypatch.setattr(realtime, "select", types.SimpleNamespace(select=wait))

    def run(stalls, most_runs):
        clock, reports = Clock(), []

        class Trial:
            def __init__(self):
                self.start = clock.now
                if entry.runs <= stalls:
                    wall[0] += 0.2

            @property
            def finished(self):
                return clock.now > self.start + 0.1

            def close(self):
                return entry.runs

        entry = Entry(0, 1.0, Trial)
        network = types.SimpleNamespace(clock=clock, tun=None)
        Pacer(network, most_runs, lambda entry, result: reports.append((result, entry.lag))).run([entry])
        ((runs, lag),) = reports
        return runs, lag > realtime.LAG_LIMIT

    return run


def test_a_trial_that_kept_pace_runs_once(run_with_stalls):
    assert run_with_stalls(0, most_runs=3) == (1, False)


def test_a_trial_that_lagged_is_run_again(run_with_stalls):
    assert run_with_stalls(2, most_runs=3) == (3, False)


def test_a_trial_that_always_lags_is_kept_and_marked(run_with_stalls):
    assert run_with_stalls(9, most_runs=3) == (3, True)
