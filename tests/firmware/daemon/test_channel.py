from collections import Counter

import pytest

from tvss.daemon import channel
from tvss.host.link import LocalLink
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.transmit.transmitter import Transmitter


@pytest.fixture
def radio(tmp_path):
    link = LocalLink(f"local:{tmp_path}", "rsu", Loop(), print, Counter())
    made = channel.Channel("radio", link, Transmitter(), Log("test"))
    made._measure_load = lambda: None
    yield made
    made.finish()


def problem_after(radio, checks, hearing=0):
    for _ in range(checks):
        radio.link.frames_heard += hearing
        radio.tend()
    return radio.problem


def test_an_empty_road_is_no_problem(radio):
    assert problem_after(radio, 2 * channel.DEAF_AFTER) is None


def test_a_card_that_finds_the_channel_busy_and_hears_nothing_is_named_until_it_hears(radio):
    radio.transmitter.load.measured = 0.4
    assert problem_after(radio, 2 * channel.DEAF_AFTER, hearing=1) is None
    assert "hears no frame" in problem_after(radio, channel.DEAF_AFTER)
    assert problem_after(radio, 1, hearing=1) is None


def test_a_card_that_keeps_our_frames_is_named(radio):
    radio.link.backlog = lambda: 3
    assert problem_after(radio, channel.STUCK_AFTER - 1) is None
    assert "sends none" in problem_after(radio, 1)
