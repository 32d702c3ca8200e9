from types import SimpleNamespace

from support.cast import refused
from tvss.component import Moment
from tvss.daemon.gateway_support import (
    RECENT_MESSAGES,
    RECENT_SECONDS,
    STATUS_SECONDS,
    GatewayStatus,
    RecentMessages,
)
from tvss.errors import Reason


def signed(payload, signer=b"a"):
    return SimpleNamespace(payload=payload, raw=signer + payload + bytes(64))


def test_a_payload_finds_the_first_to_sign_just_that_and_only_for_a_while():
    recent = RecentMessages()
    for up, message in enumerate([signed(b"not a lie", b"c"), signed(b"a lie"), signed(b"a lie", b"b")]):
        recent.add(message.payload, message.raw, up)
    assert recent.find(b"a lie") == signed(b"a lie").raw
    recent.forget_old(3 + RECENT_SECONDS)
    with refused(Reason.NOT_HEARD):
        recent.find(b"a lie")


def test_the_oldest_make_room():
    recent = RecentMessages()
    for number in range(RECENT_MESSAGES + 1):
        recent.add(b"%d" % number, signed(b"%d" % number).raw, 0)
    assert recent.find(b"1")
    with refused(Reason.NOT_HEARD):
        recent.find(b"0")


def test_gateways_counts_add_up_and_go_when_they_fall_silent(monkeypatch):
    monkeypatch.setattr("tvss.daemon.gateway_support.uptime", lambda: 0)
    status, now, later = GatewayStatus(), Moment(0, 1), Moment(0, STATUS_SECONDS)
    for name, count in (("one", 1), ("one", 2), ("two", 3)):
        status.tell({"gateway": name, "not_understood": count, "stored": 4, "problems": {name: "bad\x1b"}})
    assert status.status(now) == {"gateway": {"not_understood": 5, "stored": 4}}
    assert status.problems(now) == {"one": "bad?", "two": "bad?"}
    assert (status.status(later)["gateway"], status.problems(later)) == (
        {"not_understood": 0, "stored": 0},
        {},
    )
