"""A live RSU and OBU, played a script by someone who holds every key but theirs.

A script is steps, each a move's number, a two-byte length and that many bytes. The moves sign and seal
those bytes, so that they reach the parsers and the logic behind each signature and seal. So RSUs
may withhold, the backend may list anything, and the clock may creep or jump. `check` says what must hold.
"""

import itertools
from contextlib import ExitStack, suppress
from functools import cached_property
from struct import Struct
from tempfile import TemporaryDirectory

from support.air import START, north
from support.cast import Cast
from support.rogue import chained_rsus
from support.vectors import FRAMES
from tvss.backhaul.lists import ListSync
from tvss.component import Moment
from tvss.errors import Refused
from tvss.host.log import Log
from tvss.obu.machine import Obu, ObuOptions
from tvss.pki import tokengen
from tvss.pki.anchor import CA_KEY_CONTEXT
from tvss.pki.crypto import label
from tvss.pki.message import MESSAGE_CONTEXT, RSU_MESSAGE_CONTEXT, RSU_MESSAGE_TAG
from tvss.pki.pseudonym import sign_pc
from tvss.pki.redemption import TIME, Redemption, clone_evidence
from tvss.pki.report import REPORT_CONTEXT, report_payload
from tvss.pki.sealing import tag_of
from tvss.revocation.coding import CodedList
from tvss.revocation.pcrl import MAX_RSUS, Pcrl, SignedLists
from tvss.revocation.revoked_backends import NOTICE_CONTEXT, backend_id
from tvss.revocation.tbl import TBL_ENTRY, TblDelta
from tvss.rsu.machine import RsuOptions
from tvss.storage.rsu_store import RsuStore
from tvss.testpki.pki import TEST_PLACE
from tvss.wire import cbor, exchange, frames, wsmp
from tvss.wire.frames import Beacon, Kind, ReportFragment, TokenSlice, frame, key_hint

MAX_STEPS = 24
OPTIONS = ObuOptions(token_stock=8)
_STEP = Struct(">BH")
PLACES = (TEST_PLACE, north(1500), north(60_000), north(700))


def _number(data, size):
    return int.from_bytes(data[:size], "big", signed=True)


class Scene:
    def __init__(self):
        cast = self.cast = Cast()
        self.now = self.up = START
        self.rsu = cast.pki.rsu(options=RsuOptions(max_look_ahead=2))
        self.rsu.inbox.listening = self.rsu.online = True
        self.obu = cast.pki.obu(options=OPTIONS, tokens=3)
        self.stolen = [cast.pki.enrol_rsu(place) for place in PLACES]
        self.place = self.notes = 0
        self.in_range = False  # of the honest RSU
        self.sealing = cast.sealing_key()
        self.terms = bytes(12) + b"\0\2\0\3"
        self.beacon = None  # the honest RSU's
        self.request = self.token_request = self.report = None  # the OBU's last
        self.redemptions = []  # all that the OBU has signed for a stolen RSU
        self.signers = {}  # for each report, the PC keys that a stolen RSU has seen it under
        self.grant_sizes = set()
        self.events = []
        self.cleanup = ExitStack()
        self.turn()

    def send(self, wsm):
        self.rsu.receive(wsm, self.now, self.up)
        self.obu.receive(wsm, self.now, self.up)

    def _pass(self, seconds):
        self.now, self.up = self.now + seconds, self.up + max(0, seconds)

    def turn(self):
        for station, other in ((self.rsu, self.obu), (self.obu, self.rsu)):
            for wsm in station.frames_to_send(self.now, self.up):
                assert len(wsm) <= wsmp.MAX_WSM
                self._overhear(*frames.open_frame(wsm))
                if self.in_range:
                    other.receive(wsm, self.now, self.up)
            self.events += station.take_events()
            assert station.next_timer() >= self.up

    def _overhear(self, kind, body):
        if kind == Kind.BEACON:
            self.beacon = Beacon.parse(body)
        elif kind == Kind.TOKEN_REQUEST:
            sealed = frames.TokenRequest.parse(body).sealed
            with suppress(Refused):  # the script may have given the OBU a newer CA key
                opened = tokengen.open_request(self.cast.authority.sealing_keys, sealed)
                self.token_request = (tokengen.request_tag(sealed), opened.reply_key)
                self.grant_sizes.add(opened.window_range.windows)
        elif kind == Kind.REPORT and body[:4] == key_hint(self.sealing.public):
            fragment = ReportFragment.parse(body)
            signed, reply_key = self.sealing.open(frames.REPORT_SEAL, fragment.data)
            report = self.cast.verifier().authenticate(signed, REPORT_CONTEXT)
            self.report = (fragment.tag, report.payload, reply_key)
            self.signers.setdefault(report.payload, set()).add(report.pseudonym.public)
        elif kind == Kind.REQUEST and body[:4] == key_hint(self.sealing.public):
            time, claims, reply_key = exchange.open_request(self.sealing, body)
            self.request = (tag_of(body[4:]), claims, reply_key)
            for claim, (certificate, _) in itertools.product(claims, self.stolen):
                with suppress(Refused):
                    claim.check_holder(certificate, time)
                    self.redemptions.append(Redemption(time, 1, certificate, claim))

    def _ask_rsu(self, context, plain):
        question, _ = self.cast.sealing_key().ask(self.beacon.sealing_key, context, plain)
        return key_hint(self.beacon.sealing_key), question

    def _beacon(self, sealing_key=b""):
        certificate, key = self.stolen[self.place]
        body = certificate.raw + (sealing_key or self.sealing.public) + TIME.pack(int(self.now)) + self.terms
        self.send(frame(Kind.BEACON, key.signed(frames.BEACON_CONTEXT, body)))

    def _answer(self, plain, question=None):
        tag, _, reply_key = question or self.request
        for wsm in frames.encode_answers([(tag, reply_key.seal(plain[:1300], self.cast.random))]):
            self.send(wsm)

    def play_bytes(self, data):
        self.send(data)

    def play_frame(self, data):
        self.send(wsmp.wrap(b"\1" + data))

    def play_time(self, data):
        """Milliseconds. Time passes, or the clock is put back."""
        self._pass(_number(data, 4) / 1000)

    def play_jump(self, data):
        self.place = sum(data[:1]) % len(PLACES)
        self.obu.set_position(PLACES[self.place] if data else None)

    def play_honest_contact(self, data):
        self.in_range = True
        for _ in range(4):
            self._pass(0.03)
            self.turn()
        self.in_range = bool(data)

    def play_beacon(self, data):
        self.terms = data[:16] + self.terms[len(data) :]
        self._beacon(data[16:48])

    def play_verdicts(self, data):
        if self.request:
            self._answer(data)

    def play_pcs(self, data):
        """Each byte is a PC's reach."""
        if self.request:
            certificate, key = self.stolen[self.place]
            verdicts = [
                exchange.VERDICT.pack(
                    0, reach, sign_pc(key, certificate, c.pc_id, c.public, c.token.window, reach)
                )
                for c, reach in zip(self.request[1], data)
            ]
            self._answer(b"".join(verdicts))

    def play_piece(self, data):
        certificate, key = self.stolen[self.place]
        body = certificate.number.to_bytes(4, "big") + self.terms[:12] + data
        self.send(frame(Kind.LIST_PIECE, key.signed(frames.PIECE_CONTEXT, body)))

    def play_list(self, data):
        pki = self.cast.pki
        self._deliver(pki.backend_key.signed(label("pcrl"), b"\1" + data[:7] + pki.backend.raw + data[7:]))

    def _deliver(self, raw):
        (certificate, key), coded = self.stolen[self.place], CodedList(raw)
        self.play_beacon(coded.digest + coded.size.to_bytes(4, "big"))
        for turn in range(1, coded.needed + 1):
            self.send(coded.piece(certificate.number, turn).encode(key))
        with suppress(Refused):
            self.rsu.lists.install(SignedLists(raw), self.now)

    def play_tokens(self, data):
        if self.token_request:
            tag, reply_key = self.token_request
            self.send(TokenSlice(tag, reply_key.seal(data, self.cast.random)).encode())

    def play_request(self, data):
        hint, question = self._ask_rsu(exchange.SEAL_CONTEXT, data)
        self.send(frame(Kind.REQUEST, hint + question))

    def play_claim(self, data):
        """Which token, how late, then a PC key and nonce."""
        time, data = int(self.now) + _number(data[1:], 1), data.ljust(50, b"\0")
        claim = self.cast.claim(data[0] % 4, self.rsu.certificate, time, data[2:34], data[34:50])
        self.play_request(TIME.pack(time) + claim.raw)

    def play_message(self, data):
        pseudonym = self.cast.pseudonym()
        key = self.cast.wallet.signing_key(pseudonym)
        self.send(frame(Kind.MESSAGE, key.signed(MESSAGE_CONTEXT, b"\1" + pseudonym.raw + data)))

    def play_report(self, data):
        hint, question = self._ask_rsu(frames.REPORT_SEAL, self.cast.message(data, self.now, REPORT_CONTEXT))
        for number, half in enumerate((question[:100], question[100:])):
            self.send(ReportFragment(hint, tag_of(question), number, 2, half).encode())

    def play_ca_key(self, data):
        self.send(frame(Kind.CA_KEY, self.cast.authority._key.signed(CA_KEY_CONTEXT, data)))

    def play_program(self, data):
        with suppress(Refused):
            self.obu.prefetch(sum(data[:1]) % 97)
            self.notes += 1
            self.obu.report(self.cast.message(), str(self.notes))
            self.obu.send(data, self.now)

    def play_acknowledgement(self, data):
        if self.report:
            self._answer(data, self.report)

    def play_restart(self, data):
        old = self.obu
        self.obu = Obu(old.wallet, OPTIONS, self.cast.random)
        self.obu.reports.restore(old.reports.queue, [each.raw for each in old.reports.signed.values()])
        self.obu.set_position(PLACES[self.place])

    def play_unsigned_beacon(self, data):
        """Its certificate's generation, then its time."""
        body = (b"\1" + data[:1]).ljust(151, b"\0") + TIME.pack(int(self.now) + _number(data[1:], 1))
        met = self.obu.rsus_in_range
        self.obu.receive(frame(Kind.BEACON, body.ljust(235, b"\0")), self.now, self.up)
        assert self.obu.rsus_in_range == met

    def play_creep(self, data):
        """The clock alone goes ahead, by each byte's tenths of a second, eight times over."""
        self.in_range = False
        self._pass(6)
        self.turn()
        window = self.obu.wallet.ratchet.window
        for tenths in data[:32] * 8:
            self.now += tenths / 10
            self.obu.outlet.wake()
            self.obu.frames_to_send(self.now, self.up)
        assert self.obu.wallet.ratchet.window == window, "the clock alone erased a key"

    def play_rsus_listed(self, data):
        """The backend lists the honest RSU for ever, among as many others as a list holds."""
        first, pki = 1000 + MAX_RSUS * sum(data[:1]), self.cast.pki
        numbers = [self.rsu.certificate.number, *range(first, first + MAX_RSUS - 1)]
        self._deliver(Pcrl(0, {}, dict.fromkeys(numbers, 2**32 - 1)).sign(pki.backend_key, pki.backend))

    def play_backend_revoked(self, data):
        notice = self.cast.authority.signed(NOTICE_CONTEXT, backend_id(self.cast.pki.backend.public))
        self.send(frame(Kind.REVOKED_BACKENDS, notice))

    @cached_property
    def _list_sync(self):
        store = RsuStore(self.cleanup.enter_context(TemporaryDirectory()), len)

        def call(path, document, wait=0):
            return {"tbl": self.sign_delta(document.get("tbl", 0)), "pcrl": None, "ca_keys": []}

        return ListSync(
            self.rsu.standing,
            self.rsu.lists,
            store,
            lambda act: act(),
            Log("rsu"),
            call,
            lambda: Moment(self.now, self.up),
        )

    def _poll(self, key, certificate, through, pair):
        """A backend whose TBL is one entry, with that number. Returns whether the RSU took its answers."""
        window = self.rsu.anchor.window(self.now)

        def sign_delta(after):
            entries = TBL_ENTRY.pack(window, window + 9, pair) if after < through else b""
            return TblDelta(after, max(after, through), int(self.now), False, entries).sign(key, certificate)

        self.sign_delta = sign_delta
        with suppress(Refused):
            for _ in range(2):
                self._list_sync.step(hold=False)
            return True

    def play_tbl(self, data):
        """The stolen backend's sequence number, then its pair."""
        pki = self.cast.pki
        if self.rsu.certificate.not_before <= self.now < self.rsu.certificate.not_after:
            self._poll(pki.backend_key, pki.backend, int.from_bytes(data[:8], "big"), data[8:40])

    def play_new_backend(self, data):
        """An honest one, which numbers from 1. Its revocation must hold, whatever the last one said."""
        key, pair, held = self.cast.signing_key(), self.cast.random(32), self.rsu.certificate
        certificate = self.cast.authority.certify_backend(key.public, held.not_before, held.not_after)
        if held.not_before <= self.now < held.not_after and self._poll(key, certificate, 1, pair):
            blacklist, window = self.rsu.lists.blacklist, self.rsu.anchor.window(self.now)
            if blacklist.first_window == window:
                while blacklist.has_work:
                    blacklist.work()
                assert blacklist.lists(window, pair[:16]), "the thief's number outlived the cure"

    def play_rsu_message(self, data):
        """A stolen RSU's: its time, its type, then a payload."""
        certificate, key = self.stolen[self.place]
        signed = key.signed(RSU_MESSAGE_CONTEXT, RSU_MESSAGE_TAG + certificate.raw + data)
        self.send(frame(Kind.RSU_MESSAGE, signed))

    def check(self):
        for station in (self.rsu, self.obu):
            cbor.encode(station.status(self.now))
            held = station.verifier.revocations
            if backend_id(self.cast.pki.backend.public) in held.revoked_backends:
                assert (held.rsus, held.count_from(0)) == ({}, 0), "a revoked backend's list is still held"
        for a, b in itertools.combinations(self.redemptions, 2):
            assert clone_evidence(a, b) is None, "an honest vehicle convicted itself"
        assert chained_rsus(self.redemptions) <= 2, "RSUs chained three batches"
        assert all(len(keys) == 1 for keys in self.signers.values()), "a report was signed under two PCs"
        assert len(self.grant_sizes) <= 1, "a grant's size varies"


MOVES = [name for name in vars(Scene) if name.startswith("play_")]


def script(*steps):
    return b"".join(_STEP.pack(MOVES.index("play_" + move), len(data)) + data for move, data in steps)


def play(data):
    scene = Scene()
    with scene.cleanup:
        for _ in range(MAX_STEPS):
            if len(data) < _STEP.size:
                break
            move, size = _STEP.unpack_from(data)
            step, data = data[_STEP.size : _STEP.size + size], data[_STEP.size + size :]
            getattr(scene, MOVES[move % len(MOVES)])(step[: 1400 if move == 0 else 1000])
            scene.turn()
    scene.check()
    return scene


def machines(data):
    """Accepted means that the script got one of the two to act."""
    scene = play(data)
    return bool(scene.events or scene.redemptions)


def _seeds():
    cast = Cast()

    def wait(seconds):
        return ("time", round(seconds * 1000).to_bytes(4, "big", signed=True))

    beacon, pcrl = ("beacon", b""), cast.pki.pcrl(3, rsus={9: 2**32 - 1})
    bought = (beacon, ("pcs", b"\1"), wait(0.02), wait(0.02), ("pcs", b"\2\3"))
    tokens = cast.authority.tokens(1, bytes(32), cast.window + 3, 2)
    next_key = cast.authority.rolled_over(int(START), cast.random).anchor.newest
    return [
        script(("honest_contact", b"x"), ("program", b"\3"), wait(0.2), wait(900), wait(-900)),
        script(beacon, ("pcs", b"\1"), wait(0.1), ("pcs", b"\2\3"), ("program", b""), wait(0.1)),
        script(beacon, ("verdicts", b"\x09" + bytes(65)), ("beacon", bytes(15) + b"\3" + bytes(32)), wait(1)),
        script(
            beacon, ("jump", b"\2"), wait(5), beacon, wait(600), beacon, ("jump", b"\0"), wait(-30), beacon
        ),
        script(("list", pcrl[1:8] + pcrl[114:-64]), ("honest_contact", b"")),
        script(("beacon", bytes(11) + b"\4"), ("piece", b"\0\7list")),
        script(
            beacon,
            wait(0.1),
            wait(0.1),
            ("tokens", b"\0" + tokens[0].raw + tokens[1].raw),
            ("tokens", b"\x0f"),
        ),
        script(("claim", b""), ("claim", b"\0\1key"), ("request", TIME.pack(int(START)) + cast.claim().raw)),
        script(("message", int(START * 1000).to_bytes(8, "big") + b"brake")),
        script(("report", report_payload(cast.message(), "note"))),
        script(("ca_key", next_key.raw[:-64]), ("frame", b"\x0a\1"), ("honest_contact", b"")),
        script(beacon, ("jump", b"\1"), wait(2), beacon, ("restart", b""), ("jump", b"\3"), wait(2), beacon),
        script(
            *bought,
            ("program", b""),
            *[wait(0.01)] * 2,
            ("restart", b""),
            wait(900),
            beacon,
            wait(0.01),
            ("acknowledgement", b"\0"),
        ),
        script(*bought, ("creep", b"\xff" * 32), ("unsigned_beacon", b"\7")),
        script(
            ("rsus_listed", b""), ("backend_revoked", b""), ("rsus_listed", b"\1"), ("honest_contact", b"")
        ),
        script(
            ("tbl", (1 << 62).to_bytes(8, "big")),
            ("new_backend", b""),
            ("tbl", b"\xff" * 40),
            ("honest_contact", b""),
        ),
        script(("rsu_message", int(START * 1000).to_bytes(8, "big") + b"\0\0\0\x82red")),
        *(script(("honest_contact", b""), ("bytes", wsm)) for wsm in FRAMES.values()),
    ]


TARGETS = {"machines": (machines, _seeds())}
