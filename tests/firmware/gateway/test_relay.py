"""The gateway's turns, taken by hand, with real UDP sockets and a stand-in for the daemon."""

import socket
import time
from collections import Counter
from contextlib import ExitStack
from math import inf
from select import select

import pytest

from support.gateways import bsm, immediate_forward, read_bsm, udp_socket
from support.v2x import j2735, read_srm, srm, ssm
from tvss.config.settings import GatewaySettings, MainSettings
from tvss.errors import Reason, Refused
from tvss.gateway import addresses, relay
from tvss.gateway.options import GatewayOptions
from tvss.host.log import Log
from tvss_lab.harness.boxes import wait_for


class Daemon:
    """Stands for all three of the gateway's connections."""

    def __init__(self):
        self.sent, self.reported, self.drops, self.status = [], [], Counter(), {}

    def another(self):
        return self

    def fileno(self):
        return 0

    def close(self):
        pass

    def call(self, call, **arguments):
        if call == "report" and arguments["payload"] == b"unheard":
            raise Refused(Reason.NOT_HEARD)
        self.drops.update(arguments.get("drops"))
        self.status.update(arguments if call == "gateway_status" else {})
        {"send": self.sent, "report": self.reported}.get(call, []).append(arguments)


class Rig:
    """In the settings, PORT is the program's."""

    def __init__(self, daemon, program, folder, **settings):
        self.daemon, self.program, self.port = daemon, program, program.getsockname()[1]
        given = {"listen": "127.0.0.2:PORT", "forward": "127.0.0.1:PORT", "raw": True, **settings}
        given = {k: v.replace("PORT", str(self.port)) if isinstance(v, str) else v for k, v in given.items()}
        self.options = GatewayOptions.read(GatewaySettings(**given))
        self.gateway = relay.Gateway(self.options, MainSettings(role="obu", state_dir=folder), Log("gateway"))
        self.gateway._adopt("aa")

    def send(self, datagram):
        self.program.sendto(datagram, ("127.0.0.2", self.port))

    def take(self):
        if received := self.gateway._inlet.receive():
            self.gateway._take(self.gateway._send, *received)

    def carry(self, datagram):
        self.send(datagram)
        select([self.gateway._inlet], (), (), 60)
        self.take()

    def hear(self, payload, psid=0x20, rsu=None, expires=inf):
        self.gateway._forward({"payload": payload, "psid": psid, "rsu": rsu, "expires": expires})

    def drops(self):
        self.gateway.tend()
        return self.daemon.drops


@pytest.fixture
def start(monkeypatch, tmp_path):
    daemon = Daemon()
    monkeypatch.setattr(relay, "Connection", lambda *_: daemon)
    with ExitStack() as stack:

        def start(**settings):
            rig = Rig(daemon, stack.enter_context(udp_socket()), str(tmp_path), **settings)
            stack.callback(rig.gateway.close)
            return rig

        yield start


@pytest.fixture
def hosts(monkeypatch):
    """The only names that resolve."""
    names, resolve = {}, socket.getaddrinfo

    def look_up(host, *rest, **named):
        return resolve(names.get(host.decode(), host), *rest, **named, flags=socket.AI_NUMERICHOST)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return names


def test_datagrams_that_overflow_the_socket_are_counted_once(start):
    rig = start()
    rig.gateway._inlet.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    for _ in range(50):
        rig.send(bytes(1000))
    wait_for("every datagram", lambda: rig.take() or len(rig.daemon.sent) + rig.drops()["overload"] >= 50)
    assert rig.drops() == {"overload": 50 - len(rig.daemon.sent)}


def test_each_pseudonym_has_a_bsm_id_of_its_own_and_names_itself_to_the_daemon(start):
    rig = start()
    for pseudonym in ("aa", "aa", "bb"):
        rig.gateway._adopt(pseudonym)
        rig.carry(bsm(1, 77))
    first, again, next_one = (read_bsm(call["payload"])[1] for call in rig.daemon.sent)
    assert first == again != next_one
    assert [call["pseudonym"] for call in rig.daemon.sent] == ["aa", "aa", "bb"]
    assert (rig.drops(), rig.daemon.status) == ({}, {})


def test_a_vehicle_with_no_pseudonym_passes_nothing_on(start):
    """The daemon may have one by then, and would send it under an id that is not that pseudonym's."""
    rig = start()
    rig.gateway._adopt(None)
    rig.carry(bsm(1, 77))
    assert (rig.daemon.sent, rig.drops()) == ([], {"no_pseudonym": 1})


def test_a_message_that_grew_old_on_its_way_is_counted_and_not_forwarded(start):
    rig = start()
    rig.hear(b"old", expires=time.monotonic() - 1)
    rig.hear(b"fresh")
    assert (rig.program.recv(99), rig.drops()) == (b"fresh", {"listener_behind": 1})


def test_a_payload_that_is_not_understood_goes_as_it_is_and_the_status_warns(start):
    rig = start(psid="4021")
    for _ in range(2):
        rig.carry(b"my own format")
    assert ([call["payload"] for call in rig.daemon.sent], rig.drops()) == ([b"my own format"] * 2, {})
    assert rig.daemon.status["not_understood"] == 2
    assert "(PSID 0x4021), so their ids may link" in rig.daemon.status["problems"]["payload ids"]


def test_a_program_that_manages_its_ids_is_told_of_each_change_and_nothing_older_crosses_it(
    start, monkeypatch
):
    monkeypatch.setattr(relay, "NOTICE_TIME", inf)
    rig = start(rewrite_ids=False, notify="127.0.0.1:PORT", raw=False)
    rig.gateway._adopt("bb")
    rig.carry(immediate_forward(b"on its way at the change"))
    rig.carry(immediate_forward(b"for the old one", Pseudonym="aa"))
    rig.carry(immediate_forward(bsm(1, 77), Pseudonym="BB"))
    rig.gateway._settled_at = time.monotonic()
    rig.carry(immediate_forward(b"once it has had time"))
    rig.gateway._adopt(None)
    notices = [b"Event=change\nPseudonym=%s\n" % name for name in (b"aa", b"bb", b"bb", b"")]
    assert [rig.program.recv(99) for _ in notices] == notices
    assert [call["payload"] for call in rig.daemon.sent] == [bsm(1, 77), b"once it has had time"]
    assert (rig.drops(), rig.daemon.status) == ({"pseudonym_changed": 2}, {})


def test_phases_reach_the_program_from_an_rsu_and_not_from_a_vehicle(start):
    rig = start(rsu_only="0x8002")
    rig.hear(j2735(19, b"green"), 0x82)
    rig.hear(j2735(19, b"red"), 0x82, rsu=1)
    assert (rig.program.recv(99), rig.drops()) == (j2735(19, b"red"), {"rsu_only": 1})


def test_a_vehicle_stores_nothing_to_repeat(start, tmp_path):
    rig = start(raw=False)
    rig.carry(immediate_forward(b"again", TxInterval=1))
    assert (rig.drops(), list(tmp_path.iterdir())) == ({"datagram_unsupported": 1}, [])


def test_an_answer_is_mapped_back_and_can_be_reported_as_the_program_got_it(start):
    rig = start(listen_reports="127.0.0.3:PORT")
    rig.carry(srm(77, 5, 9))
    on_air = ssm(read_srm(rig.daemon.sent[0]["payload"]))
    rig.hear(on_air)
    assert rig.program.recv(99) == ssm((77, 5, 9))
    for payload, result in (
        (ssm((77, 5, 9)), b"reported"),
        (b"unheard", b"not_heard"),
        (b"", b"datagram_malformed"),
    ):
        rig.program.sendto(f"Payload={payload.hex()}\nNote=No RSU".encode(), ("127.0.0.3", rig.port))
        select([rig.gateway._report_inlet], (), (), 60)
        rig.gateway._take_report()
        assert rig.program.recv(99) == b"Result=%s\n" % result
    assert rig.daemon.reported == [{"payload": on_air, "note": "No RSU"}]


def test_a_name_is_followed_as_it_comes_moves_and_goes_but_never_to_the_gateways_own_port(start, hosts):
    def moves_to(address):
        hosts["computer.test"] = address
        rig.options.forward.look_up()
        rig.gateway.tend()
        rig.hear(address.encode())
        return rig.gateway._log.problems.get("gateway's forward")

    rig = start(forward="computer.test:PORT")
    assert "computer.test does not resolve yet" in moves_to("nowhere")
    assert "its own port" in moves_to("127.0.0.2")
    assert moves_to("127.0.0.1") is moves_to("its name server is down") is None
    assert [rig.program.recv(99) for _ in range(2)] == [b"127.0.0.1", b"its name server is down"]
    assert rig.drops() == {"send_failed": 2}


def test_a_running_gateway_looks_a_name_up_again_by_itself(hosts, start, monkeypatch):
    for interval in ("RETRY_INTERVAL", "REFRESH_INTERVAL"):
        monkeypatch.setattr(addresses, interval, 0.01)
    place = start(forward="computer.test:PORT").options.forward
    for address in ("127.0.0.8", "127.0.0.9"):
        hosts["computer.test"] = address
        wait_for(address, lambda: place.address and place.address.socket_address[0] == hosts["computer.test"])


def test_it_listens_on_a_name_once_that_resolves_and_only_if_that_is_safe(start, hosts):
    rig = start(listen="box.test:PORT")
    for address in ("0.0.0.0", "127.0.0.2"):
        assert rig.gateway._inlet.fileno() < 0
        hosts["box.test"] = address
        rig.options.listen.look_up()
        rig.gateway.tend()
    rig.carry(b"at last")
    assert ([call["payload"] for call in rig.daemon.sent], rig.gateway._log.problems.keys()) == (
        [b"at last"],
        {"payload ids"},
    )
