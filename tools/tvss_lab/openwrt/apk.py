"""The .apk format of OpenWrt 25.12, and its index. As in OpenWrt's own feeds, only the index is signed."""

from __future__ import annotations

import hashlib
import posixpath
import re
import struct
from typing import NamedTuple

from tvss_lab.openwrt import adb
from tvss_lab.openwrt.contents import Member, Package, file_date, folders_of

INDEX = "packages.adb"

# The numbers of the fields, from apk's apk_adb.h.
_NAME, _VERSION, _HASH, _DESCRIPTION, _ARCH, _LICENSE, _URL = 1, 2, 3, 4, 5, 6, 9
_INSTALLED_SIZE, _FILE_SIZE, _DEPENDS = 12, 13, 15
_POST_INSTALL, _PRE_DEINSTALL, _POST_UPGRADE = 3, 4, 7

# OpenWrt's own functions make the account, run uci-defaults and start or stop the init scripts.
_SCRIPT = """#!/bin/sh
[ "$IPKG_NO_SCRIPT" != 1 ] && [ -s "$IPKG_INSTROOT/lib/functions.sh" ] || exit 0
# shellcheck source=/dev/null
. "$IPKG_INSTROOT/lib/functions.sh"
export root="$IPKG_INSTROOT" pkgname={name}
{steps}
{own}
"""


class Packed(NamedTuple):
    """A package's file, and what the index says of it."""

    filename: str
    data: bytes
    entry: dict[int, adb.Value]


def pack(package: Package) -> Packed:
    files = {**package.files, **_records(package)}
    folders: list[adb.Value] = []
    data = []
    for folder_number, folder in enumerate(sorted(folders_of(files)), 1):
        paths = sorted(path for path in files if posixpath.dirname(path) == folder)
        folders.append({1: folder, 2: _rights(0o755), 3: [_file(path, files[path]) for path in paths]})
        for file_number, path in enumerate(paths, 1):
            if files[path].data:
                data.append(struct.pack("<II", folder_number, file_number) + files[path].data)
    info = _info(package.control)
    tree = adb.encode({1: info, 2: folders, 3: _scripts(package)})
    packed = adb.file(b"pckg", tree, data=data)
    # The tree has each file's hash, so the index's signature covers them all through this one.
    entry = {**info, _HASH: hashlib.sha256(tree).digest(), _FILE_SIZE: len(packed)}
    return Packed("{Package}-{Version}.apk".format_map(package.control), packed, entry)


def index(packages: list[Packed], key: adb.FeedKey | None) -> bytes:
    by_name = sorted(packages, key=lambda packed: str(packed.entry[_NAME]))
    return adb.file(b"indx", adb.encode({1: "TVSS", 2: [packed.entry for packed in by_name]}), key)


def _info(control: dict[str, str]) -> dict[int, adb.Value]:
    # A dependency with a version and no operator asks for just that version.
    depends = sorted(re.findall(r"([^\s,]+)(?: \(=(\S+)\))?", control["Depends"]))
    return {
        _NAME: control["Package"],
        _VERSION: control["Version"],
        _DESCRIPTION: " ".join(control["Description"].split()),
        _ARCH: "noarch",
        _LICENSE: control["License"],
        _URL: control.get("URL"),
        _INSTALLED_SIZE: int(control["Installed-Size"]),
        _DEPENDS: [{1: name, 2: version} for name, version in depends],
    }


def _rights(mode: int) -> adb.Value:
    return {1: mode, 2: "root", 3: "root"}


def _file(path: str, member: Member) -> adb.Value:
    digest = hashlib.sha256(member.data).digest()
    return {
        1: posixpath.basename(path),
        2: _rights(member.mode),
        3: len(member.data),
        4: file_date(),
        5: digest,
    }


def _records(package: Package) -> dict[str, Member]:
    """What opkg keeps in its own database. OpenWrt's functions and sysupgrade read these in its place."""
    texts = {
        "list": [f"/{path}" for path in sorted(package.files)],
        "rusers": package.control.get("Require-User", "").split(),
        "conffiles": package.conffiles,
        "conffiles_static": [
            f"{path} {hashlib.sha256(package.files[path[1:]].data).hexdigest()}" for path in package.conffiles
        ],
    }
    return {
        f"lib/apk/packages/{package.control['Package']}.{kind}": Member("\n".join([*lines, ""]).encode())
        for kind, lines in texts.items()
        if lines
    }


def _scripts(package: Package) -> adb.Value:
    def script(hook: str, *steps: str) -> str:
        own = package.scripts.get(hook, "").removeprefix("#!/bin/sh\n")
        return _SCRIPT.format(name=package.control["Package"], steps="\n".join(steps), own=own)

    return {
        _POST_INSTALL: script("postinst", "add_group_and_user", "default_postinst"),
        _PRE_DEINSTALL: script("prerm", "default_prerm"),
        _POST_UPGRADE: script("postinst", "export PKG_UPGRADE=1", "add_group_and_user", "default_postinst"),
    }
