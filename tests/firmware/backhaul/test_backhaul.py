from types import SimpleNamespace

import pytest

from tvss.backhaul import caller as module
from tvss.backhaul.caller import SHORTEST_HOLD, Caller
from tvss.backhaul.tokens import TokenCarrier
from tvss.config.endpoint import Endpoint
from tvss.events import TokensWanted
from tvss.host.https import ServerError


@pytest.fixture
def path(monkeypatch):
    """A backhaul in virtual time, whose path loses each call that is held for over `cuts_at` seconds."""
    path = SimpleNamespace(now=0.0, cuts_at=1e9, waits=[], error=ServerError("timed out"))

    def post(route, document, timeout=20):
        path.waits.append(document["wait"])
        path.now += min(document["wait"], path.cuts_at)
        if document["wait"] > path.cuts_at:
            raise path.error
        return {}

    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: path.now))
    caller = Caller(Endpoint.parse("https://localhost", "ab" * 32, "", ""), None, None)
    caller.post = post
    path.poll = lambda: caller.call("/v1/lists", {"wait": 300}, 300)
    return path


def test_a_held_call_that_is_lost_is_asked_again_at_once_and_the_next_is_shorter(path):
    path.cuts_at = 40
    assert path.poll() == path.poll() == {}
    assert path.waits[1:] == [0, SHORTEST_HOLD]


def test_the_hold_grows_back_once_the_path_allows_it(path):
    path.cuts_at = 40
    path.poll()
    path.cuts_at = 1e9
    for _ in range(60):
        path.poll()
    assert path.waits[-1] == 300


def test_the_backends_own_refusal_is_not_asked_again(path):
    path.cuts_at, path.error = 0, ServerError("revoked", 403, "revoked")
    with pytest.raises(ServerError, match="revoked"):
        path.poll()
    assert len(path.waits) == 1


def test_token_requests_are_relayed_urgently():
    calls = []
    carrier = TokenCarrier(lambda *call, urgent=False: calls.append(urgent) or {"grants": []}, None, None)
    carrier.handle(TokensWanted(b"sealed"))
    carrier.step()
    assert calls == [True]
