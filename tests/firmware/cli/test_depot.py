"""`tvss enrol` and `tvss tokens`, by files and over the network."""

import textwrap
from types import SimpleNamespace

import pytest

from support.daemons import DAY
from support.faults import after_each_crash, contents
from support.mock_backend import CODE, credential_for, grant_for
from support.paths import Middlebox
from tvss.cli import tokens
from tvss.cli.main import main
from tvss.diagnose.doctor import examine
from tvss.errors import Reason, Refused
from tvss.obu import wallet
from tvss.pki.armour import armour, find_armoured
from tvss.storage.files import load_document
from tvss.wire import cbor

AS_CARRIED = {
    "plain": lambda text: text.encode(),
    "from Notepad": lambda text: (text + "\r\n").encode("utf-8-sig"),
    "from PowerShell": lambda text: (text + "\r\n").encode("utf-16"),
    "folded by mail": lambda text: ("\r\n  " + "\r\n".join(textwrap.wrap(text, 72))).encode(),
    "quoted in a reply": lambda text: "\n> ".join(
        ["Here it is:", *textwrap.wrap(text, 70), "", "Best"]
    ).encode(),
}


class Depot:
    def __init__(self, real, capsys):
        self.pki, self._capsys = real.pki, capsys
        self.config, self.state, self.file = (
            real.folder / name for name in ("box.conf", "box", "carried.txt")
        )
        self.config.write_text(
            "config main\n option role obu\n option state_dir box\n option control_socket s\n"
        )

    def run(self, *words, status=0):
        assert main([*map(str, words), "--config", str(self.config)]) == status
        (line,) = self._capsys.readouterr()[status].splitlines()
        return line

    def credential(self):
        return credential_for(self.pki, self.run("enrol", "request")).text()

    def grant(self, windows=10, refusal=None):
        sealed = find_armoured("token-request", self.run("tokens", "request", "--windows", windows), bytes)
        return armour("grant", cbor.encode({"parts": grant_for(self.pki, sealed, refusal)}))

    def install(self, command, text, saved_as="plain", status=0):
        self.file.write_bytes(AS_CARRIED[saved_as](text))
        return self.run(command, "install", self.file, status=status)


@pytest.fixture
def depot(real, capsys):
    return Depot(real, capsys)


@pytest.fixture
def enrolled(depot):
    depot.install("enrol", depot.credential())
    return depot


@pytest.mark.parametrize("saved_as", AS_CARRIED)
def test_a_credential_and_a_grant_install_however_they_were_carried(depot, saved_as):
    assert depot.install("enrol", depot.credential(), saved_as).startswith("enrolled as obu 0, until 20")
    assert depot.install("tokens", depot.grant(), saved_as).startswith("10 new tokens, the last good until")
    assert {name.partition("/")[0] for name in contents(depot.state)} == {
        "identity",
        "tokens",
        "token-request",
    }


def test_a_cut_or_mistaken_file_is_named_and_the_right_one_still_installs(enrolled):
    earlier, texts = enrolled.grant(), {"enrol": enrolled.credential(), "tokens": enrolled.grant()}
    before = contents(enrolled.state)
    for command, other in (("enrol", "tokens"), ("tokens", "enrol")):
        for bad in ("", texts[command][:-40], texts[other]):
            assert "carried.txt is not a whole 'tvss-" in enrolled.install(command, bad, status=1)
        assert "there is no file" in enrolled.run(command, "install", enrolled.state / "none", status=1)
    assert "does not answer this box's latest request" in enrolled.install("tokens", earlier, status=1)
    assert contents(enrolled.state) == before
    assert enrolled.install("tokens", texts["tokens"]).startswith("10 new")
    assert "waiting for no grant" in enrolled.install("tokens", earlier, status=1)


def test_a_grant_installs_again_though_the_key_that_opened_it_is_gone(enrolled):
    grant = enrolled.grant()
    key = load_document(str(enrolled.state / "token-request"), "token-request", dict)["key"]
    enrolled.install("tokens", grant)
    assert not any(key in data for data in contents(enrolled.state).values())
    assert enrolled.install("tokens", grant, "folded by mail").startswith("0 new tokens, the last good until")
    later = enrolled.grant(12)
    assert enrolled.install("tokens", grant).startswith("0 new")
    assert enrolled.install("tokens", later).startswith("2 new")


@pytest.mark.parametrize("same_key", [False, True])
def test_a_grant_for_an_earlier_enrolment_is_refused(depot, same_key):
    request = depot.run("enrol", "request")
    first = credential_for(depot.pki, request).text()
    depot.install("enrol", first)
    grant = depot.grant()
    depot.install("enrol", first)
    assert (depot.state / "token-request").exists()
    depot.install("enrol", credential_for(depot.pki, request).text() if same_key else depot.credential())
    assert "waiting for no grant" in depot.install("tokens", grant, status=1)
    assert depot.install("tokens", depot.grant()).startswith("10 new")


def test_a_crash_at_any_step_of_installing_a_grant_is_mended_by_installing_again(enrolled):
    grant = enrolled.grant(100)
    enrolled.file.write_text(grant)
    for _ in after_each_crash(enrolled.state, lambda: enrolled.run("tokens", "install", enrolled.file)):
        enrolled.install("tokens", grant)
        assert enrolled.install("tokens", enrolled.grant(100)).startswith("0 new tokens")
        enrolled.file.write_text(grant)


def test_the_cas_refusal_comes_with_its_cure(enrolled):
    line = enrolled.install("tokens", enrolled.grant(refusal=Reason.EC_BLACKLISTED), status=1)
    assert line.endswith("(ec_blacklisted): ask its operator to enrol this box again")


def test_a_carried_grant_that_is_short_says_by_how_much(enrolled):
    assert "short" not in enrolled.install("tokens", enrolled.grant(10))
    sealed = find_armoured("token-request", enrolled.run("tokens", "request", "--windows", 200), bytes)
    line = enrolled.install(
        "tokens", armour("grant", cbor.encode({"parts": grant_for(enrolled.pki, sealed)[:2]}))
    )
    assert "180 short of the 200 windows asked for, since the CA gives none beyond its horizon" in line


def test_a_box_that_is_full_says_so(real, depot, monkeypatch):
    for module in (tokens, wallet):
        monkeypatch.setattr(module, "MAX_TOKENS", 20)
    ca = real.backend()
    online = ("online", "--ca", ca.url, "--pin", ca.pin)
    depot.run("enrol", *online, "--code", CODE)
    line = depot.run("tokens", *online, "--windows", 25)
    assert line.endswith("5 short of the 25 windows asked for, since a box holds at most 20")


def test_the_cas_refusal_reaches_the_daemon_and_the_doctor_until_a_grant_or_a_new_enrolment(real, depot):
    ca, obu = real.backend(), real.obu()
    depot.config, online = obu.config, ("online", "--ca", ca.url, "--pin", ca.pin)
    real.rsu().start()
    obu.start().wait_until("a PC", lambda status: status["ready"])

    def ask(refusal):
        ca.token_refusal = refusal
        depot.run("tokens", *online, "--windows", 5, status=int(bool(refusal)))
        return obu.client.status()["ready"]

    def doctor_says_revoked():
        return any(each.check == "revocation" and not each.ok for each in examine(str(obu.config), None))

    assert [ask(Reason.EC_BLACKLISTED), ask(None), ask(Reason.EC_BLACKLISTED)] == [False, True, False]
    obu.stop(kill=True)
    assert doctor_says_revoked()
    status = obu.start().client.status()
    assert (status["ready"], status["state"], status["revoked_by"]) == (False, "revoked", "ca")
    with pytest.raises(Refused, match="pc_revoked"):
        obu.client.send(b"hello")
    assert list(obu.client.stream(0x20, timeout=0.3)) == []
    obu.stop()
    depot.run("enrol", *online, "--code", CODE)
    assert not doctor_says_revoked()
    assert not list(real.folder.rglob("revoked-by"))


@pytest.mark.parametrize("error", [-50 * 365 * DAY, 400 * DAY, 2**32])
def test_a_wrong_clock_is_named_before_a_request_is_carried_anywhere(enrolled, monkeypatch, error):
    monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: enrolled.pki.now + error))
    assert "clock" in enrolled.run("tokens", "request", status=1)


def test_enrolment_and_tokens_over_the_network(real, depot):
    ca = real.backend()
    online = ("online", "--ca", ca.url, "--pin", ca.pin)
    assert "run `tvss enrol`" in depot.run("tokens", *online, status=1)
    assert depot.run("enrol", *online, "--code", "guess", status=1).endswith("401: no such code")
    assert depot.run("enrol", *online, "--code", f" {CODE}\n").startswith("enrolled as obu")
    assert depot.run("tokens", *online, "--windows", 25).startswith("25 new tokens")


@pytest.mark.parametrize("answer", [200, 403])
def test_the_boxs_proxy_is_tried_first_and_one_that_refuses_the_ca_is_gone_round(real, depot, answer):
    ca = real.backend()
    port = int(ca.url.rpartition(":")[2]) if answer == 200 else None
    proxy = real.enter_context(Middlebox(port, b"HTTP/1.1 %d X\r\n\r\n" % answer))
    with depot.config.open("a") as config:
        config.write("config rsu\n option backend_proxy http://{}:{}\n".format(*proxy.address))
    online = ("online", "--ca", ca.url, "--pin", ca.pin)
    assert depot.run("enrol", *online, "--code", CODE).startswith("enrolled as obu")
    assert depot.run("tokens", *online, "--windows", 5).startswith("5 new tokens")
    assert [request[:8] for request in proxy.requests] == [b"CONNECT "] * 2


def test_a_code_is_not_spent_when_the_credential_could_not_be_installed(real, depot):
    ca, obu = real.backend(), real.obu().start()
    depot.config, online = obu.config, ("online", "--ca", ca.url, "--pin", ca.pin, "--code", CODE)
    assert "stop it, install the credential" in depot.run("enrol", *online, status=1)
    obu.stop()
    (real.folder / "obu" / "identity").write_bytes(b"")
    assert "identity is damaged" in depot.run("enrol", *online, status=1)
    assert ca.calls == []


def test_a_running_daemon_takes_up_installed_tokens_at_once(real, depot):
    obu = real.obu(wallet=real.pki.enrol_vehicle(0)).start()
    depot.config = obu.config
    depot.install("tokens", depot.grant())
    assert obu.client.status()["tokens"] == 10
