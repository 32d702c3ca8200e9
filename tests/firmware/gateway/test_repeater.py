import json
from collections import Counter

import pytest

from support.cast import refused
from support.v2x import j2735
from tvss.cli.main import main
from tvss.errors import Reason
from tvss.gateway.repeater import MAX_STORED, Repeater
from tvss.storage.repeat_store import RepeatStore, Schedule, StoredMessage
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD

NOW = 1_800_000_000


def message(payload=b"map", interval=1.0, start=None, stop=None):
    return StoredMessage(0x82, payload, Schedule(interval, start, stop))


@pytest.fixture
def start(tmp_path):
    started = []

    def start(warn=pytest.fail):
        started.append(Repeater(RepeatStore(str(tmp_path), warn)))
        started[-1].refresh(NOW, 0)
        return started[-1]

    yield start
    for repeater in started:
        repeater.close()


@pytest.fixture
def stored(tmp_path, capsys):
    (tmp_path / "config").write_text(f"config main\n option state_dir {tmp_path}\n")
    return lambda *words: (
        main(["stored", *words, "--config", str(tmp_path / "config")]),
        capsys.readouterr(),
    )


def run(repeater, seconds):
    """(uptime, payload) for each that is sent."""
    sent = []
    while (up := repeater.due) < seconds:
        sent += [(round(up, 3), each.payload) for each in repeater.take_due(NOW + up, up)]
    return sent


def test_a_message_goes_at_once_and_then_at_its_interval(start):
    repeater = start()
    repeater.store(message(interval=2.0), NOW, 0)
    assert run(repeater, 5) == [(0, b"map"), (2, b"map"), (4, b"map")]


def test_it_goes_from_its_start_to_its_stop_and_is_then_cleared_away(start):
    repeater = start()
    repeater.store(message(interval=2.0, start=NOW + 3, stop=NOW + 7), NOW, 0)
    assert run(repeater, 20) == [(3, b"map"), (5, b"map")]
    repeater.refresh(NOW + 20, 20)
    assert (repeater.messages, start().messages) == ({}, {})


def test_a_stall_is_not_made_up_for_and_a_clock_that_steps_back_does_not_pause_it(start):
    repeater = start()
    repeater.store(message(), NOW, 0)
    assert [len(repeater.take_due(NOW - 3600, up)) for up in (9.5, 9.6, 10)] == [1, 0, 1]


def test_messages_survive_a_restart_and_do_not_then_go_in_one_burst(start):
    first = start()
    for payload in (b"a", b"b"):
        first.store(message(payload), NOW, 0)
    first.close()
    sent = run(start(), 1)
    assert ([up for up, _ in sent], {payload for _, payload in sent}) == ([0, 0.5], {b"a", b"b"})


def test_sending_one_again_changes_its_schedule_or_takes_it_back(start):
    repeater = start()
    for interval in (1.0, 1.0, 3.0):
        repeater.store(message(interval=interval), NOW, 0)
    assert run(repeater, 5) == [(0, b"map"), (3, b"map")]
    repeater.store(message(stop=NOW - 60), NOW, 5)
    assert (run(repeater, 99), start().messages) == ([], {})
    with refused(Reason.MESSAGE_STALE):
        repeater.store(message(stop=NOW - 60), NOW, 5)


def test_the_store_has_a_limit_and_loses_nothing_to_it(start, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    repeater = start()
    with refused(Reason.TOO_LONG):
        repeater.store(message(bytes(MAX_BROADCAST_PAYLOAD + 1)), NOW, 0)
    for number in range(MAX_STORED):
        repeater.store(message(b"%d" % number), NOW, 0)
    with refused(Reason.NOT_STORED):
        repeater.store(message(b"one more"), NOW, 0)
    repeater.store(message(b"0", interval=5.0), NOW, 0)
    assert Counter(payload for _, payload in run(repeater, 0.5)) == {b"%d" % n: 1 for n in range(MAX_STORED)}


def test_of_two_gateways_one_repeats_what_either_has_stored(start):
    first, second = start(), start()
    first.store(message(b"a"), NOW, 0)
    second.store(message(b"b"), NOW, 0)
    first.refresh(NOW, 0)
    assert (run(first, 1), run(second, 1)) == ([(0, b"a"), (0, b"b")], [])


def test_a_damaged_file_costs_that_message_alone(start, tmp_path):
    first, warned = start(), []
    for payload in (b"a", b"b"):
        first.store(message(payload), NOW, 0)
    (tmp_path / "stored-messages" / message(b"a").id).write_bytes(b"TVSS")
    assert (list(start(warned.append).messages), len(warned)) == ([message(b"b").id], 1)


def test_the_command_lists_them_and_removes_one_under_a_running_gateway(start, stored):
    assert stored()[1].out == "no messages are stored\n"
    repeater, advisory = start(), message(j2735(31, b"fog"), 5.0, NOW, NOW + 60)
    for each in (advisory, message()):
        repeater.store(each, NOW, 0)
    [row] = [line.split() for line in stored("list")[1].out.splitlines() if advisory.id in line]
    assert " ".join(row[1:]) == "0x82 TIM 6 5 s 2027-01-15 08:00:00 UTC 2027-01-15 08:01:00 UTC"
    status, told = stored("remove", advisory.id, "xyz")
    assert (status, told.err) == (1, "tvss: no stored message has the id 'xyz'\n")
    assert stored("remove")[0] == stored("list", "--all")[0] == 1
    assert stored("remove", advisory.id[:6].upper())[0] == 0
    repeater.refresh(NOW, 0)
    assert run(repeater, 1) == [(0, b"map")]
    assert [row["payload"] for row in json.loads(stored("--json")[1].out)["stored"]] == [b"map".hex()]
    stored("remove", "--all")
    assert json.loads(stored("--json")[1].out) == {"stored": []}
