"""A vehicle's EC renews itself: the real CA, with the real `tvss tokens` and the real state machine."""

from types import SimpleNamespace

import pytest

from support.air import Air, body_of
from support.faults import contents
from support.servers import DAY, Rsu, Vehicle, new_key, sqlite_only
from tvss.cli import tokens as tokens_command
from tvss.cli.main import main
from tvss.daemon.obu_storage import ObuStorage
from tvss.errors import Reason
from tvss.events import IdentityChanged, TokensWanted
from tvss.host.log import Log
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.pki import tokengen
from tvss.pki.certificates import EnrolmentCertificate
from tvss.pki.layout import split
from tvss.pki.token import TOKEN_SIZE, HeldToken
from tvss.rsu import machine
from tvss.storage.identity import load_obu_identity
from tvss.wire import backhaul
from tvss.wire.frames import Kind
from tvss_ca.service import enrolments
from tvss_server import ca_api
from tvss_server.client import Client

pytestmark = sqlite_only

LIFE = 8 * DAY


@pytest.fixture(autouse=True)
def _short_lives(world):
    world.ca.run("configure", "--vehicle-validity", "8d")


def listed_expiry(world):
    [expires] = [row.expires for row in world.ca.rows(enrolments) if row.role == "vehicle"]
    return expires


def offered(world, van):
    request, reply_key = van.ask()
    parts = Client(world.ca.url, world.ca.pin).call(ca_api.DEPOT, {"request": request})["parts"]
    first = tokengen.read_slice(reply_key, parts[0])
    return first if isinstance(first, Reason) else first.certificate


def test_from_half_its_life_each_grant_offers_an_ec_and_the_record_moves_once_that_is_used(world):
    van, born = Vehicle(world), world.now
    old = van.certificate
    world.now += LIFE / 2 - 1
    assert offered(world, van) is None
    world.now += 1
    assert offered(world, van)  # and this grant is lost
    new = offered(world, van)
    new.verify(van.anchor, world.now)
    assert (new.public, new.number, new.not_after) == (old.public, old.number, world.now + LIFE)
    assert listed_expiry(world) == born + LIFE
    world.now = born + LIFE
    assert offered(world, van) is Reason.EC_EXPIRED
    van.certificate = new
    assert van.depot()
    assert listed_expiry(world) == new.not_after
    van.certificate = old  # a backup is restored
    assert offered(world, van).not_after == world.now + LIFE


def test_a_blacklisted_vehicle_never_renews_even_with_an_ec_that_was_offered_before(world):
    van = Vehicle(world)
    world.now += LIFE / 2
    new, expires = offered(world, van), listed_expiry(world)
    world.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
    assert offered(world, van) is Reason.EC_BLACKLISTED
    van.certificate = new
    assert (offered(world, van), listed_expiry(world)) == (Reason.EC_BLACKLISTED, expires)


def test_a_vehicle_cannot_renew_itself_or_take_anothers_number(world):
    van = Vehicle(world)
    held, authority = van.certificate, world.ca.core.reload_keys()
    body = EnrolmentCertificate.LAYOUT.pack(1, 0, held.public, held.not_before, 2**32 - 1, held.number)
    van.certificate = EnrolmentCertificate(body + held.raw[-64:])
    assert offered(world, van) is Reason.EC_INVALID
    van.key = new_key()
    van.certificate = authority.certify_vehicle(van.key.public, held.not_before, 2**32 - 1, held.number)
    assert (offered(world, van), listed_expiry(world)) == (Reason.EC_INVALID, held.not_after)


def test_to_a_box_that_knows_nothing_of_renewal_the_ec_is_a_token_that_is_past(world):
    van = Vehicle(world)
    world.now += LIFE / 2
    request, reply_key = van.ask(windows=3)
    [part] = Client(world.ca.url, world.ca.pin).call(ca_api.DEPOT, {"request": request})["parts"]
    windows = [HeldToken(raw).window for raw in split(reply_key.open(part)[1:], TOKEN_SIZE)]
    assert windows == [0, van.window, van.window + 1, van.window + 2]


class Box:
    """An enrolled OBU's folder, with `tvss tokens` on the world's clock."""

    def __init__(self, world, monkeypatch, capsys):
        self.world, self.state, self._capsys = world, world.path / "van", capsys
        world.enrol(self.state)
        self.config = world.path / "van.conf"
        self.config.write_text(
            "config main\n option role obu\n option state_dir van\n option control_socket s\n"
        )
        client = Client(world.ca.url, world.ca.pin)
        monkeypatch.setattr(tokens_command, "time", SimpleNamespace(time=lambda: world.now))
        monkeypatch.setattr(
            tokens_command, "call_ca", lambda args, settings, path, document: client.call(path, document)
        )

    def tokens(self, *words):
        assert main(["tokens", *map(str, words), "--config", str(self.config)]) == 0
        return self._capsys.readouterr().out

    def online(self, windows=10):
        return self.tokens("online", "--ca", "", "--pin", "", "--windows", windows)

    def by_files(self):
        grant = self.world.ca.output("tokens", "-", stdin=self.tokens("request", "--windows", 10))
        (self.world.path / "grant").write_text(grant)
        return self.tokens("install", self.world.path / "grant")

    def boot(self):
        obu = Obu(Wallet(*self.identity), ObuOptions(token_stock=100))
        return obu, ObuStorage(obu.wallet, obu.reports, str(self.state), Log("obu"))

    @property
    def identity(self):
        return load_obu_identity(str(self.state))


@pytest.fixture
def box(world, monkeypatch, capsys):
    return Box(world, monkeypatch, capsys)


@pytest.mark.parametrize("way", ["online", "by_files"])
def test_an_ec_renews_at_a_depot_and_the_token_files_stay_as_they_are(world, box, way):
    box.online(windows=500)
    world.now += LIFE / 2
    before = contents(box.state / "tokens")
    assert "the EC is renewed until" in getattr(box, way)()
    assert box.identity.certificate.not_after == world.now + LIFE
    assert (listed_expiry(world) == world.now + LIFE) == (way == "online")
    assert contents(box.state / "tokens") == before
    assert len(box.boot()[0].wallet.tokens) == 500


def test_the_depot_and_a_running_daemon_undo_none_of_each_others_work(world, box, monkeypatch):
    obu, storage = box.boot()
    world.now += LIFE / 2

    def erase():
        obu.wallet.erase_before(obu.wallet.ratchet.window + 1)
        storage.handle(IdentityChanged())
        storage.tend()

    call_ca, first = tokens_command.call_ca, obu.wallet.ratchet.window
    monkeypatch.setattr(tokens_command, "call_ca", lambda *call: erase() or call_ca(*call))
    box.online()  # each of its two calls comes after it has read the identity
    assert (box.identity.ratchet.window, box.identity.certificate.not_after) == (first + 2, world.now + LIFE)


def test_a_running_daemon_takes_up_an_ec_from_the_depot(world, box):
    obu, storage = box.boot()
    world.now += LIFE / 2
    box.online()
    storage.reload_tokens()
    assert obu.status(world.now)["certificate_expires"] == world.now + LIFE


def pass_rsu(world, obu, storage, carrier):
    rsu = machine.Rsu(carrier.anchor, carrier.certificate, carrier.key)
    rsu.online = True
    obu.set_position(carrier.certificate.position)
    air = Air(rsu, obu, now=world.now)

    def handle(station, event):
        if isinstance(event, TokensWanted):
            [parts] = carrier.call(backhaul.TOKENS, {"requests": [event.request]})["grants"]
            rsu.relay.deliver(event.request, parts)
        elif station is obu:
            storage.handle(event)

    air.on_event = handle
    air.run(2)
    storage.tend()
    return [len(body_of(wsm)) for wsm in air.frames(Kind.TOKEN_PART)]


def test_over_the_air_a_renewal_looks_like_any_other_grant(world, box):
    carrier, (obu, storage) = Rsu(world), box.boot()
    plain = pass_rsu(world, obu, storage, carrier)
    world.now += LIFE / 2
    assert pass_rsu(world, obu, storage, carrier)[:10] == plain
    assert box.identity.certificate.not_after == listed_expiry(world) == world.now + LIFE


def test_a_vehicle_that_lacks_no_token_still_renews_in_time(world, box):
    box.online(windows=800)
    carrier, (obu, storage), born = Rsu(world), box.boot(), world.now
    world.now += LIFE * 0.7
    assert pass_rsu(world, obu, storage, carrier) == []
    world.now = born + LIFE * 3 // 4 + 900
    assert len(pass_rsu(world, obu, storage, carrier)) == 10
    assert box.identity.certificate.not_after == world.now + LIFE
