"""Streams, listeners, the gateway and the example, against real daemons."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import pytest

from support.cast import refused
from support.daemons import Daemons, complaint, tvss
from support.gateways import GatewayProcess, bsm, immediate_forward, read_bsm, udp_socket
from tvss.client import NoDaemonError, Reason, TvssError
from tvss.config.file import load_settings
from tvss_lab.harness.boxes import Box, wait_for
from tvss_lab.harness.issued import vehicles_with_pcs, write_obu_with_pcs

EXAMPLE = Path(__file__).parents[2] / "examples" / "safety_program.py"


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    """Two vehicles and an RSU. It beacons seldom, since a local link queues only ten frames."""
    with Daemons(tmp_path_factory.mktemp("programs")) as real:
        boxes = {"rsu": real.rsu(extra="\nconfig rsu\n option beacon_interval 1000\n")}
        for name, obu in zip(("alice", "bob"), vehicles_with_pcs(real.pki, 2, 3)):
            config = write_obu_with_pcs(obu.wallet, str(real.folder), name)
            boxes[name] = real.enter_context(Box("obu", config, real.link))
        for box in boxes.values():
            box.start(wait=False)
        for box in boxes.values():
            box.wait_until("its socket", bool)
        yield SimpleNamespace(**boxes, id=boxes["alice"].client.status()["pseudonym"]["id"])


@contextmanager
def running(words):
    with subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def counts(box, reason, number):
    box.wait_until(reason, lambda status: status["drops"].get(reason) == number)


def test_a_stream_is_heard_with_its_type_and_can_be_verified_and_reported(road):
    with road.bob.client.listen(60) as heard, road.alice.client.stream(0x20, 0.02, 60) as stream:
        beats, messages = [], []
        for beat in islice(stream, 3):
            stream.send(b"%d" % len(beats))
            beats.append(beat)
            messages.append(next(heard))
    assert [beat[:2] for beat in beats] == [(road.id, True), (road.id, False), (road.id, False)]
    assert [(m.payload, m.psid, m.rsu, m.missed) for m in messages] == [
        (b"%d" % n, 0x20, None, 0) for n in range(3)
    ]
    _, _, _, _, _, signed = messages[-1]  # as a program for the first release may
    assert road.rsu.client.verify(signed).psid == 0x20
    road.bob.client.report(signed)


def test_each_listener_gets_its_own_types_and_only_one_that_asks_gets_an_rsus(road):
    bob = road.bob.client
    with bob.listen(60) as plain, bob.listen(60, psids=[0x82], rsus=True) as phases:
        with road.rsu.client.stream(0x82, timeout=60) as stream:
            assert next(stream).pseudonym is None
            stream.send(b"red")
        phase = next(phases)
        road.alice.client.send(b"untyped", urgent=True)
        road.alice.client.send(b"green", psid=0x82, urgent=True)
        assert [message.payload for message in islice(plain, 2)] == [b"untyped", b"green"]
        assert (phase.payload, phase.rsu, phase.pseudonym, next(phases).rsu) == (b"red", 1, "", None)
    assert bob.verify(phase.signed, rsus=True).rsu == 1
    with refused(Reason.UNKNOWN_VERSION):
        bob.verify(phase.signed)


def test_a_box_verifies_only_while_someone_listens(road):
    def let_pass():
        return road.bob.client.status()["drops"].get("overheard", 0)

    road.bob.client.listen().close()
    before = let_pass()
    wait_for(
        "messages to pass unverified",
        lambda: road.alice.client.send(b"", urgent=True) or let_pass() > before + 20,
    )


def test_a_call_that_names_another_pseudonym_is_refused(road):
    for call in (road.alice.client.send, road.alice.client.sign):
        with refused(Reason.PSEUDONYM_CHANGED):
            call(b"", pseudonym="00" * 10)
    with refused(Reason.NO_PSEUDONYM):
        road.rsu.client.send(b"", pseudonym=road.id)
    told = complaint(tvss("send", "--pseudonym", "00", "--config", road.alice.config))
    assert told.startswith("tvss: refused: pseudonym_changed")


def test_bad_arguments_are_named(road):
    client = road.alice.client
    for call, named in (
        (lambda: client.send(b"", psid=-1), "'psid' must be from"),
        (lambda: client.send(b"", pseudonym="xyz"), "in hex"),
        (lambda: client.stream(0x20, 0.001), "'interval' must be from 0.01 to 60 seconds, not 0.001"),
        (lambda: client.stream(0x20, 100), "from 0.01 to 60 seconds, not 100"),
        (lambda: client.listen(-1), "'timeout' must be .* seconds"),
        (lambda: client._call("stream", interval=0.1), "from 10 to 60000 whole milliseconds"),
        (lambda: client._call("stream", interval_seconds=100), "from 0.01 to 60 seconds"),
        (lambda: client._call("send", payload=b"", beat="now"), "'beat' must be a number of seconds"),
        (lambda: client.listen(psids=range(65)), "up to 64"),
        (lambda: client.listen(backlog=0), "'backlog' must be from 1"),
    ):
        with pytest.raises(TvssError, match=named):
            call()


def test_a_stalled_listener_gets_the_newest_and_the_count_of_the_rest(road):
    with road.bob.client.listen(60, backlog=5) as stalled, road.bob.client.listen(60) as quick:
        for number in range(40):
            road.alice.client.send(number.to_bytes(1000, "big"), urgent=True)
            next(quick)
        got = []
        while not got or got[-1].payload[-1] < 39:
            got.append(next(stalled))
        missed = sum(message.missed for message in got)
        assert 0 < missed == 40 - len(got)
        counts(road.bob, "listener_behind", missed)


def test_the_client_skips_what_grew_old_in_its_socket(road, monkeypatch):
    with road.bob.client.listen(60) as stalled, road.bob.client.listen(60) as quick:
        for payload in (b"old", b"new"):
            road.alice.client.send(payload, urgent=True)
            next(quick)
        clock = iter([time.monotonic() + 11, 0])
        monkeypatch.setattr("tvss.client.time", SimpleNamespace(monotonic=lambda: next(clock)))
        message = next(stalled)
    assert (message.payload, message.missed) == (b"new", 1)


def test_one_process_streams_many_lines(road):
    with road.bob.client.listen(60, psids=[0x83]) as heard:
        done = tvss(
            "stream", "--psid", "8003", "--config", road.alice.config, stdin=b"a\n" + bytes(2303) + b"\nb"
        )
        assert complaint(done).startswith("tvss: line 2: refused: too_long")
        assert [message.payload for message in islice(heard, 2)] == [b"a", b"b"]


def test_a_program_on_pipes_is_given_the_beat_and_answers_it(road):
    words = road.alice.command("stream", "--psid", "0x21", "--json", "--interval", "0.05s")
    with road.bob.client.listen(60, psids=[0x21]) as heard, running(words) as program:
        beats = [json.loads(program.stdout.readline()) for _ in range(2)]
        assert [(beat["pseudonym"], beat["new"]) for beat in beats] == [(road.id, True), (road.id, False)]
        for line in (
            "junk",
            {**beats[1], "pseudonym": "00", "payload": "00"},
            {**beats[1], "payload": "6869"},
        ):
            print(json.dumps(line), file=program.stdin)
        assert next(heard).payload == b"hi"


def test_the_commands_errors_name_their_unit(road):
    for words, told in (
        (("stream", "--psid", "20", "--json", "--interval", "5"), "from 10 to 60000 milliseconds, not 5"),
        (
            ("stream", "--psid", "20", "--interval", "0.1"),
            "neither whole milliseconds nor a time such as 0.1s",
        ),
        (("listen", "--timeout", "100ms"), "not a number of seconds"),
    ):
        assert told in tvss(*words, "--config", road.alice.config).stderr.decode()


def test_streams_listeners_and_the_example_carry_on_after_a_restart_if_they_asked_to(road):
    alice, bob = road.alice.client, road.bob.client
    with (
        running([sys.executable, EXAMPLE, road.alice.config]) as example,
        running(road.alice.command("stream", "--psid", "0x22", "--json", "--reconnect")) as piped,
        alice.stream(0x21, timeout=60, reconnect=True) as stream,
        alice.listen(60, psids=[0x23], reconnect=True) as patient,
        alice.listen(60, psids=[0x23]) as as_before,
    ):
        with bob.listen(60, psids=[0x4021]) as heard:
            assert (next(heard).pseudonym, next(stream).new, bool(piped.stdout.readline())) == (
                road.id,
                True,
                True,
            )
        road.alice.stop()
        with refused(Reason.SEND_FAILED):
            stream.send(b"")
        with pytest.raises(NoDaemonError):
            next(as_before)
        assert list(alice.listen(0.05, reconnect=True)) == []
        road.alice.start()
        began = time.time()
        with bob.listen(60) as heard, ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(next, patient)
            wait_for("the listener", lambda: bob.send(b"again", psid=0x23, urgent=True) or waiting.done())
            assert (waiting.result().payload, next(stream).new) == (b"again", False)
            stream.send(b"")
            while json.loads(piped.stdout.readline()).get("beat", 0) < began:
                pass
            print(json.dumps({"payload": "00"}), file=piped.stdin)
            missing = {0x21, 0x22, 0x4021}
            while missing:
                missing.discard(next(heard).psid)
        assert example.poll() is None


def test_an_rsu_repeats_a_large_map_also_after_its_gateway_restarts_until_it_is_removed(road):
    large = os.urandom(2302)
    with road.bob.client.listen(60, psids=[0x82], rsus=True) as heard:
        with GatewayProcess(road.rsu, forward=False) as gateway:
            gateway.logs("listening").send(immediate_forward(large, "8002", TxInterval=0.1))
            assert [message.payload for message in islice(heard, 2)] == [large] * 2
        stopped = time.time()
        with GatewayProcess(road.rsu, forward=False):
            assert next(message for message in heard if message.time > stopped).payload == large
            road.rsu.wait_until("the count", lambda status: status["gateway"]["stored"] == 1)
            assert tvss("stored", "remove", "--all", "--config", road.rsu.config).returncode == 0
            road.rsu.wait_until("its removal", lambda status: status["gateway"]["stored"] == 0)


@pytest.mark.parametrize("role", ["rsu", "bob"])
def test_a_udp_program_reports_a_payload_that_it_was_forwarded(road, role):
    box, lie = getattr(road, role), bsm(1, 2, role.encode() * 12)
    with udp_socket("127.0.0.4") as reporter:
        port = ("127.0.0.5", reporter.getsockname()[1])
        with GatewayProcess(box, "--listen-reports", "{}:{}".format(*port)) as gateway:
            gateway.logs("listening")
            road.alice.client.send(lie, psid=0x20, urgent=True)
            assert gateway.program.recv(2048) == lie
            for payload, result in ((lie[:-1], b"not_heard"), (lie, b"reported")):
                reporter.sendto(f"Payload={payload.hex()}\nNote=from {role}".encode(), port)
                assert reporter.recv(99) == b"Result=%s\n" % result
    spool = Path(load_settings(str(road.rsu.config)).main.state_dir) / "spool"
    wanted = f"from {role}".encode()
    wait_for("the report", lambda: any(wanted in file.read_bytes() for file in spool.iterdir()))


def test_two_vehicles_that_run_the_example_hear_each_other(road):
    alice, bob = ([sys.executable, EXAMPLE, box.config] for box in (road.alice, road.bob))
    with running(alice) as first, running(bob) as second:
        lines = [second.stdout.readline().split() for _ in range(3)]
        assert first.stdout.readline().endswith(" 27.0 m/s\n")
    assert {(pseudonym, speed) for pseudonym, _, _, speed, _ in lines} == {(road.id, "27.0")}
    assert (len({line[1] for line in lines}), len({line[2] for line in lines})) == (1, 3)


def test_gateways_carry_a_vehicles_bsm_and_an_rsus_phases_and_count_bad_datagrams(road):
    with (
        udp_socket() as phases,
        udp_socket("127.0.0.3") as stranger,
        GatewayProcess(road.alice, "--peer", "127.0.0.1") as alice,
        GatewayProcess(road.bob, "--forward-rsu", "{}:{}".format(*phases.getsockname())) as bob,
        GatewayProcess(road.rsu, "--raw", "--psid", "0x8002", forward=False) as rsu,
    ):
        for gateway in (alice, bob, rsu):
            gateway.logs("listening")
        stranger.sendto(immediate_forward(b"as alice"), alice.address)
        for datagram in (b"junk", immediate_forward(b"1", Encryption=True), immediate_forward(bytes(2303))):
            alice.send(datagram)
        alice.send(immediate_forward(bsm(5, 77, b"the rest" * 4)))
        alice.send(immediate_forward(b"not a BSM", "BFEE"))
        _, id, rest = read_bsm(bob.program.recv(2048))
        assert (id != 77, rest, bob.program.recv(2048)) == (True, b"the rest" * 4, b"not a BSM")
        road.alice.wait_until(
            "a warning", lambda status: "0x406e" in status["problems"].get("payload ids", "")
        )
        rsu.send(bsm(5, 77))
        assert phases.recv(2048) == alice.program.recv(2048) == bsm(5, 77)
        for reason in ("unknown_peer", "datagram_malformed", "datagram_unsupported", "too_long"):
            counts(road.alice, reason, 1)
    assert alice.process.returncode == 0


def test_a_gateway_outlives_its_daemon_and_sends_nothing_that_came_meanwhile(road):
    with road.bob.client.listen(60, psids=[0x20]) as heard, GatewayProcess(road.alice, "--raw") as gateway:
        gateway.logs("listening")
        road.alice.stop()
        gateway.logs("no daemon answers").send(b"stale")
        gateway.logs("send_failed")
        road.alice.start()
        gateway.logs("working again").send(b"fresh")
        assert next(heard).payload == b"fresh"


def test_a_datagram_that_waited_in_a_stalled_gateway_does_not_cross_the_change(tmp_path):
    with Daemons(tmp_path, 1) as real:
        [obu] = vehicles_with_pcs(real.pki, 1, 120)
        box = real.enter_context(
            Box("obu", write_obu_with_pcs(obu.wallet, str(tmp_path), "obu"), real.link)
        ).start()
        gateway = real.enter_context(GatewayProcess(box, "--raw")).logs("listening")
        real.callback(gateway.process.send_signal, signal.SIGCONT)
        gateway.process.send_signal(signal.SIGSTOP)
        for _ in range(5):
            gateway.send(b"made for the old pseudonym")
        window = box.client.status()["window"]
        box.wait_until("a change", lambda status: status["window"] > window)
        gateway.process.send_signal(signal.SIGCONT)
        counts(box, "pseudonym_changed", 5)
