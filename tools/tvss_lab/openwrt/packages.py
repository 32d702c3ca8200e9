"""A folder that opkg or apk can use as a feed: the packages, a signed index and the public key."""

from __future__ import annotations

import os
from pathlib import Path

from tvss_lab.openwrt import adb, apk, ipk, usign
from tvss_lab.openwrt.contents import Package
from tvss_lab.openwrt.feed import FIRST_APK_RELEASE, TARGET_RELEASE, read_packages

Key = usign.FeedKey | adb.FeedKey


def uses_apk(release: str) -> bool:
    return release >= FIRST_APK_RELEASE


def create_key(path: Path, release: str = TARGET_RELEASE) -> Key:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(adb.new_key_file() if uses_apk(release) else usign.new_key_file())
    return load_key(path, release)


def load_key(path: Path, release: str) -> Key:
    return adb.load_key(path) if uses_apk(release) else usign.load_key(path)


def build_feed(folder: Path, key: Key | None = None, release: str = TARGET_RELEASE) -> dict[str, Path]:
    """Writes the feed and returns each package's file by its name. With no key, nothing is signed."""
    packages = read_packages(release)
    folder.mkdir(parents=True, exist_ok=True)
    for package in packages:
        remove_older(folder, package.control["Package"], release)
    if uses_apk(release):
        assert not isinstance(key, usign.FeedKey)
        names = _write_for_apk(folder, packages, key)
    else:
        assert not isinstance(key, adb.FeedKey)
        names = _write_for_opkg(folder, packages, key)
    return {package.control["Package"]: folder / name for package, name in zip(packages, names, strict=True)}


def remove_older(folder: Path, name: str, release: str) -> None:
    for older in folder.glob(f"{name}-[0-9]*.apk" if uses_apk(release) else f"{name}_*.ipk"):
        older.unlink()


def _write_for_opkg(folder: Path, packages: list[Package], key: usign.FeedKey | None) -> list[str]:
    entries = []
    for package in packages:
        packed = ipk.pack(package)
        (folder / ipk.filename(package)).write_bytes(packed)
        entries.append(ipk.index_entry(package, packed))
    index = usign.padded("".join(entries).encode())
    (folder / "Packages").write_bytes(index)
    (folder / "Packages.gz").write_bytes(ipk.compress(index))
    (folder / "Packages.sig").unlink(missing_ok=True)
    if key:
        (folder / "Packages.sig").write_bytes(key.signature_file(index))
        (folder / "tvss.pub").write_bytes(key.public_file())
    return [ipk.filename(package) for package in packages]


def _write_for_apk(folder: Path, packages: list[Package], key: adb.FeedKey | None) -> list[str]:
    packed = [apk.pack(package) for package in packages]
    for each in packed:
        (folder / each.filename).write_bytes(each.data)
    (folder / apk.INDEX).write_bytes(apk.index(packed, key))
    if key:
        (folder / "tvss.pem").write_bytes(key.public_file())
    return [each.filename for each in packed]
