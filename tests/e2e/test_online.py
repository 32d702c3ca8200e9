"""Real daemons, with a line between them and no air in common."""

import json
import socket
from contextlib import ExitStack

import pytest

from support.air import north
from support.daemons import complaint, tvss
from support.paths import Middlebox
from tvss.wire.line import GREETING, on_line
from tvss_lab.harness.boxes import free_port, wait_for


def depot(real, name="depot", host="127.0.0.1", extra="", **how):
    port = free_port()
    rsu = real.rsu(name, extra=f"{extra}config rsu\n option serve '{host}:{port}'\n", **how)
    rsu.interface = "none"
    return rsu, port


def van(real, *addresses, extra="", **how):
    return real.obu(extra=f"config obu\n option online_rsus '{' '.join(addresses)}'\n{extra}", **how)


def findings(box, check):
    report = json.loads(tvss("doctor", "--json", "--config", box.config).stdout)
    return [each for each in report["checks"] if each["check"] == check]


def test_a_van_starts_its_day_past_a_dead_a_wrong_and_a_distant_rsu(real):
    backend = real.backend()
    rsu, port = depot(real, extra=backend.config)
    far, far_port = depot(real, "far", position=north(-6_000_000))  # a window here is a day
    wrong = real.enter_context(Middlebox(reply=b"HTTP/1.1 400 Bad Request\r\n\r\n"))
    addresses = [f"127.0.0.1:{each}" for each in (free_port(), wrong.address[1], far_port, port)]
    far.start()
    rsu.start().wait_until("its backend", lambda status: status["backend"]["online"])
    box = van(real, *addresses, wallet=real.pki.enrol_vehicle(0), extra=" option token_stock 200\n").start()

    status = box.wait_until("tokens and PCs", lambda s: s["tokens"] == 200 and s["pseudonyms_ahead"] == 2)
    assert status["ready"]
    assert status["rsus_in_range"] == 0
    assert status["online_rsus"]["bytes"] > 200 * 100
    assert rsu.client.verify(box.client.sign(b"morning")).payload == b"morning"
    wait_for("its records", lambda: len(backend.records) == 3)
    assert far.client.status()["issued"] == 0
    assert rsu.client.status()["ready"]

    found = findings(box, "online RSU")
    causes = ["refused", "no online RSU", "km from this vehicle", "answers as RSU 1, 0 km away"]
    assert [cause in each["detail"] and each["ok"] for cause, each in zip(causes, found)] == [True] * 4
    assert [each["ok"] for each in findings(rsu, "serve") + findings(rsu, "interface")] == [True, True]


def test_a_line_passes_an_http_proxy_and_a_failure_is_named_until_it_is_mended(real):
    rsu, port = depot(real, host="[::]", pcrl=real.pki.pcrl(20_000))
    proxy = real.enter_context(Middlebox(port, b"HTTP/1.1 200 OK\r\n\r\n"))
    box = van(
        real,
        "depot.example:8443",
        extra=" option online_proxy http://a:hunter2@{}:{}\n".format(*proxy.address),
    )
    status = box.start().wait_until("the fault", lambda status: "online RSU" in status["problems"])
    assert "depot.example:8443: " in status["problems"]["online RSU"]
    assert proxy.requests[0].startswith(b"CONNECT depot.example:8443 HTTP/1.1\r\n")
    rsu.start()
    box.wait_until("a PC and the list", lambda s: s["ready"] and s["pcrl"]["entries"] == 20_000)
    box.wait_until("the fault to go", lambda status: "online RSU" not in status["problems"])
    assert "hunter2" not in box.log.read_text()


def test_the_radio_and_the_next_line_are_served_beside_silent_slow_and_garbled_clients(real):
    rsu, port = depot(real, pcrl=real.pki.pcrl(20_000))
    rsu.interface = real.link
    rsu.start().wait_until("its port", lambda status: status["serve"]["listening"])
    with ExitStack() as clients:
        for said in (
            b"",
            GREETING[:4],
            GREETING,
            b"GET / HTTP/1.1\r\n\r\n",
            GREETING + on_line(b"rubbish"),
        ) * 70:
            clients.enter_context(socket.create_connection(("127.0.0.1", port), 30)).sendall(said)
        obu = real.pki.obu()
        real.tap().drive(obu, lambda: obu.wallet.pseudonyms)
        box = van(real, f"127.0.0.1:{port}")
        box.interface += "-elsewhere"
        box.start().wait_until("a PC", lambda status: status["ready"])
        status = rsu.wait_until("all to be hung up on", lambda status: not status["serve"]["lines"])
    assert status["serve"]["calls"] > 350
    assert status["drops"]["malformed"] >= 70
    assert not status["problems"]


def test_a_port_that_is_taken_is_a_problem_until_it_is_free(real):
    rsu, port = depot(real)
    with socket.create_server(("127.0.0.1", port)):
        status = rsu.start().wait_until("the fault", lambda status: "serve" in status["problems"])
    assert "already in use" in status["problems"]["serve"]
    assert not status["ready"]
    rsu.wait_until("the port", lambda status: status["ready"] and status["serve"]["listening"])


@pytest.mark.parametrize("role", ["rsu", "obu"])
def test_a_box_that_would_serve_nobody_needs_a_radio(real, role):
    config = getattr(real, role)().config
    assert "only for an RSU with 'serve'" in complaint(tvss(role, "--config", config, "--interface", "none"))
