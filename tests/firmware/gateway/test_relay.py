"""The gateway's turns, taken by hand, with a real UDP socket and a stand-in for the daemon."""

import socket
import time
from collections import Counter
from types import SimpleNamespace

import pytest

from support.gateways import bsm, read_bsm, udp_socket
from tvss.config.settings import GatewaySettings
from tvss.errors import Reason
from tvss.gateway import relay
from tvss.gateway.options import GatewayOptions
from tvss_lab.harness.boxes import wait_for


class Daemon:
    """Stands for all three of the gateway's connections."""

    def __init__(self):
        self.sent, self.drops = [], Counter()

    def another(self):
        return self

    def fileno(self):
        return 0

    def call(self, call, **arguments):
        if call == "send":
            self.sent.append(arguments)
        else:
            self.drops.update(arguments["drops"])


@pytest.fixture
def rig(monkeypatch):
    daemon = Daemon()
    monkeypatch.setattr(relay, "Connection", lambda *_: daemon)
    with udp_socket() as program:
        host, port = program.getsockname()
        settings = GatewaySettings(listen=f"127.0.0.2:{port}", forward=f"{host}:{port}", raw=True)
        gateway = relay.Gateway(GatewayOptions.read(settings), "", SimpleNamespace(warning=lambda _: None))
        gateway._adopt("aa")

        def send(datagram):
            program.sendto(datagram, ("127.0.0.2", port))

        def carry(datagram):
            send(datagram)
            relay.select([gateway._inlet], (), (), 60)
            gateway._take_datagram()

        yield SimpleNamespace(gateway=gateway, daemon=daemon, program=program, send=send, carry=carry)
        for sock in (gateway._inlet, *gateway._outlets.values()):
            sock.close()


def test_datagrams_that_overflow_the_socket_are_counted_once(rig):
    rig.gateway._inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    for _ in range(50):
        rig.send(bytes(1000))

    def accounted_for():
        rig.gateway._take_datagram()
        rig.gateway._tend()
        return len(rig.daemon.sent) + rig.daemon.drops["overload"] >= 50

    wait_for("every datagram", accounted_for)
    rig.gateway._tend()
    assert rig.daemon.drops == {"overload": 50 - len(rig.daemon.sent)}


def test_each_pseudonym_has_a_bsm_id_of_its_own_and_names_itself_to_the_daemon(rig):
    for pseudonym in ("aa", "aa", "bb"):
        rig.gateway._adopt(pseudonym)
        rig.carry(bsm(1, 77))
    first, again, next_one = (read_bsm(call["payload"])[1] for call in rig.daemon.sent)
    assert first == again != next_one
    assert [call["pseudonym"] for call in rig.daemon.sent] == ["aa", "aa", "bb"]


def test_a_vehicle_with_no_pseudonym_passes_nothing_on(rig):
    """The daemon may have one by then, and would send it under an id that is not that pseudonym's."""
    rig.gateway._adopt(None)
    rig.carry(bsm(1, 77))
    assert (rig.daemon.sent, rig.gateway._drops) == ([], {Reason.NO_PSEUDONYM: 1})


def test_a_message_that_grew_old_on_its_way_is_counted_and_not_forwarded(rig):
    for payload, expires in ((b"old", time.monotonic() - 1), (b"fresh", float("inf"))):
        rig.gateway._forward({"payload": payload, "rsu": None, "expires": expires})
    assert (rig.program.recv(99), rig.gateway._drops) == (b"fresh", {Reason.LISTENER_BEHIND: 1})
