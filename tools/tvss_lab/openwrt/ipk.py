"""The .ipk format and the index that opkg reads. Equal input gives equal bytes."""

from __future__ import annotations

import gzip
import hashlib
import io
import tarfile
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from tvss_lab.openwrt.contents import HOOKS, Member, Package, file_date, folders_of

# OpenWrt's own functions make the account, run uci-defaults and start or stop the init scripts.
_HOOK = """#!/bin/sh
functions="$IPKG_INSTROOT/lib/functions.sh"
if [ "$IPKG_NO_SCRIPT" != 1 ] && [ -s "$functions" ]; then
	# shellcheck source=/dev/null
	. "$functions"
	default_{name} "$0" "$@"
fi
"""


def filename(package: Package) -> str:
    return "{Package}_{Version}_{Architecture}.ipk".format_map(package.control)


def pack(package: Package) -> bytes:
    control = {name: Member(_HOOK.format(name=name).encode(), 0o755) for name in HOOKS}
    control["control"] = Member(_stanza(package.control).encode())
    if package.conffiles:
        control["conffiles"] = Member("".join(f"{path}\n" for path in package.conffiles).encode())
    for name, script in package.scripts.items():
        control[f"{name}-pkg"] = Member(f"{script}\n".encode(), 0o755)
    return _archive(
        {
            "debian-binary": Member(b"2.0\n"),
            "data.tar.gz": Member(_archive(_with_folders(package.files))),
            "control.tar.gz": Member(_archive(_with_folders(control))),
        }
    )


def unpack(ipk: Path, root: Path) -> None:
    """Puts a package's files under `root`, and runs none of its scripts."""
    with tarfile.open(ipk) as outer, tarfile.open(fileobj=outer.extractfile("./data.tar.gz")) as data:
        for entry in data:
            path = root / entry.name
            if entry.name.startswith("/") or ".." in PurePosixPath(entry.name).parts:
                raise ValueError(f"{ipk} holds {entry.name}, which is outside the root")
            if entry.isfile() and (content := data.extractfile(entry)):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content.read())
                path.chmod(entry.mode)


def index_entry(package: Package, packed: bytes) -> str:
    fields = dict(package.control)
    description = fields.pop("Description")
    digest = hashlib.sha256(packed).hexdigest()
    fields.update(
        Filename=filename(package), Size=str(len(packed)), SHA256sum=digest, Description=description
    )
    return _stanza(fields) + "\n"


def compress(data: bytes) -> bytes:
    buffer = io.BytesIO()
    with gzip.GzipFile(fileobj=buffer, mode="wb", mtime=0) as file:
        file.write(data)
    return buffer.getvalue()


def _stanza(fields: Mapping[str, str]) -> str:
    return "".join(f"{key}: {value}\n" for key, value in fields.items())


def _with_folders(files: Mapping[str, Member]) -> dict[str, Member | None]:
    return {path: files.get(path) for path in sorted({*folders_of(files), *files})}


def _archive(members: Mapping[str, Member | None]) -> bytes:
    """None is a folder. GNU format, because opkg silently skips entries with PAX headers."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.GNU_FORMAT) as archive:
        for path, member in members.items():
            entry = tarfile.TarInfo(f"./{path}")
            entry.mtime = file_date()
            if member is None:
                entry.type, entry.mode = tarfile.DIRTYPE, 0o755
                archive.addfile(entry)
            else:
                entry.size, entry.mode = len(member.data), member.mode
                archive.addfile(entry, io.BytesIO(member.data))
    return compress(buffer.getvalue())
