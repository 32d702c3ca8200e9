"""Fixtures for the two servers, and stand-ins for the boxes that call them.

`world` runs the real commands and routes in this process, on a clock that the test moves, with the
backend's jobs run by `settle`. For real processes there is `tvss_lab.harness.servers.Servers`.
"""

import io
import json
import os
import time
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from itertools import count

import pytest
from anyio.from_thread import start_blocking_portal

import tvss_backend.__main__
import tvss_backend.api
import tvss_ca.__main__
import tvss_ca.api
from tvss.errors import Reason, TvssError
from tvss.pki import chain, tokengen
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.message import MESSAGE_CONTEXT, sign_message
from tvss.pki.pcrl import Pcrl, pcrl_digest
from tvss.pki.pseudonym import Pseudonym, sign_pc
from tvss.pki.ratchet import Ratchet
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.report import REPORT_CONTEXT, report_payload
from tvss.pki.sealing import SealingKey
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.pki.tbl import TBL_ENTRY, TblDelta
from tvss.wire import backhaul, cbor
from tvss_backend import cases, retention, tbl
from tvss_backend import service as backend_service
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink
from tvss_ca import service as ca_service
from tvss_ca.ca import Ca
from tvss_lab.harness.postgres import Postgres
from tvss_server import ca_api, schema
from tvss_server.client import Client, Rejected
from tvss_server.database import Database
from tvss_server.errors import Unavailable
from tvss_server.home import Home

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


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


class Box:
    def __init__(self, servers, role, name, *options):
        self.servers, self.key = servers, new_key()
        self.name = name or f"{role} {next(_serial)}"
        self.request = EnrolmentRequest.make(role, self.key)
        signed = servers.ca.run("sign", self.name, "-", *options, stdin=self.request)
        self.certificate, self.anchor = Credential.read(signed["credential"])

    @property
    def window(self):
        return self.anchor.window(time.time())


class Vehicle(Box):
    def __init__(self, servers, name=None, *options):
        super().__init__(servers, "obu", name, *options)
        self.ratchet = Ratchet(self.window, os.urandom(32))
        self.tokens = {}

    def ask(self, first=None, windows=40, lapses_in=60):
        window_range = tokengen.WindowRange(
            self.window if first is None else first, windows, int(time.time()) + lapses_in
        )
        fresh = SealingKey(os.urandom(32))
        return tokengen.make_request(self.anchor.newest, self.certificate, self.key, window_range, fresh)

    def take(self, reply_key, parts):
        """The windows granted, or the reason for none."""
        opened = [tokengen.open_part(reply_key, part) for part in parts]
        if isinstance(opened[0], Reason):
            return opened[0]
        tokens = {token.window: token for part in opened for token in part}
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
        window, now = self.window + ahead, int(time.time())
        token, holder = self.token(window)
        ratchet = Ratchet(window, os.urandom(32)) if as_clone else self.ratchet.at(window)
        public, nonce = ratchet.pc_key(token.id).public, ratchet.pc_nonce(token.id)
        claim = Claim.make(token, holder, public, nonce, rsu.certificate, now)
        return Redemption(now, ahead + 1, rsu.certificate, claim)

    def sign(self, rsu, redemption, payload=b"brake!", context=MESSAGE_CONTEXT):
        claim = redemption.claim
        key = self.ratchet.at(claim.token.window).pc_key(claim.token.id)
        return rsu.message(key, claim.pc_id, payload, context)

    def report(self, rsu, evidence, note="it lies"):
        return self.sign(rsu, self.spend(rsu), report_payload(evidence, note), REPORT_CONTEXT)


class Rsu(Box):
    def __init__(self, servers, place=CHICAGO, name=None, *options):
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
            path, body, backhaul.authorization(self.key, self.certificate, path, body, time.time())
        )

    def upload(self, *records):
        """Redemptions, or the bytes of whole records."""
        raw = [r if isinstance(r, bytes) else backhaul.REDEMPTION_RECORD + r.raw for r in records]
        return self.call(backhaul.RECORDS, {"records": raw})

    def upload_report(self, report):
        return self.upload(backhaul.REPORT_RECORD + report)

    def poll(self, wait=0):
        digest = pcrl_digest(self.raw_pcrl) if self.raw_pcrl else b""
        held = {"tbl": self.sequence, "pcrl": digest, "ca_keys": len(self.anchor.keys), "wait": wait}
        answer = self.call(backhaul.LISTS, held)
        for raw in answer["ca_keys"]:
            self.anchor.learn(raw)
        delta = TblDelta.read(answer["tbl"], self.anchor, time.time())
        assert delta.after == self.sequence
        self.sequence = delta.through
        self.tbl += TBL_ENTRY.iter_unpack(delta.entries)
        self.raw_pcrl = answer["pcrl"] or self.raw_pcrl
        return self.poll() if delta.more else answer

    def renew(self):
        answer = self.call(backhaul.RENEW, {})
        for raw in answer["ca_keys"]:
            self.anchor.learn(raw)
        self.certificate = RsuCertificate(answer["certificate"])

    def pcrl(self):
        self.poll()
        return Pcrl.read(self.raw_pcrl, self.anchor, time.time()) if self.raw_pcrl else Pcrl(0, {}, {})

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
        signature = sign_pc(self.key, self.certificate, pc_id, key.public, self.window, 1)
        pseudonym = Pseudonym(pc_id, key.public, self.window, 1, signature, self.certificate)
        return sign_message(key, pseudonym, payload, time.time(), context)


def entries_of(*redemptions):
    return {redemption.claim.list_entry for redemption in redemptions}


class LocalServer:
    def __init__(self, world, main, service):
        self.world, self.main, self.service = world, main, service
        self.directory = world.path / service.program
        self.url, self.pin, self.app = f"https://{service.program}.invalid", "0" * 64, None

    def output(self, *words, stdin=""):
        out, err = io.StringIO(), io.StringIO()
        with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
            patch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
            opened = len(self.world.databases)
            status = self.main([*map(str, words), "--dir", str(self.directory)])
        for database in self.world.databases[opened:]:
            database.close()
        if status:
            raise TvssError(err.getvalue().strip())
        return out.getvalue()

    def run(self, *words, stdin=""):
        return json.loads(self.output(*words, "--json", stdin=stdin))

    @property
    def home(self):
        return Home(self.service, self.directory)

    def backup(self):
        return self.run("backup", self.world.path / f"backup{next(_serial)}")["backup"]

    def restore(self, backup):
        self.directory = self.world.path / f"restored{next(_serial)}"
        self.run("restore", backup, *self.world.database_option())
        self.start()

    def rows(self, table):
        with self.core.database.read() as connection:
            return connection.execute(table.select()).all()

    def everything_stored(self):
        """Every value in the database, as bytes."""
        values = [
            value for table in schema.all_tables(self.service) for row in self.rows(table) for value in row
        ]
        return b"|".join(value if isinstance(value, bytes) else str(value).encode() for value in values)


class LocalCa(LocalServer):
    def start(self):
        self.core = Ca(self.home)
        self.app = tvss_ca.api.Api(self.core).application()


class LocalBackend(LocalServer):
    def start(self):
        self.core = Backend(self.home)
        self.link = CaLink(self.core)
        self.app = tvss_backend.api.Api(self.core, self.link).application()


class World:
    def __init__(self, path, database_option, stack):
        self.path, self.database_option = path, database_option
        self.now = float(int(time.time()) // WINDOW * WINDOW + 60)
        self.databases, self.sent = [], []
        self.ca = LocalCa(self, tvss_ca.__main__.main, ca_service.SERVICE)
        self.backend = LocalBackend(self, tvss_backend.__main__.main, backend_service.SERVICE)
        self._portal = stack.enter_context(start_blocking_portal())
        patch, open_database = stack.enter_context(pytest.MonkeyPatch.context()), Database.__init__

        def tracked(database, url):
            open_database(database, url)
            self.databases.append(database)
            stack.callback(database.close)

        patch.setattr(Database, "__init__", tracked)
        patch.setattr(time, "time", lambda: self.now)
        patch.setattr(Client, "request", lambda client, *call: self.request(client.url, *call))

    def set_up(self):
        self.ca.run("init", *self.database_option())
        self.ca.start()
        code = self.ca.run("invite", "backend", "north")["code"]
        self.backend.run(
            "init", "--ca", self.ca.url, "--pin", self.ca.pin, "--code", code, *self.database_option()
        )
        self.backend.start()
        return self

    def request(self, url, method, path, body, headers):
        app = {server.url: server.app for server in (self.ca, self.backend)}[url]
        if app is None:
            raise Unavailable(f"cannot reach {url}")
        self.sent.append((url, body or b""))
        answer = []
        scope = {"type": "http", "method": method, "path": path, "query_string": b""}
        scope["headers"] = [(name.lower().encode(), value.encode()) for name, value in headers.items()]

        async def receive():
            return {"type": "http.request", "body": body or b""}

        async def send(message):
            answer.append(message)

        self._portal.call(app, scope, receive, send)
        return answer[0]["status"], answer[1]["body"]

    def settle(self):
        """Runs the backend's jobs until they have nothing left to do."""
        core = self.backend.core
        cases.resume_waiting(core)
        while self.ca.app and self.backend.link.step():
            pass
        while tbl.watch(core) or retention.purge(core):
            pass

    def revoked_names(self):
        return {row["name"] for row in self.ca.run("list", "vehicles", "--revoked")["vehicles"]}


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
    with ExitStack() as stack:
        yield World(tmp_path, database_option, stack)


@pytest.fixture
def world(empty_world):
    return empty_world.set_up()


sqlite_only = pytest.mark.parametrize("database_option", ["sqlite"], indirect=True)
