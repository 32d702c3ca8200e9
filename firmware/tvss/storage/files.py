"""Stored documents: versioned, checksummed, and replaced whole or not at all.

The checksum matters. A flipped bit in a ratchet would give a second PC key for a token, and convict an
honest vehicle as a clone.
"""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from tvss.errors import Refused, TvssError
from tvss.pki.hashes import sha256
from tvss.wire import cbor

MAGIC = b"TVSS"
FORMAT_VERSION = 1
MAX_DOCUMENT = 4 << 20

_CHECKSUM_SIZE = 8
_UNFINISHED = ".tmp"
_NUMBER_DIGITS = 10

T = TypeVar("T")


class DamagedFileError(TvssError):
    """A stored file is not as it was written."""


def explain(error: OSError) -> str:
    return error.strerror or str(error)


@contextmanager
def failing_to(verb: str, path: str) -> Iterator[None]:
    """Turns the system's error into one that names the file."""
    try:
        yield
    except OSError as error:
        raise TvssError(f"cannot {verb} {path}: {explain(error)}") from None


def make_folder(path: str) -> None:
    if not os.path.isdir(path):
        parent = os.path.dirname(os.path.abspath(path))
        os.makedirs(parent, exist_ok=True)
        os.mkdir(path, 0o700)
        if os.geteuid() == 0:
            owner = os.stat(parent)
            with suppress(OSError):
                os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
        sync_path(parent)


def create_file(path: str) -> int:
    """A new private file. When root makes one, it belongs to the folder's owner, who is the daemon's user."""
    folder = os.path.dirname(path)
    make_folder(folder)
    fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o600)
    if os.geteuid() == 0:
        owner = os.stat(folder)
        with suppress(OSError):  # root in a user namespace cannot, and need not
            os.fchown(fd, owner.st_uid, owner.st_gid)
    return fd


def write_all(fd: int, data: bytes) -> None:
    while data:
        data = data[os.write(fd, data) :]


def append_to(path: str, data: bytes, sync: bool) -> int:
    """Returns the file's new size."""
    with failing_to("write", path), open(os.open(path, os.O_WRONLY | os.O_APPEND), "wb", 0) as file:
        write_all(file.fileno(), data)
        if sync:
            os.fsync(file.fileno())
        return file.tell()


def sync_path(path: str) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def replace_file(path: str, data: bytes) -> None:
    """All or nothing, on disk when it returns, and readable by its owner alone."""
    unfinished = f"{path}.{os.getpid()}{_UNFINISHED}"
    try:
        if os.path.lexists(unfinished):  # process numbers come round again after a power cut
            os.unlink(unfinished)
        fd = create_file(unfinished)
        try:
            write_all(fd, data)
            os.fsync(fd)
        finally:
            os.close(fd)
        os.replace(unfinished, path)
        sync_path(os.path.dirname(path))
    except OSError as error:
        with suppress(OSError):
            os.unlink(unfinished)
        raise TvssError(f"cannot write {path}: {explain(error)}") from None


def remove_file(path: str) -> None:
    with failing_to("remove", path):
        if os.path.lexists(path):
            os.unlink(path)


def read_file(path: str, limit: int) -> bytes | None:
    """At most `limit` bytes of it, or None if there is no such file."""
    with failing_to("read", path), suppress(FileNotFoundError), open(path, "rb") as file:
        return file.read(limit)
    return None


def numbered_files(folder: str) -> list[int]:
    with failing_to("read", folder), suppress(FileNotFoundError):
        names = [name for name in os.listdir(folder) if len(name) == _NUMBER_DIGITS]
        return sorted(int(name) for name in names if name.isascii() and name.isdigit())
    return []


def numbered_path(folder: str, number: int) -> str:
    return os.path.join(folder, f"{number:0{_NUMBER_DIGITS}d}")


def check_format_version(path: str, version: int) -> None:
    if version != FORMAT_VERSION:
        raise TvssError(f"{path} has format version {version}, which this release cannot read: upgrade TVSS")


def save_document(path: str, kind: str, fields: Mapping[str, Any]) -> None:
    """Spares the flash if the file holds just this already."""
    data = MAGIC + cbor.encode({"format": kind, "version": FORMAT_VERSION, **fields})
    data += sha256(data)[:_CHECKSUM_SIZE]
    with suppress(TvssError):
        if read_file(path, len(data) + 1) == data:
            return
    replace_file(path, data)


def load_document(path: str, kind: str, build: Callable[[dict[str, Any]], T], cure: str = "") -> T | None:
    """What `build` makes of the document, or None if there is no such file. `cure` is for a damaged one."""
    data = read_file(path, MAX_DOCUMENT)
    if data is None:
        return None
    try:
        if not data.startswith(MAGIC):
            raise ValueError("it is not a TVSS file" if data else "it is empty")
        body = data[:-_CHECKSUM_SIZE]
        if sha256(body)[:_CHECKSUM_SIZE] != data[-_CHECKSUM_SIZE:]:
            raise ValueError("its checksum is wrong")
        document = cbor.decode(body[len(MAGIC) :], MAX_DOCUMENT)
        if document.get("format") != kind:
            raise ValueError(f"it is not a file of the kind '{kind}'")
        check_format_version(path, cbor.field(document, "version", int))
        return build(document)
    except (ValueError, Refused) as error:
        raise DamagedFileError(f"{path} is damaged: {error}{cure and '; '}{cure}") from None


def load_or_set_aside(
    path: str, kind: str, build: Callable[[dict[str, Any]], T], log: Callable[[str], None]
) -> T | None:
    """For what can be fetched again: a damaged file is kept under another name, and work goes on."""
    try:
        return load_document(path, kind, build)
    except DamagedFileError as error:
        log(f"{error}; carrying on without it")
        with suppress(OSError):
            os.replace(path, path + ".damaged")
        return None


@contextmanager
def directory_lock(folder: str, timeout: float) -> Iterator[None]:
    """Keeps other processes that do the same out of a folder, while a file in it is read and replaced."""
    deadline = time.monotonic() + timeout
    with failing_to("write", folder):
        make_folder(folder)
    while (fd := try_lock(folder)) is None:
        if time.monotonic() > deadline:
            raise TvssError(f"another process is writing to {folder}")
        time.sleep(0.01)
    try:
        yield
    finally:
        os.close(fd)


def try_lock(folder: str) -> int | None:
    fd = None
    try:
        fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return fd
    except OSError as error:
        if fd is not None:
            os.close(fd)
        if isinstance(error, BlockingIOError):
            return None
        raise TvssError(f"cannot open {folder}: {explain(error)}") from None


def lock_state(folder: str, cure: str) -> int:
    """Takes the state folder until the descriptor is closed, and clears away half-written files."""
    fd = try_lock(folder)
    if fd is None:
        raise TvssError(f"a daemon is using {folder}: {cure}")
    for parent, _, names in os.walk(folder):
        for name in names:
            if name.endswith(_UNFINISHED) and name[: -len(_UNFINISHED)].rpartition(".")[2].isdigit():
                with suppress(OSError):
                    os.unlink(os.path.join(parent, name))
    return fd
