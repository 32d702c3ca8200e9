"""The CA's keys and database, and one piece of work on them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused
from tvss.pki import chain
from tvss.pki.authority import Authority
from tvss_ca import keys
from tvss_ca.service import SERVICE, enrolments
from tvss_server.database import read_state, record, tally
from tvss_server.errors import Unavailable
from tvss_server.home import KEYS, Home

Enrolment = sa.Row[Any]

_BY_NUMBER = enrolments.select().where(enrolments.c.number == sa.bindparam("number"))
_BY_NAME = enrolments.select().where(
    enrolments.c.role == sa.bindparam("role"),
    enrolments.c.name == sa.bindparam("name"),
    ~enrolments.c.replaced,
)


class Session:
    """One connection, with the keys, the settings and the time as they were when it began."""

    def __init__(
        self, connection: sa.Connection, authority: Authority, state: dict[str, Any], now: float
    ) -> None:
        self.connection = connection
        self.authority = authority
        self.state = state
        self.settings = SERVICE.settings_in(state)
        self.now = now
        self.window = authority.anchor.window(now)

    def by_number(self, number: int) -> Enrolment | None:
        if number >= 1 << 63:  # a stranger's certificate may say anything
            return None
        return self.connection.execute(_BY_NUMBER, {"number": number}).first()

    def by_name(self, role: str, name: str) -> Enrolment | None:
        return self.connection.execute(_BY_NAME, {"role": role, "name": name}).first()

    def update(self, number: int, **values: Any) -> None:
        self.connection.execute(enrolments.update().where(enrolments.c.number == number).values(values))

    def audit(self, actor: str, action: str, subject: str, reason: str) -> None:
        record(self.connection, self.now, actor, action, subject, reason)

    def tally(self, actor: str, action: str, subject: str, reason: str) -> None:
        tally(self.connection, self.now, actor, action, subject, reason)

    def seconds_since(self, window: int) -> float:
        """From its end."""
        return self.now - self.authority.anchor.start_of(window + 1)

    def check_is_evidence(self, window: int) -> None:
        if self.seconds_since(window) > self.settings["evidence_age"]:
            raise Refused(Reason.TOKEN_EXPIRED)

    def chain_now(self, number: int, enrolment: Enrolment | None) -> tuple[int, bytes]:
        """A vehicle's pair for the current window, or for its first if the clock is behind that."""
        if enrolment is not None and enrolment.chain_window <= self.window:
            window, pair = enrolment.chain_window, enrolment.chain_pair
        else:
            window, pair = keys.chain_start(self.authority, number)
        return max(window, self.window), chain.advance(pair, max(0, self.window - window))


class Ca:
    """The CA's keys and database, from which each piece of work takes a `Session`."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self.database = home.open_database()
        self.clock = home.clock
        self._authority = keys.load(home)

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with self.database.read() as connection:
            yield self._session(connection)

    @contextmanager
    def writing(self) -> Iterator[Session]:
        with self.database.write() as connection:
            yield self._session(connection)

    def reload_keys(self) -> Authority:
        self._authority = keys.load(self.home)
        return self._authority

    def _session(self, connection: sa.Connection) -> Session:
        state = read_state(connection)
        needed = state["generations"]
        if needed > len(self._authority.seeds) and needed > len(self.reload_keys().seeds):
            raise Unavailable(
                f"{self.home.path / KEYS} is from before a rollover; copy it from the host where that was run"
            )
        return Session(connection, self._authority, state, self.clock())


def describe(role: str, name: str, number: int | None = None) -> str:
    return f"{role} {name!r}" + ("" if number is None else f", number {number}")
