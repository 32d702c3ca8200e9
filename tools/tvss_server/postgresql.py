"""Reaching a PostgreSQL that may fail over: its URL, and the ways of noticing a connection that is lost."""

from __future__ import annotations

import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from tvss.errors import TvssError

# A host that has gone sends no reset. With these the kernel gives up on it after 10 s, whether we were
# sending or waiting. The URL may set others.
LIBPQ_DEFAULTS = {
    "connect_timeout": "5",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "4",
    "keepalives_interval": "2",
    "keepalives_count": "3",
}

_SEVERAL_HOSTS = re.compile(r"(postgres[\w+]*://(?:.*@)?)([^/@?]*,[^/@?]*)((?:[/?].*)?)")


def parse_url(text: str) -> sa.URL:
    """Also takes libpq's list of hosts, as in postgresql://USER@HOST:PORT,HOST:PORT/NAME."""
    try:
        if not (several := _SEVERAL_HOSTS.fullmatch(text)):
            return sa.make_url(text)
        hosts = [sa.make_url(f"postgresql://{host}") for host in several[2].split(",")]
        return sa.make_url(several[1] + several[3]).update_query_dict(
            {
                "host": ",".join(host.host or "" for host in hosts),
                "port": ",".join(str(host.port or 5432) for host in hosts),
            }
        )
    except (sa.exc.ArgumentError, ValueError):
        raise TvssError("the database URL should look like postgresql://USER@HOST/NAME") from None


def libpq_options(url: sa.URL) -> dict[str, str]:
    """All that a connection is made with. Of several hosts, it is the leader that we want."""
    try:
        _, given = url.set(drivername="postgresql+psycopg").get_dialect()().create_connect_args(url)
    except sa.exc.ArgumentError as error:
        raise TvssError(f"the database URL has a bad list of hosts: {error}") from None
    options = LIBPQ_DEFAULTS | {name: str(value) for name, value in given.items()}
    return {"target_session_attrs": "primary", **options} if "," in options.get("host", "") else options


def partitions(connection: sa.Connection, table: sa.Table) -> list[str]:
    if connection.dialect.name == "sqlite":
        return []
    query = "SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = %s::regclass ORDER BY 1"
    return list(connection.exec_driver_sql(query, (table.name,)).scalars())


def touch_partitions(connection: sa.Connection, table: sa.Table) -> None:
    """Fails if one is on a shard that is down. In a transaction, it also fixes the moment that each shows."""
    for name in partitions(connection, table):
        connection.exec_driver_sql(f"SELECT FROM {name} LIMIT 1")


class Watchdog:
    """Cuts a connection that is held for too long.

    The kernel cannot tell when a frozen server, or a proxy that has lost its own, takes what we send and
    never answers.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._held: dict[socket.socket, float] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="database watchdog", daemon=True).start()

    @contextmanager
    def watching(self, descriptor: int) -> Iterator[None]:
        # A copy, since the driver may close its own, whose number would then be some other socket's.
        with socket.socket(fileno=os.dup(descriptor)) as link:
            with self._lock:
                self._held[link] = time.monotonic() + self._seconds
            try:
                yield
            finally:
                with self._lock:
                    del self._held[link]

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(self._seconds / 10):
            with self._lock:
                for link, deadline in self._held.items():
                    if deadline < time.monotonic():
                        with suppress(OSError):
                            link.shutdown(socket.SHUT_RDWR)
