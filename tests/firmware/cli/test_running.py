"""The commands that talk to a running daemon."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support.daemons import Daemons, complaint, tvss
from tvss.cli.main import main
from tvss.pki.message import MAX_PAYLOAD
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD
from tvss_lab.harness.boxes import free_port, wait_for


@pytest.fixture(scope="module")
def boxes(tmp_path_factory):
    with Daemons(tmp_path_factory.mktemp("running")) as real:
        backend = real.backend()
        rsu = real.rsu(extra=backend.config).start()
        obu = real.obu(extra="\nconfig obu\n option token_stock 100\n").start()
        obu.wait_until("PCs", lambda s: s["pseudonyms_ahead"] == 2)
        yield rsu, obu


def on(box, *words, stdin=b""):
    return tvss(*words, "--config", box.config, stdin=stdin)


def command(box, *words):
    return [sys.executable, "-m", "tvss", *words, "--config", box.config]


def test_what_one_box_signs_another_verifies_byte_for_byte(boxes):
    rsu, obu = boxes
    payload = bytes(range(256)) * (MAX_PAYLOAD // 256)
    signed = on(obu, "sign", stdin=payload).stdout
    assert on(rsu, "verify", stdin=signed).stdout == payload
    told = json.loads(on(rsu, "verify", "--json", stdin=obu.client.sign(b"hi")).stdout)
    assert (told["payload"], told["pseudonym"]) == ("6869", obu.client.status()["pseudonym"]["id"])


def test_a_refusal_is_one_line_with_its_reason(boxes):
    rsu, obu = boxes
    assert (
        complaint(on(rsu, "verify", stdin=obu.client.sign(b"hi") + b"!")) == "tvss: refused: message_forged"
    )
    assert "refused: no_pseudonym" in complaint(on(rsu, "sign"))
    assert f"takes {MAX_PAYLOAD} bytes" in complaint(on(obu, "sign", stdin=bytes(1 << 20)))
    assert f"`send` {MAX_BROADCAST_PAYLOAD}," in complaint(
        on(obu, "send", stdin=bytes(MAX_BROADCAST_PAYLOAD + 1))
    )


def test_output_that_cannot_be_written_is_one_line(boxes):
    with open("/dev/full", "wb") as full:
        result = subprocess.run(command(boxes[1], "sign"), input=b"", stdout=full, stderr=subprocess.PIPE)
    assert "No space left" in complaint(result)


def test_listen_prints_what_is_sent_and_lets_no_stranger_steer_the_terminal(boxes):
    rsu, obu = boxes
    words = command(rsu, "listen", "--count", "1", "--timeout", "60")
    with subprocess.Popen(words, stdout=subprocess.PIPE) as listener:
        wait_for("the message", lambda: on(obu, "send", stdin=b"a\x1b[2J\nb\xff\n") and listener.poll() == 0)
        assert (
            listener.stdout.read().decode()
            == obu.client.status()["pseudonym"]["id"] + " a\\x1b[2J\\nb\\xff\n"
        )
    assert complaint(on(obu, "listen", "--count", 2, "--timeout", 0.05)) == "tvss: heard 0 of 2 messages"


def test_a_report_that_was_taken_survives_kill_9_and_reaches_the_backend(real):
    backend, obu = real.backend(), real.obu().start()
    rsu = real.rsu(extra=backend.config).start()
    obu.wait_until("a PC", lambda s: s["pseudonym"])
    rsu.stop()
    assert on(obu, "report", "--note", "phantom braking", stdin=obu.client.sign(b"evidence")).returncode == 0
    obu.stop(kill=True)
    assert b"1 waiting for an RSU" in on(obu.start(), "status").stdout
    rsu.start()
    wait_for("the report", lambda: any(b"phantom braking" in record for record in backend.records))


def test_prefetch_fetches_up_to_the_rsus_cap(boxes):
    assert on(boxes[1], "prefetch", "--wait", 60).stdout.startswith(b"holding PCs for 8 windows ahead")
    said = on(boxes[1], "prefetch", 48, "--wait", 60).stdout
    assert b"less than the 48 windows asked for: this RSU issues at most 8 ahead" in said
    for enough in ((), (8,)):
        assert b"less" not in on(boxes[1], "prefetch", *enough, "--wait", 60).stdout
    assert "from 0 to 96" in complaint(on(boxes[1], "prefetch", 97))


def test_status_says_where_time_and_position_come_from(boxes):
    rsu, obu = (on(box, "status").stdout.decode() for box in boxes)
    assert re.search(r"^position +41.14000, -104.82000 \(certificate\)\n", rsu, re.M)
    assert re.search(r"^backend +https://127.0.0.1:\d+, online\n", rsu, re.M)
    assert re.search(r"^time +20.* UTC \(system\), window \d+\nposition .*\(fixed\)\n", obu, re.M)


def test_the_manual_lists_exactly_the_fields_of_status(boxes, real):
    address = f"127.0.0.1:{free_port()}"
    depot = real.rsu("depot", extra=f"config rsu\n option serve {address}\n").start()
    van = real.obu("van", extra=f"config obu\n option online_rsus {address}\n").start()
    manual = (Path(__file__).parents[3] / "docs" / "client.md").read_text().partition("## Status")[2]
    rows = re.findall(r"^\| (`.*?) \|", manual, re.M)
    fields = set()
    for box in (*boxes, depot, van):
        status = json.loads(on(box, "status", "--json").stdout)
        assert status["time"]["now"] == pytest.approx(time.time(), abs=120)
        for name, value in status.items():
            nested = isinstance(value, dict) and name not in ("drops", "problems", "prefetched")
            fields |= {f"{name}.{inner}" for inner in value} if nested else {name}
    fields -= {"backend", "pseudonym"}  # as null, in a box that has none
    assert fields == set(re.findall("`(.*?)`", " ".join(rows)))


def test_with_no_daemon_a_command_says_so(real):
    assert "is it running?" in complaint(on(real.obu(), "status"))


def test_check_lists_all_that_a_new_box_lacks(real, capsys):
    config = real.folder / "new.conf"
    config.write_text("config main\n option state_dir new\nconfig rsu\n option backend_url https://host\n")
    assert main(["rsu", "--check", "--config", str(config)]) == 1
    lacks = [line.removeprefix(f"{config}: ")[:12] for line in capsys.readouterr().out.splitlines()]
    assert lacks == ["not enrolled", "switched off", "no country: ", "'backend_pin"]
    ready = real.rsu(extra="\nconfig radio\n option country DE\n").config
    assert main(["rsu", "--check", "--config", str(ready)]) == 0
