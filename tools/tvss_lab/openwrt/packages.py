"""A folder that opkg can use as a feed: the packages, a signed index and the public key."""

from __future__ import annotations

from pathlib import Path

from tvss_lab.openwrt import ipk, usign
from tvss_lab.openwrt.feed import TARGET_RELEASE, read_packages


def build_feed(
    folder: Path, key: usign.FeedKey | None = None, release: str = TARGET_RELEASE
) -> dict[str, Path]:
    """Writes the feed and returns each package's file by its name. With no key, nothing is signed."""
    packages = read_packages(release)
    folder.mkdir(parents=True, exist_ok=True)
    entries = []
    for package in packages:
        for older in folder.glob(f"{package.control['Package']}_*.ipk"):
            older.unlink()
        packed = ipk.pack(package)
        (folder / package.filename).write_bytes(packed)
        entries.append(ipk.index_entry(package, packed))
    index = usign.padded("".join(entries).encode())
    (folder / "Packages").write_bytes(index)
    (folder / "Packages.gz").write_bytes(ipk.compress(index))
    (folder / "Packages.sig").unlink(missing_ok=True)
    if key:
        (folder / "Packages.sig").write_bytes(key.signature_file(index))
        (folder / "tvss.pub").write_bytes(key.public_file())
    return {package.control["Package"]: folder / package.filename for package in packages}
