"""The real RSUs along one trip, and what they pass on to the backend and the CA."""

from __future__ import annotations

import importlib
import random
from collections import Counter
from typing import Any, NamedTuple

from tvss.errors import Reason, Refused
from tvss.events import Recorded, TokensWanted
from tvss.pki import chain, tokengen
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss.pki.region import Position
from tvss.pki.sealing import REPLY_OVERHEAD
from tvss.pki.token import TOKEN_SIZE, Token
from tvss.rsu.machine import Rsu, RsuOptions
from tvss_lab.tracking.roads import WINDOW, Place
from tvss_lab.tracking.sightings import Sale, TopUp

EPOCH_SECONDS = 21_600
DEGREES_PER_METRE = 1 / 111_195  # at the equator, where the roads are
TELLING_BYTES = 6  # a run of so many, in both a token and a PC, is no accident


def position_of(place: tuple[float, float]) -> Position:
    return Position.from_degrees(place[1] * DEGREES_PER_METRE, place[0] * DEGREES_PER_METRE)


def _new_pki(now: int, rng: random.Random) -> Any:
    try:
        make = importlib.import_module("tvss.testpki.pki").ThrowawayPki
    except ModuleNotFoundError:  # release 0.1.0
        make = importlib.import_module("tvss.bench_pki").BenchPki
    return make(now, WINDOW, rng.randbytes)


class _Upload(NamedTuple):
    """One record, which reaches the backend the moment that it is made."""

    rsu: Place
    time: float
    visit: int
    pc_id: bytes | None  # if the backend can read it


class Roadside:
    """With `withheld` the RSUs are altered: they refuse the token so many windows ahead, to see it again."""

    def __init__(self, now: int, withheld: int | None, rng: random.Random) -> None:
        self.pki = _new_pki(now, rng)
        self.top_ups: dict[TopUp, list[int]] = {}  # with the size of each grant
        self._withheld = withheld
        self._enrolled: dict[Place, tuple[RsuCertificate, SigningKey]] = {}
        self._uploads: dict[int, list[_Upload]] = {}  # by the token's window
        self._tokens: dict[int, Token] = {}  # by window
        self._first_shown: dict[bytes, int] = {}  # each token's first visit
        self._chains: list[int] = []  # for each visit, the first of those that tokens join it to

    @property
    def batches_chained(self) -> int:
        batches = Counter(self._chains[visit] for visit in set(self._first_shown.values()))
        return max(batches.values(), default=0)

    def open_rsu(self, place: Place, time: float) -> Rsu:
        """Begins a visit."""
        if place not in self._enrolled:
            self._enrolled[place] = self.pki.enrol_rsu(position_of(place))
        rsu: Any = Rsu(self.pki.anchor, *self._enrolled[place], RsuOptions(), self.pki.random_bytes)
        rsu.online, screen, visit = True, rsu.issuer._screen, len(self._chains)
        self._chains.append(visit)

        def note_and_screen(shown: Any, *terms: object) -> None:
            token = shown if isinstance(shown, Token) else shown.claim.token  # 0.1.0 screens the bare token
            self._tokens[token.window] = token
            joined = self._chains[self._first_shown.setdefault(token.id, visit)], self._chains[visit]
            self._chains = [min(joined) if first in joined else first for first in self._chains]
            if token.window - time // WINDOW == self._withheld:
                raise Refused(Reason.TOKEN_BLACKLISTED)
            screen(shown, *terms)

        rsu.issuer._screen = note_and_screen
        return rsu  # type: ignore[no-any-return]

    def serve(self, rsu: Rsu, place: Place, now: float) -> None:
        """Does the servers' part for the RSU of the current visit."""
        for event in rsu.take_events():
            if isinstance(event, TokensWanted):
                self._grant(rsu, event.request, TopUp(place, int(now // WINDOW)))
            elif isinstance(event, Recorded):
                records: Any = event[0]
                for record in [records] if isinstance(records, bytes) else records:  # 0.1.0 gives one
                    claim = Redemption.parse(record[1:]).claim
                    upload = _Upload(place, now, len(self._chains) - 1, claim.pc_id)
                    self._uploads.setdefault(claim.token.window, []).append(upload)

    def named_by(self, issuer: RsuCertificate) -> Place | None:
        """The RSU whose beacons have this key, number or position."""
        for place, (own, _) in self._enrolled.items():
            if own.public == issuer.public or own.number == issuer.number or own.position == issuer.position:
                return place
        return None

    def trace(self, issuer: RsuCertificate) -> Place | None:
        """The RSU that the CA finds behind a certificate."""
        return self.named_by(issuer)

    def last_sale(self, window: int) -> Sale | None:
        """A vehicle asks until it has a window's PC, so this sale is the one that gave it."""
        return _sale(self._uploads[window][-1]) if window in self._uploads else None

    def record_of(self, pc: Pseudonym) -> Sale | None:
        upload = self._upload_of(pc)
        return upload and _sale(upload)

    def chain_of(self, pc: Pseudonym) -> int | None:
        upload = self._upload_of(pc)
        return None if upload is None else self._chains[upload.visit]

    def repeats_token(self, pc: Pseudonym) -> bool:
        """The CA made every token, so it would know such a PC's vehicle."""
        token, own = self._tokens[pc.window], pc.id + pc.public
        made = token.id + token.locator + token.holder
        return any(own[at : at + TELLING_BYTES] in made for at in range(len(own) - TELLING_BYTES + 1))

    def _upload_of(self, pc: Pseudonym) -> _Upload | None:
        return next((each for each in reversed(self._uploads[pc.window]) if each.pc_id == pc.id), None)

    def _grant(self, rsu: Rsu, request: bytes, top_up: TopUp) -> None:
        pki = self.pki
        certificate, (first, count, *_), reply_key, *_ = tokengen.open_request(
            pki.authority.sealing_keys, request
        )
        pair = chain.advance(pki.chains[certificate.number], first - pki.window)
        tokens = pki.authority.tokens(certificate.number, pair, first, count)
        slices = tokengen.seal_grant(reply_key, tokens, pki.random_bytes)
        rsu.relay.deliver(request, slices)
        size = sum((len(each) - REPLY_OVERHEAD) // TOKEN_SIZE for each in slices)
        self.top_ups.setdefault(top_up, []).append(size)


def _sale(upload: _Upload) -> Sale:
    return Sale(upload.rsu, upload.time, upload.pc_id is not None)
