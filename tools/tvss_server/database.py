"""One way to SQLite and PostgreSQL alike, and the two tables that both servers keep."""

from __future__ import annotations

import json
import re
import secrets
import threading
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from math import inf
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from tvss.errors import TvssError
from tvss_server.errors import Unavailable
from tvss_server.postgresql import Watchdog, libpq_options, parse_url

_ADVISORY_LOCK = 0x74767373
_WAIT_SECONDS = 30
_PROBE_SECONDS = 2  # between the trial writes of `check_writable`
_FULL_SECONDS = 15  # for which a disk counts as full once a write has found it so
_READ_ONLY, _DISK_FULL = "25006", "53100"  # PostgreSQL's error codes
_SQLITE_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",  # what we have acknowledged survives a power cut
    "secure_delete=ON",  # deleted location data is overwritten
    "cache_size=-32768",
    "wal_autocheckpoint=16384",
    "journal_size_limit=0",
)

# SQLite makes only a plain INTEGER key the row's own, and its integers are 64 bits wide anyway.
BIG = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

COMMON = sa.MetaData()
state = sa.Table(
    "state",
    COMMON,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),  # JSON
)
audit = sa.Table(
    "audit",
    COMMON,
    sa.Column("sequence", BIG, primary_key=True, autoincrement=False),
    sa.Column("time", BIG, nullable=False),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("subject", sa.Text, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
)


class Database:
    def __init__(self, url: str) -> None:
        parsed = parse_url(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.name = parsed.set(query={}).render_as_string(hide_password=True)
        options: dict[str, Any]
        if self.is_sqlite:
            options = {"isolation_level": None, "timeout": _WAIT_SECONDS, "check_same_thread": False}
        elif parsed.get_backend_name() in ("postgresql", "postgres"):
            # We set nothing on a session either: behind a pooler, its next user would inherit that.
            parsed = parsed.set(drivername="postgresql+psycopg")
            options = {**libpq_options(parsed), "autocommit": True, "prepare_threshold": None}
        else:
            raise TvssError(f"{self.name}: only PostgreSQL and SQLite are supported")
        # The drivers begin nothing by themselves: a read is one statement, and `write` says BEGIN.
        self._engine = sa.create_engine(
            parsed, connect_args=options, hide_parameters=True, pool_size=8, max_overflow=8
        )
        sa.event.listen(self._engine, "handle_error", self._note_error)
        if self.is_sqlite:
            sa.event.listen(self._engine, "connect", _tune_sqlite)
        # SQLite's own wait for the write lock sleeps; threads queue here instead.
        self._one_writer = threading.Lock() if self.is_sqlite else nullcontext()
        self._watchdog: Watchdog | None = None
        self._full_at = self._probed_at = -inf

    def limit_waits(self, seconds: float = _WAIT_SECONDS) -> None:
        """For a process that answers calls. A command's backup or upgrade may rightly take hours."""
        if not self.is_sqlite and self._watchdog is None:
            self._watchdog = Watchdog(seconds)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.connect() as connection:
                driver: Any = connection.connection.driver_connection
                with self._watchdog.watching(driver.fileno()) if self._watchdog else nullcontext():
                    yield connection
        except (sa.exc.IntegrityError, sa.exc.DataError):
            raise
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise Unavailable(f"database {self.name}: {cause}") from None

    @contextmanager
    def write(self, exclusive: bool = True) -> Iterator[sa.Connection]:
        """A transaction. Exclusive ones run one at a time across all copies, so they commit in order."""
        with self._one_writer, self.read() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                # A copy that hangs while it holds a lock must not stop the others for good.
                connection.exec_driver_sql(
                    f"BEGIN; SET LOCAL idle_in_transaction_session_timeout = '{_WAIT_SECONDS}s'"
                    + f"; SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})" * exclusive
                )
            yield connection
            connection.commit()

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Reads that all see one moment, while writers carry on."""
        with self.read() as connection:
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
            yield connection

    def check_writable(self) -> None:
        """A stranger may ask, so it seldom writes. A full disk may still take one small write."""
        if time.monotonic() - self._full_at < _FULL_SECONDS:
            raise Unavailable(f"database {self.name}: its disk is full")
        if time.monotonic() - self._probed_at >= _PROBE_SECONDS:
            name = f"probe {secrets.token_hex(8)}"
            with self.write(exclusive=False) as connection:
                connection.execute(state.insert().values(name=name, value="null"))
                connection.execute(state.delete().where(state.c.name == name))
            self._probed_at = time.monotonic()

    def size(self) -> int:
        """In bytes. Free pages count, but not SQLite's write-ahead log, which fills and empties by turns."""
        pages = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        with self.read() as connection:
            query = pages if self.is_sqlite else "SELECT pg_database_size(current_database())"
            return int(connection.exec_driver_sql(query).scalar_one())

    def close(self) -> None:
        if self._watchdog:
            self._watchdog.close()
        self._engine.dispose()

    def _note_error(self, context: sa.engine.ExceptionContext) -> None:
        error = context.original_exception
        code = getattr(error, "sqlstate", None)
        if code == _READ_ONLY:  # such a session stays so, and those beside it in the pool are alike
            context.is_disconnect = True
        if code == _DISK_FULL or "database or disk is full" in str(error):
            self._full_at = time.monotonic()


def _tune_sqlite(connection: Any, _record: object) -> None:
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def lock(connection: sa.Connection, subject: str, wait: bool = True) -> bool:
    """Keeps other copies' writes off one subject until this write ends. False if it would have to wait."""
    if connection.dialect.name == "sqlite":  # which has one writer anyway
        return True
    take = sa.func.pg_advisory_xact_lock if wait else sa.func.pg_try_advisory_xact_lock
    keys = (sa.cast(key, sa.Integer) for key in (_ADVISORY_LOCK, zlib.crc32(subject.encode()) >> 1))
    return connection.scalar(sa.select(take(*keys))) is not False


def _insert(connection: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def insert_new(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> int:
    """Skips the rows that are there already, and returns how many were not."""
    if not rows:
        return 0
    statement = _insert(connection, table).on_conflict_do_nothing().returning(*table.primary_key)
    return len(connection.execute(statement, rows).all())


def insert_rows(connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """As `insert_new`, for the many rows of an upload or a restore. Each has all the columns, in order."""
    if not rows:
        return
    names = ", ".join(f'"{name}"' for name in table.c.keys())  # noqa: SIM118
    statement = f"INSERT INTO {table.name} ({names}) {{}} ON CONFLICT DO NOTHING"
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(statement.format(f"VALUES ({', '.join('?' * len(table.c))})"), list(rows))
    else:
        arrays = ", ".join(f"%b::{column.type.compile(connection.dialect)}[]" for column in table.c)
        columns = tuple(map(list, zip(*rows)))
        connection.exec_driver_sql(statement.format(f"SELECT * FROM unnest({arrays})"), columns)


def upsert(connection: sa.Connection, table: sa.Table, **row: Any) -> None:
    statement = _insert(connection, table).values(row)
    connection.execute(statement.on_conflict_do_update(index_elements=list(table.primary_key), set_=row))


def count(connection: sa.Connection, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(table).where(*conditions)).scalar_one()


def read_state(connection: sa.Connection) -> dict[str, Any]:
    rows = connection.exec_driver_sql("SELECT name, value FROM state")
    return {name: json.loads(value) for name, value in rows}


def write_state(connection: sa.Connection, **values: Any) -> None:
    for name, value in values.items():
        upsert(connection, state, name=name, value=json.dumps(value))


def sequence_after(last: int | None, now: float) -> int:
    """Microseconds, so that numbers go on rising after a restore has forgotten the latest ones."""
    return max((last or 0) + 1, int(now * 1_000_000))


def next_sequence(connection: sa.Connection, table: sa.Table, now: float) -> int:
    """Call it within an exclusive write."""
    return sequence_after(connection.scalar(sa.select(sa.func.max(table.c.sequence))), now)


def record(connection: sa.Connection, now: float, actor: str, action: str, subject: str, reason: str) -> None:
    """Adds to the audit log, in the exclusive write that does the deed."""
    entry = {"time": int(now), "actor": actor, "action": action, "subject": subject, "reason": reason}
    connection.execute(audit.insert(), {"sequence": next_sequence(connection, audit, now), **entry})


def in_todays_audit(now: float, actor: str, action: str) -> sa.ColumnElement[bool]:
    midnight = int(now) // 86_400 * 86_400
    return sa.and_(
        audit.c.sequence >= sequence_after(None, midnight),  # so that the key's index serves
        audit.c.time.between(midnight, midnight + 86_399),
        (audit.c.actor == actor) & (audit.c.action == action),
    )


def tally(connection: sa.Connection, now: float, actor: str, action: str, subject: str, reason: str) -> None:
    """As `record`, for what a caller can repeat at will. A day's repeats are counted in its first entry."""
    todays = audit.select().where(in_todays_audit(now, actor, action), audit.c.subject == subject)
    entry = connection.execute(todays.order_by(audit.c.sequence.desc()).limit(1)).first()
    if entry is None:
        record(connection, now, actor, action, subject, reason)
        return
    counted = re.search(r"(\d+) times, the last at", entry.reason)
    last = time.strftime("%H:%M:%S", time.gmtime(now))
    repeats = f"{int(counted[1]) + 1 if counted else 2} times, the last at {last} UTC"
    same = audit.update().where(audit.c.sequence == entry.sequence)
    connection.execute(same.values(reason=f"{reason}; {repeats}" if reason else repeats))
