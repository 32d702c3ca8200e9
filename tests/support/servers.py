"""Fixtures for the two servers, and stand-ins for the boxes that call them.

`world` is a `tvss_lab.harness.world.World`. The stand-ins work against real `Servers` too.
"""

import copy
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

import pytest

from tvss import __version__
from tvss.errors import Reason
from tvss.pki import blank, chain, tokengen
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.message import MESSAGE_CONTEXT, sign_message
from tvss.pki.pseudonym import Pseudonym, sign_pc
from tvss.pki.ratchet import Ratchet
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.report import REPORT_CONTEXT, report_payload
from tvss.pki.sealed_record import SealedRecord
from tvss.pki.sealing import SealingKey
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.pki.stock import Delivery, Order
from tvss.revocation.pcrl import Pcrl, pcrl_digest
from tvss.revocation.tbl import TBL_ENTRY, TblDelta
from tvss.wire import backhaul, cbor
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.postgres import Postgres
from tvss_lab.harness.world import World
from tvss_server import ca_api
from tvss_server.client import Client, Rejected

CHICAGO, EVANSTON, DENVER, MIAMI = (41.88, -87.63), (42.05, -87.69), (39.74, -104.99), (25.76, -80.19)
WINDOW = 900
DAY = 86_400

_serial = count()
_postgres = []


def new_key():
    return SigningKey(os.urandom(32))


def status_of(call, *arguments):
    with pytest.raises(Rejected) as rejection:
        call(*arguments)
    return rejection.value.status


def eventually(condition):
    return wait_for("it to happen", condition, pause=0.05)


class Box:
    def __init__(self, servers, role, name, *options):
        self.servers, self.key = servers, new_key()
        self.name = name or f"{role} {next(_serial)}"
        self.request = EnrolmentRequest.make(role, self.key)
        signed = servers.ca.run("sign", self.name, "-", *options, stdin=self.request)
        self.certificate, self.anchor = Credential.read(signed["credential"])

    @property
    def window(self):
        return self.anchor.window(self.servers.now)


class Vehicle(Box):
    def __init__(self, servers, name=None, *options):
        super().__init__(servers, "obu", name, *options)
        self.ratchet = Ratchet(self.window, os.urandom(32))
        self.tokens = {}

    def ask(self, first=None, windows=40, lapses_in=60):
        window_range = tokengen.WindowRange(
            self.window if first is None else first, windows, int(self.servers.now) + lapses_in
        )
        fresh = SealingKey(os.urandom(32))
        return tokengen.make_request(self.anchor.newest, self.certificate, self.key, window_range, fresh)

    def take(self, reply_key, parts):
        """The windows granted, or the reason for none."""
        opened = [tokengen.read_slice(reply_key, part) for part in parts]
        if isinstance(opened[0], Reason):
            return opened[0]
        tokens = {token.window: token for part in opened for token in part.tokens}
        self.tokens.update(tokens)
        return list(tokens)

    def depot(self, *window_range, **options):
        request, reply_key = self.ask(*window_range, **options)
        client = Client(self.servers.ca.url, self.servers.ca.pin)
        return self.take(reply_key, client.call(ca_api.DEPOT, {"request": request})["parts"])

    def token(self, window):
        if window not in self.tokens:
            self.depot()
        return self.tokens[window].unfold()

    def spend(self, rsu, ahead=0, as_clone=False):
        """A redemption, which the RSU has not uploaded yet."""
        window, now = self.window + ahead, int(self.servers.now)
        token, holder = self.token(window)
        ratchet = Ratchet(window, os.urandom(32)) if as_clone else self.ratchet.at(window)
        public, nonce = ratchet.pc_key(token.id).public, ratchet.pc_nonce(token.id)
        claim = Claim.make(token, holder, public, nonce, rsu.certificate, now)
        reach = blank.BLANK_REACH if rsu.records == "blanks" and ahead <= 2 else ahead + 1
        return Redemption(now, reach, rsu.certificate, claim)

    def sign(self, rsu, redemption, payload=b"brake!", context=MESSAGE_CONTEXT):
        claim = redemption.claim
        key = self.ratchet.at(claim.token.window).pc_key(claim.token.id)
        return rsu.message(key, claim.pc_id, payload, context)

    def report(self, rsu, evidence, note="it lies"):
        return self.sign(rsu, self.spend(rsu), report_payload(evidence, note), REPORT_CONTEXT)


class Rsu(Box):
    """`records` is as the RSU's option. The fixture `records` sets it for all."""

    records, opening_keys = "clear", None

    def __init__(self, servers, place=CHICAGO, name=None, *options, records=None):
        self.records = records or self.records
        site = ("--latitude", place[0], "--longitude", place[1])
        super().__init__(servers, "rsu", name, *site, *options)
        self.number = self.certificate.number
        self.sequence, self.tbl, self.raw_pcrl = 0, [], None
        self.use(servers.backend)

    def use(self, backend):
        self.client = Client(backend.url, backend.pin, timeout=90)

    def call(self, path, document):
        body = cbor.encode(document)
        return self.client.post(
            path, body, backhaul.authorization(self.key, self.certificate, path, body, self.servers.now)
        )

    def upload(self, *records):
        """Redemptions, sealed ones, or the bytes of whole records."""
        path = backhaul.RECORDS if self.records == "clear" else backhaul.SEALED
        return self.call(path, {"records": list(map(self._as_record, records))})

    def _as_record(self, record):
        if isinstance(record, Redemption):
            if self.records == "clear":
                return backhaul.REDEMPTION_RECORD + record.raw
            record = self.seal(record)
        return record if isinstance(record, bytes) else backhaul.SEALED_RECORD + record.raw

    def upload_report(self, report):
        return self.upload(backhaul.REPORT_RECORD + report)

    def order(self, blanks=0, epochs_ahead=0):
        """A sealed order for stock, and the key that opens its reply."""
        epoch = self.anchor.epoch(self.window) + epochs_ahead
        order = Order(self.certificate, epoch, blanks, int(self.servers.now))
        return order.seal(self.anchor.newest, self.key, SealingKey(os.urandom(32)))

    def stock(self, blanks=0, epochs_ahead=0):
        request, reply_key = self.order(blanks, epochs_ahead)
        return Delivery.open(reply_key, self.call(backhaul.STOCK, {"request": request})["reply"])

    def seal(self, redemption):
        self.opening_keys = self.opening_keys or self.stock().keys
        return SealedRecord.seal(
            redemption, self.opening_keys.key_for(self.anchor.epoch(redemption.claim.token.window))
        )

    def poll(self, wait=0, **more):
        digest = pcrl_digest(self.raw_pcrl) if self.raw_pcrl else b""
        held = {"tbl": self.sequence, "pcrl": digest, "ca_keys": len(self.anchor.keys), "wait": wait}
        answer = self.call(backhaul.LISTS, held | more)
        for raw in answer["ca_keys"]:
            self.anchor.learn(raw)
        delta = TblDelta.read(answer["tbl"], self.anchor, self.servers.now)
        assert delta.after == self.sequence
        self.sequence = delta.through
        self.tbl += TBL_ENTRY.iter_unpack(delta.entries)
        self.raw_pcrl = answer["pcrl"] or self.raw_pcrl
        return self.poll() if delta.more else answer

    def report_health(self, **fields):
        """A poll of an RSU of this release, which is well but for `fields`."""
        well = {
            "release": __version__,
            "uptime": 3600,
            "spool": 0,
            "load": 3,
            "last_pc": int(self.servers.now),
        }
        return self.poll(health=well | fields)

    @contextmanager
    def held_poll(self):
        """A poll that the backend of a `World` holds through the block, and then answers."""
        book = self.servers.backend.core.contacts
        arrived, note_health = threading.Event(), book.note_health
        with (
            patch.object(book, "note_health", lambda *note: (note_health(*note), arrived.set())),
            ThreadPoolExecutor() as threads,
        ):
            poll = threads.submit(self.poll, 1)
            arrived.wait()
            yield
        poll.result()

    def replacement(self):
        """A new box at the same pole."""
        new = copy.copy(self)
        new.key = new_key()
        request = EnrolmentRequest.make("rsu", new.key)
        signed = self.servers.ca.run("replace", self.name, "-", "--reason", "lightning", stdin=request)
        new.certificate, new.number = Credential.read(signed["credential"]).certificate, signed["number"]
        return new

    def renew(self):
        answer = self.call(backhaul.RENEW, {})
        for raw in answer["ca_keys"]:
            self.anchor.learn(raw)
        self.certificate = RsuCertificate(answer["certificate"])

    def pcrl(self):
        self.poll()
        return Pcrl.read(self.raw_pcrl, self.anchor, self.servers.now) if self.raw_pcrl else Pcrl(0, {}, {})

    def listed(self):
        return {pc_id for ids in self.pcrl().pcs.values() for pc_id in ids}

    def refuses(self, vehicle, ahead=0):
        self.poll()
        token, _ = vehicle.token(self.window + ahead)
        return any(
            start <= token.window <= until
            and chain.token_id(chain.advance(pair, token.window - start)) == token.id
            for start, until, pair in self.tbl
        )

    def message(self, key, pc_id, payload=b"brake!", context=MESSAGE_CONTEXT):
        """A message under a PC of this RSU's making, whether or not a token bought it."""
        issuer, signer, reach = self.certificate, self.key, 1
        if self.records == "blanks":
            (issuer, signer), reach = blank.unfold(*self.stock(1).blanks), blank.BLANK_REACH
        signature = sign_pc(signer, issuer, pc_id, key.public, self.window, reach)
        pseudonym = Pseudonym(pc_id, key.public, self.window, reach, signature, issuer)
        return sign_message(key, pseudonym, payload, self.servers.now, context)


def entries_of(*redemptions):
    return {redemption.claim.list_entry for redemption in redemptions}


@pytest.fixture(scope="session")
def postgres(request):
    """One for each pytest process, however many directories import this fixture."""
    if not _postgres:
        _postgres.append(Postgres(durable=False).__enter__())
        request.config.add_cleanup(_postgres[0].__exit__)
    return _postgres[0]


@pytest.fixture(params=["sqlite", "postgresql"])
def database_option(request):
    """Gives the words that put a server on a new database of this kind."""
    if request.param == "sqlite":
        return tuple
    server = request.getfixturevalue("postgres")
    return lambda: ("--database", server.new_database())


@pytest.fixture
def empty_world(tmp_path, database_option):
    with World(tmp_path, database_option) as world:
        world.now += 60  # clear of the skew that is allowed at a window's edge
        yield world


@pytest.fixture
def world(empty_world):
    return empty_world.set_up()


@pytest.fixture(params=["clear", "sealed", "blanks"])
def records(request, monkeypatch):
    """Runs a test with its RSUs in each mode."""
    monkeypatch.setattr(Rsu, "records", request.param)
    return request.param


sqlite_only = pytest.mark.parametrize("database_option", ["sqlite"], indirect=True)
