"""Both daemons as processes: their links, their control socket, and what they make of strangers' frames."""

import json
import os
import re
import signal
import socket
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support import forgery
from support.air import flip
from support.daemons import complaint, heard, tvss
from support.faults import contents, damage, snapshot
from support.namespace import Namespace
from tvss.client import Client, Reason, Refused, TvssError
from tvss.host.control import MAX_CLIENTS
from tvss.host.link import ethernet_header
from tvss.host.unix_socket import short_address
from tvss.pki import chain
from tvss.pki.crypto import SigningKey
from tvss.pki.message import sign_message
from tvss.pki.region import Position
from tvss.storage.identity import load_rsu_identity
from tvss.testpki.pki import TEST_PLACE, ThrowawayPki
from tvss.wire.frames import Beacon, Kind, ListPiece, frame
from tvss_lab.harness.boxes import wait_for

ANTIPODE = Position(-TEST_PLACE.latitude, TEST_PLACE.longitude + 1_800_000_000)  # a day-long PC reaches far


def has_pc(status):
    return status["pseudonym"]


def resident_kib(box):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{box.process.pid}/status").read_text())[1])


@pytest.mark.parametrize("link", ["veth", "local"])
def test_vehicles_get_pcs_and_the_list_and_hear_each_other(real, link):
    boxes = rsu, one, other = real.rsu(pcrl=real.pki.pcrl(300)), real.obu("one"), real.obu("other")
    with Namespace() as space:
        for box in boxes:
            space.start(box, box.config.stem if link == "veth" else None)
        for box in (one, other):
            box.wait_until("PCs and the list", lambda s: s["pseudonyms_ahead"] == 2 and s["pcrl"]["entries"])
        for listener in (other, rsu):
            assert heard(one, listener, b"hard braking").pseudonym == has_pc(one.client.status())["id"]
        assert rsu.client.status()["issued"] == 6
        assert other.client.status()["pcrl"]["entries"] == 300
        assert [box.stop() for box in boxes] == [0, 0, 0]
    assert not list(real.folder.glob("*.sock"))


def test_garbage_and_other_stacks_are_counted_and_both_daemons_carry_on(real):
    header = ethernet_header("obu")
    strangers = {
        "not_wsmp": [header[:12] + b"\x89\x47" + bytes(60), header + b"\xff" * 60],  # GeoNetworking, noise
        "other_psid": [header + b"\x03\x00\x20\x05\x03\x80\x02hi"],  # a basic safety message
        "malformed": [header + frame(Kind.CA_KEY, b"\x01short"), header + frame(Kind.BEACON, bytes(99))[:50]],
        "unknown_version": [header + b"\x03\x00\xbf\xa0\x05\x03\x80\x02\x07\x01"],
    }
    with Namespace() as space:
        rsu, obu = space.start(real.rsu(), "rsu"), space.start(real.obu(), "obu")
        space.add_link("stranger")
        lines = "\n".join(one.hex() for frames in strangers.values() for one in frames)
        space.run(sys.executable, forgery.__file__, "stranger", stdin=lines.encode())
        for box in (rsu, obu):
            drops = box.wait_until("the last", lambda s: len(strangers.keys() & s["drops"]) == 4)["drops"]
            assert {name: drops[name] for name in strangers} == {n: len(f) for n, f in strangers.items()}
        space.start(real.obu("late"), "late").wait_until("a PC", has_pc)
        obu.wait_until("a PC", has_pc)


def test_each_kind_of_bad_token_is_counted_under_its_own_reason(real):
    pki, backend = real.pki, real.backend()
    honest, revoked = pki.enrol_vehicle(20), pki.enrol_vehicle(20)
    backend.tbl.append(pki.tbl_entry(revoked, pki.window))
    rsu, tap = real.rsu(extra=backend.config).start(), real.tap()
    rsu.wait_until("the TBL", lambda s: s["tbl"]["entries"] and s["look_ahead"])
    foreign = ThrowawayPki(pki.now, pki.anchor.window_seconds).enrol_vehicle(1)
    cases = {
        "token_expired": (pki.authority.tokens(0, bytes(chain.PAIR_SIZE), pki.window - 1, 1)[0], None),
        "token_too_early": (honest.tokens[pki.window + 19], None),
        "token_forged": (foreign.tokens[pki.window], None),
        "token_blacklisted": (revoked.tokens[pki.window], None),
        "token_stolen": (honest.tokens[pki.window], SigningKey(bytes(32))),
    }
    for reason, (token, holder) in cases.items():
        beacon = tap.beacon()
        tap.send(forgery.request(beacon, forgery.claim(beacon, token, holder)))
        rsu.wait_until(reason, lambda s, reason=reason: reason in s["drops"])
    status = json.loads(tvss("status", "--config", rsu.config, "--json").stdout)
    assert (status["drops"], status["issued"]) == (dict.fromkeys(cases, 1), 0)
    assert b"token_stolen 1" in tvss("status", "--config", rsu.config).stdout


def test_bad_beacons_pieces_and_messages_are_counted_under_their_own_reasons(real):
    pki, tap = real.pki, real.tap()
    rsu, vehicle = real.rsu().start(), pki.obu()
    tap.drive(vehicle, lambda: len(vehicle.wallet.pseudonyms) == 3)
    rsu.stop()
    _, certificate, key = load_rsu_identity(str(real.folder / "rsu"))
    obu, far = real.obu().start(), real.obu("far", position=ANTIPODE).start()
    for box in (obu, far):  # messages are verified only for a listener
        real.callback(box.client.listen().close)
    later = vehicle.wallet.pseudonyms[pki.window + 1]

    def beacon(age=0):
        fields = (bytes(range(32)), int(time.time() - age), b"a digest", 500, 0, 0, 0, False, False)
        return Beacon(certificate.raw, *fields).encode(key)

    def message(pseudonym):
        signed = sign_message(vehicle.wallet.signing_key(pseudonym), pseudonym, b"", time.time())
        return frame(Kind.MESSAGE, signed)

    piece = flip(ListPiece(certificate.number, b"a digest", 500, 0, 0, bytes(500)).encode(key))
    for box, reason, frames in (
        (obu, "beacon_forged", lambda: [flip(beacon())]),
        (obu, "beacon_stale", lambda: [beacon(age=60)]),
        (obu, "piece_forged", lambda: [beacon(), piece]),
        (obu, "outside_window", lambda: [message(later)]),
        (far, "beacon_distant", lambda: [beacon()]),
        (far, "outside_area", lambda: [message(vehicle.pseudonym(time.time()))]),
    ):

        def counted(box=box, reason=reason, frames=frames):
            for wsm in frames():
                tap.send(wsm)
            return reason in box.client.status()["drops"]

        wait_for(reason, counted)


def test_a_flood_leaves_memory_flat_and_the_log_quiet_and_vehicles_are_served_after_it(real):
    window = real.pki.anchor.window_seconds
    with Namespace() as space:
        boxes = rsu, _ = space.start(real.rsu(), "rsu"), space.start(real.obu(), "obu")
        space.add_link("stranger")
        space.run(sys.executable, forgery.__file__, "stranger", 1, window)  # fills the bounded tables
        before = [resident_kib(box) for box in boxes]
        space.run(sys.executable, forgery.__file__, "stranger", 4, window)
        space.start(real.obu("late"), "late").wait_until("a PC", has_pc)
        for box, resident in zip(boxes, before):
            assert resident_kib(box) - resident < 3072  # the flood was 14,000 KiB
            assert sum(box.client.status()["drops"].values()) > 20_000
            assert len(box.log.read_text().splitlines()) <= 4
        assert rsu.client.status()["drops"]["token_forged"] > 100
    assert sum(map(len, contents(real.folder / "rsu" / "spool").values())) < 4000


def test_only_the_owner_and_group_may_use_the_control_socket_or_read_the_state(real):
    rsu, obu = real.rsu(), real.obu()
    for box in (rsu, obu):
        box.start(["sh", "-c", 'umask 0 && exec "$@"', "sh"])
        assert stat.S_IMODE(box.config.with_suffix(".sock").stat().st_mode) == 0o660
    obu.wait_until("a PC", has_pc)
    for box in (obu, rsu):
        box.stop()
        state = box.config.with_suffix("")
        assert {stat.S_IMODE(path.stat().st_mode) for path in (state, *state.rglob("*"))} == {0o600, 0o700}


def test_the_control_socket_turns_away_a_crowd_and_nonsense_and_the_radio_goes_on(real):
    rsu, path = real.rsu().start(), str(real.folder / "rsu.sock")
    stranger = real.enter_context(socket.socket(socket.AF_UNIX))
    with short_address(path) as address:
        stranger.connect(address)
    crowd = [real.enter_context(Client(path, 60)) for _ in range(MAX_CLIENTS - 1)]
    for client in crowd[1:]:
        client.status()
    with pytest.raises(TvssError, match="limit of 64 clients"):
        crowd[0].status()
    with pytest.raises(Refused) as refusal:
        crowd[1].verify(bytes(1 << 20))
    assert refusal.value.reason is Reason.TOO_LONG
    stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
    assert b"longer than" in stranger.recv(1000)
    assert crowd[0].status()["role"] == "rsu"
    real.obu().start().wait_until("a PC", has_pc)
    assert rsu.stop() == 0


def test_neither_daemon_imports_scapy_pyroute2_or_the_heavy_parts_of_python(real):
    env = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    rsu, obu = real.rsu(extra=real.backend().config).start(env=env), real.obu().start(env=env)
    obu.wait_until("a PC", has_pc)
    for box in (rsu, obu):
        imported = set(re.findall(r"import time:.*\| +(\w+)", box.log.read_text()))
        assert {"tvss", "nacl"} <= imported
        assert not imported & {"scapy", "pyroute2", "asyncio", "logging", "tvss_lab", "tvss_server"}


def test_idle_daemons_write_nothing_and_nor_does_a_restart(real):
    backend = real.backend()
    backend.pcrl, backend.tbl = real.pki.pcrl(50), [real.revocation()]
    rsu = real.rsu(extra=backend.config).start()
    obu = real.obu(extra="\nconfig obu\n option token_stock 100\n").start()
    obu.wait_until("all there is", lambda s: s["pseudonyms_ahead"] == 2 and s["pcrl"]["entries"])
    assert [obu.stop(), rsu.stop()] == [0, 0]
    with rsu.config.open("a") as config:
        config.write(" option stale_after 2\n")  # so that it polls many times while we watch
    settled = len(backend.calls) + 5
    rsu.start()
    wait_for("the upload", lambda: not any((real.folder / "rsu" / "spool").iterdir()))
    wait_for("the first polls", lambda: len(backend.calls) > settled)
    before, polls = [snapshot(real.folder / name) for name in ("rsu", "obu")], len(backend.calls)
    obu.start().wait_until("the RSU", lambda s: s["rsus_in_range"])
    wait_for("many polls", lambda: len(backend.calls) > polls + 25)
    assert [obu.stop(), rsu.stop()] == [0, 0]
    assert [snapshot(real.folder / name) for name in ("rsu", "obu")] == before


@pytest.mark.parametrize("role", ["rsu", "obu"])
def test_a_bad_config_or_key_file_gives_one_line_and_loses_nothing(real, role):
    box = getattr(real, role)()
    identity, config = real.folder / role / "identity", box.config.read_text()
    key = identity.read_bytes()

    def refusal(as_role=role):
        before = contents(real.folder)
        line = complaint(tvss(as_role, "--config", box.config, "--interface", real.link))
        assert contents(real.folder) == before
        return line

    box.config.write_text(config + "\nconfig radio\n option frequncy 5900\n")
    assert re.search(rf"{role}\.conf, line \d+: .*did you mean 'frequency'", refusal())
    box.config.write_text(config)
    assert "use `tvss " + role in refusal("obu" if role == "rsu" else "rsu")
    damage(identity)
    assert f"{identity} is damaged: its checksum is wrong; restore" in refusal()
    identity.unlink()
    assert "run `tvss enrol`" in refusal()
    identity.write_bytes(key)
    box.start()
    assert "a daemon is using" in refusal()
    assert box.client.status()["role"] == role


def test_a_missing_link_or_privilege_is_named(real):
    config = real.rsu().config
    assert "no interface 'tvss-none'" in complaint(
        tvss("rsu", "--config", config, "--interface", "tvss-none")
    )
    # A user namespace inside the test's own has no rights over that one's links.
    with Namespace() as space:
        daemon = [sys.executable, "-m", "tvss", "rsu", "--config", config, "--interface", "air"]
        result = subprocess.run([*space.prefix, "unshare", "-r", *daemon], capture_output=True, timeout=120)
    assert "CAP_NET_RAW" in complaint(result)


def test_a_daemon_under_nohup_outlives_its_terminal(real):
    rsu = real.rsu().start(["nohup"])
    rsu.process.send_signal(signal.SIGHUP)
    real.obu().start().wait_until("a PC", has_pc)
    assert rsu.stop() == 0
    rsu.start(["env", "--default-signal=HUP"]).process.send_signal(signal.SIGHUP)  # pytest may be under nohup
    assert rsu.process.wait(60) == 0


def test_a_client_carries_on_after_its_daemon_restarts(real):
    rsu = real.rsu().start()
    with Client.from_config(str(rsu.config), 60) as client:
        client.status()
        rsu.stop(kill=True)
        rsu.start()
        assert client.status()["role"] == "rsu"
