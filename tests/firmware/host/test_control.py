import socket
import threading
import time
from functools import partial

import pytest

from tvss.client import Client, NoDaemonError, Reason, Refused, TvssError
from tvss.host.control import ControlServer, answer
from tvss.host.feed import Feed
from tvss.host.loop import Loop
from tvss.wire import control


class Served:
    def __init__(self, path):
        self.path, self.loop, self.calls = str(path), Loop(), []
        self.server = ControlServer(self.path, self.loop, {"status": self._status, "listen": self._listen})
        self.feeds = []
        self.server.on_feeds = partial(setattr, self, "feeds")
        self.sockets = []

    def connect(self, *calls, **fields):
        sock = socket.socket(socket.AF_UNIX)
        self.sockets.append(sock)
        sock.connect(self.path)
        sock.sendall(b"".join(control.pack({"version": 1, "call": call, **fields}) for call in calls))
        sock.setblocking(False)
        self.turn()
        return sock

    def turn(self, times=1):
        for _ in range(times):
            self.loop.wait(0)

    def replies(self, sock):
        buffer = bytearray()
        while True:
            self.turn(3)
            try:
                data = sock.recv(1 << 20)
            except BlockingIOError:
                data = b""
            if not data:
                return list(iter(partial(control.take, buffer), None))
            buffer += data

    def publish(self, **document):
        for feed in self.feeds:
            feed.push(document)
        self.server.flush()

    def _listen(self, request):
        return {"feed": Feed(request.get("backlog", 10))}

    def _status(self, request):
        self.calls.append(request)
        return {"filler": bytes(request.get("size", 0))}


@pytest.fixture
def served(tmp_path):
    served = Served(tmp_path / "s")
    yield served
    for closable in (served.server, *served.sockets):
        closable.close()


def refuse(request):
    raise Refused(Reason.NO_PSEUDONYM)


@pytest.mark.parametrize(
    ("asked", "told"),
    [
        ({"call": "sign"}, "speaks version 1"),
        ({"version": 1, "call": []}, "'call' is missing"),
        ({"version": 1, "call": "dance"}, "no call 'dance'; it has sign"),
        ({"version": 1, "call": "sign"}, "{'refused': 'no_pseudonym'}"),
    ],
)
def test_a_call_that_fails_says_why(asked, told):
    assert told in str(answer({"sign": refuse}, asked))


def test_a_burst_of_calls_gets_one_a_turn_and_every_reply_even_after_it_stops_writing(served):
    sock = served.connect(*["status"] * 50)
    sock.shutdown(socket.SHUT_WR)
    served.turn(3)
    assert len(served.calls) == 3
    assert len(served.replies(sock)) == 50


def test_a_client_that_reads_nothing_gets_no_more_work_done_and_loses_no_reply(served):
    deaf = served.connect(*["status"] * 100, size=100_000)
    served.turn(200)
    assert len(served.calls) < 50
    assert len(served.replies(served.connect("status"))) == 1
    assert len(served.replies(deaf)) == 100


def test_a_listener_that_falls_behind_gets_the_newest_is_told_what_it_missed_and_delays_no_other(served):
    slow, quick, heard = served.connect("listen"), served.connect("listen"), []
    served.turn()
    for number in range(200):
        served.publish(number=number, filler=bytes(1000))
        heard += served.replies(quick)
    assert [message["number"] for message in heard[1:]] == list(range(200))
    late = served.replies(slow)[1:]
    assert [message["number"] for message in late[-10:]] == list(range(190, 200))
    assert len(late) < 40  # the kernel holds few
    assert sum(message.get("missed", 0) for message in late) == 200 - len(late)
    for sock in (slow, quick):
        sock.close()
    served.turn()
    assert served.feeds == []


def test_a_feed_gives_up_what_has_expired():
    feed = Feed(10)
    for number, life in enumerate((-1, -1, 3600)):
        feed.push({"number": number, "expires": time.monotonic() + life})
    document = control.take(bytearray(feed.take()))
    assert (document["number"], document["missed"]) == (2, 2)


def test_it_takes_over_a_dead_socket_but_not_a_live_one_or_a_file(served, tmp_path):
    with pytest.raises(TvssError, match="another daemon"):
        Served(served.path)
    (tmp_path / "file").write_text("precious")
    with pytest.raises(TvssError, match="in the way"):
        Served(tmp_path / "file")
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(tmp_path / "d"))
    Served(tmp_path / "d").server.close()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "s"]


def test_a_client_reaches_a_socket_whose_path_is_too_long_for_an_address(tmp_path):
    served, stop = Served(tmp_path / ("deep" * 40) / "s"), threading.Event()
    thread = threading.Thread(
        target=lambda: list(iter(lambda: served.loop.wait(0.01) or stop.is_set(), True))
    )
    thread.start()
    try:
        with Client(served.path, 60) as client:
            assert client.status() == {"filler": b""}
            assert list(client.listen(0.01)) == list(client.listen(0)) == []
    finally:
        stop.set()
        thread.join()
        served.server.close()


def test_a_client_names_a_daemon_that_is_absent_or_hung(served, tmp_path):
    with pytest.raises(NoDaemonError, match="No such file"):
        Client(str(tmp_path / "none")).status()
    with pytest.raises(NoDaemonError, match="timed out"):
        Client(served.path, 0.05).status()


def test_an_interrupted_call_cannot_leave_its_reply_for_the_next(served, monkeypatch):
    def interrupt(sock):
        raise KeyboardInterrupt

    client = Client(served.path)
    monkeypatch.setattr(client._connection, "_receive", interrupt)
    with pytest.raises(KeyboardInterrupt):
        client.status()
    assert client._connection.fileno() == -1
