import shutil
import socket
from collections import Counter
from contextlib import ExitStack

import pytest

from tvss.errors import Reason
from tvss.host.link import Link, link_class
from tvss.host.loop import Loop


@pytest.fixture
def station(tmp_path):
    def make():
        name, loop, heard = f"local:{tmp_path / 'air'}", Loop(), []
        link = link_class(name)(name, "obu", loop, heard.append, Counter())
        link.open()
        stack.callback(link.close)
        return link, lambda: loop.wait(0) or heard

    with ExitStack() as stack:
        yield make


def test_every_station_but_the_sender_hears_a_frame(station):
    stations = [station() for _ in range(3)]
    stations[0][0].send(b"frame")
    assert [heard() for _, heard in stations] == [[], [b"frame"], [b"frame"]]


def test_a_paused_link_loses_nothing(station):
    (sender, _), (listener, heard) = station(), station()
    listener.pause()
    sender.send(b"frame")
    assert heard() == []
    listener.resume()
    sender.send(b"next")
    assert heard() == [b"frame", b"next"]


def test_listeners_that_have_stalled_cannot_deafen_one_that_has_not(station):
    (sender, _), (_, heard), *_ = (station() for _ in range(40))
    for count in range(1, 31):
        sender.send(bytes(1400))
        assert len(heard()) == count


def test_a_killed_stations_socket_is_cleared_away(station, tmp_path, monkeypatch):
    link, _ = station()
    monkeypatch.chdir(tmp_path / "air")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as dead:
        dead.bind("dead.link")
    link.send(b"frame")
    assert len(list((tmp_path / "air").iterdir())) == 1


def test_a_station_that_only_listens_comes_back_after_the_folder_is_cleared(station, tmp_path):
    link, heard = station()
    shutil.rmtree(tmp_path / "air")
    link.open()
    station()[0].send(b"frame")
    assert heard() == [b"frame"]


def test_a_link_that_is_not_there_is_a_fault_and_its_frames_are_counted():
    link = Link("tvss-none", "rsu", Loop(), pytest.fail, drops := Counter())
    link.open()
    link.send(b"frame")
    assert link.fault.startswith("tvss-none: ")
    assert drops == {Reason.SEND_FAILED: 1}
