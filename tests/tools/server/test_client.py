import pytest

from support.mock_backend import http
from support.paths import Middlebox
from tvss.wire import cbor
from tvss_server import ca_api
from tvss_server.client import Client, Rejected
from tvss_server.errors import Unavailable


def test_a_backend_gets_tokens_past_a_dead_connection_to_the_ca_under_either_pin(real):
    ca = real.backend()
    ca.answer = lambda *call: http(200, cbor.encode({"grants": []}))
    path = real.enter_context(Middlebox(int(ca.url.rpartition(":")[2])))
    client = Client(path.url, f"{'ab' * 32} {ca.pin}", timeout=20)
    client.call(ca_api.TOKENS, {})
    path.forget(also=1)  # a call that is not urgent is sent only twice
    assert client.call(ca_api.TOKENS, {}) == {"grants": []}


@pytest.mark.parametrize(
    ("body", "error"), [(cbor.encode({"error": "revoked"}), Rejected), (b"<html>Forbidden", Unavailable)]
)
def test_only_the_servers_own_no_is_a_rejection(real, body, error):
    ca = real.backend()
    ca.answer = lambda *call: http(403, body)
    with pytest.raises(error, match="403"):
        Client(ca.url, ca.pin).call(ca_api.RENEW, {})
