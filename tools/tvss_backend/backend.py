"""The backend's keys and database, and this copy's view of the little that every call needs."""

from __future__ import annotations

import os
import secrets
import threading
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Counter

from tvss.pki.anchor import CLOCK_SKEW, Anchor
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import KEY_SIZE, SigningKey
from tvss.pki.region import Position
from tvss_backend.contacts import Contacts
from tvss_backend.service import SERVICE, listed, retired_rsus, revoked_rsus
from tvss_server.database import read_state, sequence_after, write_state
from tvss_server.home import KEYS, Home


class Keys(NamedTuple):
    """What signs the lists, and what proves a call to the CA."""

    signing: SigningKey
    ca_secret: str

    @classmethod
    def load_or_make(cls, home: Home) -> Keys:
        """An `init` that was cut short may have spent its code on these, so they are kept."""
        if not (home.path / KEYS).exists():
            home.write_json(KEYS, seed=os.urandom(KEY_SIZE).hex(), ca_secret=secrets.token_urlsafe(32))
        return cls.load(home)

    @classmethod
    def load(cls, home: Home) -> Keys:
        document = home.read_json(KEYS)
        try:
            return cls(SigningKey(bytes.fromhex(document["seed"])), str(document["ca_secret"]))
        except (KeyError, TypeError, ValueError):
            raise home.damaged(KEYS) from None


def oldest_live_window(anchor: Anchor, now: float) -> int:
    """A box whose clock lags, and which allows for the same in others, may still be in this one."""
    return anchor.window(now - CLOCK_SKEW - anchor.edge_skew)


class ListedPc(NamedTuple):
    """A revoked PC, with where and when its vehicle was last seen."""

    window: int
    entry: bytes
    place: Position
    seen_at: int
    heading: int | None  # degrees from north


Area = tuple[int, Position, int]  # a PC's issuer, centre and reach
Feed = Sequence[Mapping[str, Any]]  # entries of the CA's


class Chain(NamedTuple):
    """An entry of the TBL."""

    sequence: int
    window: int
    pair: bytes
    until: int


class View:
    """Never changed once made. Whatever writes what it holds also changes `state`, so it is made anew."""

    def __init__(
        self,
        connection: sa.Connection,
        state: dict[str, Any],
        now: float,
        previous: View | None = None,
        unsaved: Feed = (),
    ) -> None:
        self.state = state
        self.settings = SERVICE.settings_in(state)
        self.anchor = Anchor(map(bytes.fromhex, state["ca_keys"]))
        self.certificate = BackendCertificate(bytes.fromhex(state["certificate"]))
        self.oldest_window = oldest_live_window(self.anchor, now)
        # Stored entries get higher numbers than these, so an RSU that took these takes those too.
        self.unsaved = unsaved
        self.tbl_sequence: int = state.get("tbl_sequence", 0)
        self.tbl_through = self.tbl_sequence + len(unsaved)
        self.unsaved_chains = [
            Chain(sequence, entry["window"], entry["pair"], entry["until"])
            for sequence, entry in enumerate(unsaved, self.tbl_sequence + 1)
            if "rsu" not in entry
        ]
        self.revoked_rsus: dict[int, int] = {
            row.number: row.until for row in connection.execute(revoked_rsus.select())
        } | {entry["rsu"]: entry["until"] for entry in unsaved if "rsu" in entry}
        self.retired_rsus = frozenset(connection.scalars(sa.select(retired_rsus.c.number)))
        self.listed_rsus = {number: until for number, until in self.revoked_rsus.items() if until > now}
        self.notice = bytes.fromhex(state.get("revoked_backends", ""))
        self.revoked_blanks = [bytes.fromhex(notice) for notice in state.get("revoked_blanks", ())]
        # The PCRLs of views that share a basis differ only by the areas that `changes` has gained.
        self.basis = object()
        self.changes: list[Area] = []
        self.areas: dict[Area, list[ListedPc]] = {}
        live = listed.select().where(listed.c.window >= self.oldest_window)
        if previous and self._follows(previous):
            self.basis, self.changes, self.areas = previous.basis, [*previous.changes], {**previous.areas}
            later = live.where(listed.c.sequence > previous.state.get("lists", 0))
            self.changes += self._take(connection.execute(later))
        else:
            self._take(connection.execute(live))

    def _follows(self, previous: View) -> bool:
        ours, theirs = ((v.oldest_window, v.certificate.raw, v.listed_rsus) for v in (self, previous))
        return ours == theirs and self.state.get("lists", 0) >= previous.state.get("lists", 0)

    def _take(self, rows: Iterable[sa.Row[Any]]) -> list[Area]:
        changed: dict[Area, dict[tuple[int, bytes], ListedPc]] = {}
        for row in rows:
            centre = Position(row.latitude, row.longitude)
            if row.seen_at is None:
                seen = centre, self.anchor.start_of(row.window + 1 - row.reach)
            else:
                seen = Position(row.seen_latitude, row.seen_longitude), row.seen_at
            if (area := (row.rsu, centre, row.reach)) not in changed:
                changed[area] = {(pc.window, pc.entry): pc for pc in self.areas.get(area, ())}
            changed[area][row.window, row.entry] = ListedPc(row.window, row.entry, *seen, row.heading)
        self.areas.update((area, list(pcs.values())) for area, pcs in changed.items())
        return list(changed)


class Backend:
    """One copy of the backend."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.database = home.open_database()
        self.keys = Keys.load(home)
        self.clock = home.clock
        self.contacts = Contacts(self.database, self.clock)
        self.registry = CollectorRegistry()
        self.records = Counter(
            "tvss_backend_records", "Records uploaded", ["outcome"], registry=self.registry
        )
        self.case_opened = threading.Event()
        self._refreshing = threading.Lock()
        # The CA's revocations that the database would not take, by the last one that it did.
        self.unsaved: dict[int, Feed] = {}
        self.refreshed_at = self.clock()
        with self.database.read() as connection:
            self.view = View(connection, read_state(connection), self.clock())
        if self.view.certificate.public != self.keys.signing.public:
            raise home.damaged(KEYS)

    def refresh(self) -> View:
        """One small query, unless some copy or command has changed the lists."""
        with self._refreshing, self.database.read() as connection:
            state, view, now = read_state(connection), self.view, self.clock()
            unsaved = self.unsaved.get(state.get("ca_sequence", 0), ())
            is_current = state == view.state and len(unsaved) == len(view.unsaved)
            if not is_current or view.oldest_window != oldest_live_window(view.anchor, now):
                self.view = View(connection, state, now, view, unsaved)
            self.refreshed_at = now
            return self.view

    def oldest_kept_window(self) -> int:
        return self.view.anchor.window(self.clock() - self.view.settings["retention"])


def lists_changed(connection: sa.Connection, now: float) -> None:
    """Wakes the long polls of every copy. Call it within the exclusive write that made the change."""
    sequence = sequence_after(read_state(connection).get("lists"), now)
    connection.execute(listed.update().where(listed.c.sequence.is_(None)).values(sequence=sequence))
    write_state(connection, lists=sequence)


def short_id(*parts: bytes) -> str:
    """The same on every copy and at every retry, so that nothing is opened twice."""
    return sha256(b"".join(parts)).hexdigest()[:20]
