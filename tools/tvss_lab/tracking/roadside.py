"""The real RSUs along one trip, and what they pass on to the backend and the CA."""

from __future__ import annotations

import importlib
import importlib.util
import random
from collections import Counter
from typing import Any

from tvss.errors import Reason, Refused, TvssError
from tvss.events import Recorded, TokensWanted
from tvss.pki import chain, tokengen
from tvss.pki.certificates import RsuCertificate
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss.pki.region import Position
from tvss.pki.sealing import REPLY_OVERHEAD
from tvss.pki.token import TOKEN_SIZE, Token
from tvss.rsu.machine import Rsu
from tvss_lab.tracking.records import Upload, legible, repeats
from tvss_lab.tracking.roads import WINDOW, Place
from tvss_lab.tracking.sightings import Sale, TopUp

EPOCH_SECONDS = 21_600
DEGREES_PER_METRE = 1 / 111_195  # at the equator, where the roads are
# The values of an RSU's option `records` that this firmware has. A new install's is the last.
MODES = ("clear", "sealed", "blanks") if importlib.util.find_spec("tvss.pki.sealed_record") else ("clear",)


def position_of(place: tuple[float, float]) -> Position:
    return Position.from_degrees(place[1] * DEGREES_PER_METRE, place[0] * DEGREES_PER_METRE)


def _new_pki(now: int, records: str, rng: random.Random) -> Any:
    try:
        make = importlib.import_module("tvss.testpki.pki").ThrowawayPki
    except ModuleNotFoundError:  # release 0.1.0
        make = importlib.import_module("tvss.bench_pki").BenchPki
    return make(now, WINDOW, rng.randbytes, *([] if records == "clear" else [records]))


class Roadside:
    """With `withheld` the RSUs are altered: they seal nothing, and refuse the token so many windows ahead."""

    def __init__(self, now: int, records: str, withheld: int | None, rng: random.Random) -> None:
        self.pki = _new_pki(now, records, rng)
        self.top_ups: dict[TopUp, list[int]] = {}  # with the size of each grant
        self._seals = records != "clear" and withheld is None
        self._withheld = withheld
        self._rsus: dict[Place, Rsu] = {}
        self._visited_in = 0  # the window of the present visit
        self._uploads: dict[int, list[Upload]] = {}  # by the token's window
        self._bought: dict[int, bytes] = {}  # each PC's id and key, by window
        self._tokens: dict[int, Token] = {}  # by window
        self._first_shown: dict[bytes, int] = {}  # each token's first visit
        self._chains: list[int] = []  # for each visit, the first of those that tokens join it to

    @property
    def batches_chained(self) -> int:
        batches = Counter(self._chains[visit] for visit in set(self._first_shown.values()))
        return max(batches.values(), default=0)

    def begin_visit(self, place: Place, time: float) -> Rsu:
        self._chains.append(len(self._chains))
        self._visited_in = int(time // WINDOW)
        if place not in self._rsus:
            self._rsus[place] = self._new_rsu(place)
        return self._rsus[place]

    def serve(self, place: Place, now: float) -> None:
        """Does the servers' part for the RSU of the present visit."""
        rsu = self._rsus[place]
        for event in rsu.take_events():
            if isinstance(event, TokensWanted):
                self._grant(rsu, event.request, TopUp(place, int(now // WINDOW)))
            elif isinstance(event, Recorded):
                spooled: Any = event[0]
                for record in [spooled] if isinstance(spooled, bytes) else spooled:  # 0.1.0 gives one
                    self._upload(record, place, now)

    def named_by(self, issuer: RsuCertificate) -> Place | None:
        """The RSU whose beacons have this key, number or position."""
        for place, rsu in self._rsus.items():
            own = rsu.certificate
            if own.public == issuer.public or own.number == issuer.number or own.position == issuer.position:
                return place
        return None

    def trace(self, issuer: RsuCertificate) -> Place:
        """The RSU that the CA finds behind a certificate."""
        if named := self.named_by(issuer):
            return named
        number = self.pki.authority.seller_behind(issuer)
        [(place, seller)] = [each for each in self._rsus.items() if each[1].certificate.number == number]
        _check_zone(issuer, seller.certificate)
        return place

    def last_sale(self, window: int) -> Sale | None:
        """A vehicle asks until it has a window's PC, so this sale is the one that gave it."""
        if window not in self._uploads:
            return None
        upload = self._uploads[window][-1]
        return Sale(
            upload.rsu, upload.time, repeats(self._bought[window], legible(upload, self._uploads[window]))
        )

    def record_of(self, pc: Pseudonym) -> Sale | None:
        sale = self.last_sale(pc.window)
        return sale if sale and sale.readable else None

    def chain_of(self, pc: Pseudonym) -> int | None:
        return self._chains[self._uploads[pc.window][-1].visit] if self.record_of(pc) else None

    def repeats_token(self, pc: Pseudonym) -> bool:
        """The CA made every token, so it would know such a PC's vehicle."""
        token = self._tokens[pc.window]
        return repeats(pc.id + pc.public, token.id + token.locator + token.holder)

    def _new_rsu(self, place: Place) -> Any:
        rsu = self.pki.rsu(position_of(place))
        rsu.online, screen = True, rsu.issuer._screen

        def note_and_screen(shown: Any, *terms: object) -> None:
            token = shown if isinstance(shown, Token) else shown.claim.token  # 0.2.0 screens a whole case
            self._note(token)
            if token.window - self._visited_in == self._withheld:
                raise Refused(Reason.OVERLOAD)  # a vehicle told that it is revoked would fall silent
            screen(shown, *terms)

        rsu.issuer._screen = note_and_screen
        return rsu

    def _note(self, token: Token) -> None:
        self._tokens[token.window], visit = token, len(self._chains) - 1
        joined = self._chains[self._first_shown.setdefault(token.id, visit)], self._chains[visit]
        self._chains = [min(joined) if first in joined else first for first in self._chains]

    def _upload(self, record: bytes, place: Place, now: float) -> None:
        claim = Redemption.parse(record[1:]).claim
        self._bought[claim.token.window] = claim.pc_id + claim.public
        [sent] = self.pki.uploads(self._rsus[place], [record]) if self._seals else [record]
        upload = Upload(place, now, len(self._chains) - 1, sent[1:])
        self._uploads.setdefault(claim.token.window, []).append(upload)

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


def _check_zone(issuer: RsuCertificate, seller: RsuCertificate) -> None:
    """`scenes.gather` lays the zones anew, which is fair only if a real blank shows its zone and no more."""
    blank, zone = (importlib.import_module(f"tvss.pki.{name}") for name in ("blank", "zone"))  # not in 0.2.0
    if blank.zone_of(issuer) != blank.with_mark(zone.zone_centre(seller.position, WINDOW), 0):
        raise TvssError(
            "a blank's position is not its zone's centre, and no adversary here reads more than that"
        )
