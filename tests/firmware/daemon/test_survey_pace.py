"""How often a daemon asks its card how busy the channel is. Each asking costs a call to the kernel."""

import time
from collections import Counter

import pytest

from tvss.daemon.channel import Channel
from tvss.host.link import LocalLink
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.host.survey import BusyMeter
from tvss.transmit.limited import LimitedTransmitter
from tvss.transmit.transmitter import Transmitter

TURNS = 64  # in a second


@pytest.fixture
def surveys_in_a_second(tmp_path, monkeypatch):
    """Runs a channel from one upkeep to the next, on a card that gives `busy(seconds)`."""

    def run(transmitter, busy):
        link = LocalLink(f"local:{tmp_path}", "rsu", Loop(), print, Counter())
        channel, now, asked = Channel("radio", link, transmitter, Log("test")), 0.0, []
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: now)
            patch.setattr(BusyMeter, "read", lambda _: asked.append(now) or busy(now))
            channel.tend()
            for turn in range(1, TURNS):
                now = turn / TURNS
                channel.before_turn()
        channel.finish()
        return len(asked)

    return run


def test_under_etsi_limits_the_load_follows_the_card_every_100_ms(surveys_in_a_second):
    transmitter = LimitedTransmitter(Counter())
    assert surveys_in_a_second(transmitter, lambda now: 0.7 if now > 0.85 else 0.1) == 10
    assert transmitter.load.at(1.0) == 0.7


def test_with_no_limits_the_card_is_asked_once_a_second(surveys_in_a_second):
    assert surveys_in_a_second(Transmitter(), lambda _: 0.7) == 1


def test_a_card_that_does_not_tell_is_asked_once_a_second(surveys_in_a_second):
    assert surveys_in_a_second(LimitedTransmitter(Counter()), lambda _: None) == 1
