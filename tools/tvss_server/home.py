"""A server's directory: its keys, its TLS certificate, and where its database is."""

from __future__ import annotations

import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tvss.errors import TvssError
from tvss.storage.files import replace_file
from tvss_server import schema
from tvss_server.database import Database, read_state, write_state
from tvss_server.service import Service

FORMAT = 1
SERVER = "server.json"
KEYS = "keys.json"
TLS_KEY = "tls.key"
TLS_CERTIFICATE = "tls.crt"
METRICS_TOKEN = "metrics.token"
SQLITE = "database.sqlite"
COPIED_FILES = (KEYS, TLS_KEY, TLS_CERTIFICATE, METRICS_TOKEN)


def write_private(path: Path, data: bytes) -> None:
    """All or nothing, on disk when it returns, and readable by its owner alone."""
    if not path.parent.is_dir():  # a box makes its own folders, but here the operator has mistyped
        raise TvssError(f"cannot write {path}: there is no directory {path.parent}")
    replace_file(str(path), data)


class Home:
    """One server's directory, and the clock by which it works."""

    clock = staticmethod(time.time)

    def __init__(self, service: Service, path: str | Path) -> None:
        self.service = service
        self.path = Path(path).absolute()

    def read(self, name: str) -> bytes:
        try:
            return (self.path / name).read_bytes()
        except OSError as error:
            raise TvssError(f"cannot read {self.path / name}: {error.strerror}") from None

    def read_json(self, name: str) -> dict[str, Any]:
        try:
            document: dict[str, Any] = json.loads(self.read(name))
            version, program = document["format"], document["program"]
        except (ValueError, KeyError, TypeError):
            raise self.damaged(name) from None
        if version != FORMAT:
            raise TvssError(f"{self.path / name} has format {version!r}, from a later release; upgrade TVSS")
        if program != self.service.program:
            raise TvssError(f"{self.path} belongs to {program!r}; each server needs a directory of its own")
        return document

    def write_json(self, name: str, **fields: Any) -> None:
        document = {"format": FORMAT, "program": self.service.program, **fields}
        write_private(self.path / name, json.dumps(document, indent=2).encode() + b"\n")

    def damaged(self, name: str) -> TvssError:
        return TvssError(f"{self.path / name} is damaged; restore it from a backup")

    def open_database(self) -> Database:
        """Upgrades the tables if an earlier release made them."""
        if not os.path.exists(self.path / SERVER) and (
            os.access(self.path, os.X_OK) or not self.path.exists()
        ):
            raise TvssError(f"{self.path} holds no server; run `{self.service.program} init`, or give --dir")
        server = self.read_json(SERVER)
        if not server.get("database") and not (self.path / SQLITE).exists():
            raise TvssError(f"{self.path / SQLITE} is missing; restore it from a backup")
        database = self._database(server.get("database"))
        schema.bring_up_to_date(self.service, database)
        with database.read() as connection:
            if read_state(connection).get("identity") != server.get("identity"):
                raise TvssError(f"database {database.name} belongs to another {self.service.program}")
        return database

    @contextmanager
    def creating(self, url: str | None, identity: str | None = None) -> Iterator[Database]:
        """Yields empty tables. The directory counts as a server only once the block has ended well."""
        if os.path.exists(self.path / SERVER):
            raise TvssError(
                f"{self.path} already holds a server, whose keys would be lost; give another --dir"
            )
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise TvssError(f"cannot make {self.path}: {error.strerror}; give another --dir") from None
        if not url and not (self.path / SQLITE).exists():
            write_private(self.path / SQLITE, b"")
        identity = identity or secrets.token_hex(16)
        database = self._database(url)
        try:
            schema.create(self.service, database)
            yield database
            with database.write() as connection:
                write_state(connection, identity=identity)
            self.write_json(SERVER, identity=identity, database=url)
        finally:
            database.close()

    def _database(self, url: str | None) -> Database:
        return Database(url or f"sqlite:///{self.path / SQLITE}")
