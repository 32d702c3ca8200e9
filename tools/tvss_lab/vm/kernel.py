"""Applies the board's patches to Debian's kernel source and compiles the modules that they touch."""

from __future__ import annotations

import hashlib
import os
import shutil
from pathlib import Path

from tvss.errors import TvssError
from tvss_lab.vm.debian import Kernel, cached, find_kernel, tool, unpack

SERIES = "6.12"
PATCH_FOLDERS = ("subsys", "ath9k")  # in the order that OpenWrt applies them
MAC80211 = "net/mac80211"
ATH = "drivers/net/wireless/ath"  # ath9k includes headers from here
ATH9K = f"{ATH}/ath9k"


def build_modules(patches: Path, cache: Path) -> Path:
    """Returns a folder of patched modules for the VM's kernel: mac80211.ko, ath9k.ko and so on."""
    kernel = find_kernel()
    if not kernel.release.startswith(f"{SERIES}."):
        raise TvssError(f"the patches are for Linux {SERIES}, not {kernel.release}; use Debian 12 or 13")
    series = [path.resolve() for name in PATCH_FOLDERS for path in sorted((patches / name).glob("*.patch"))]
    if not series:
        raise TvssError(f"{patches} holds no kernel patches")
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in series)).hexdigest()[:12]
    stock = cached(cache / f"source-{kernel.release}", lambda folder: _fetch(kernel, folder))
    return cached(
        cache / f"modules-{kernel.release}-{digest}", lambda folder: _build(kernel, stock, series, folder)
    )


def _fetch(kernel: Kernel, folder: Path) -> None:
    base = kernel.release.removesuffix("-amd64")
    names = [f"source-{SERIES}", f"headers-{kernel.release}", f"headers-{base}-common", f"kbuild-{base}"]
    unpack([f"linux-{name}={kernel.version}" for name in names], folder)
    archive = folder / f"usr/src/linux-source-{SERIES}.tar.xz"
    wanted = [f"linux-source-{SERIES}/{part}" for part in (MAC80211, ATH)]
    tool("tar", "-xf", archive, "-C", folder, *wanted)
    archive.unlink()
    # The headers expect to be installed under /usr/src.
    makefile = folder / f"usr/src/linux-headers-{kernel.release}/Makefile"
    makefile.write_text(makefile.read_text().replace("/usr/src/", f"{folder}/usr/src/"))


def _build(kernel: Kernel, stock: Path, series: list[Path], folder: Path) -> None:
    tree = folder / "source"
    shutil.copytree(stock / f"linux-source-{SERIES}", tree)
    for patch in series:
        tool("patch", "--force", "--fuzz=0", "-p1", "-d", tree, "-i", patch)
    headers = stock / f"usr/src/linux-headers-{kernel.release}"
    # Debugging data would only slow the build, and BTF needs pahole.
    options = ["KCFLAGS=-g0", "CONFIG_DEBUG_INFO_BTF_MODULES=", f"-j{os.cpu_count() or 1}"]
    for part in (MAC80211, ATH9K):
        tool("make", "-s", "-C", headers, f"M={tree / part}", *options, "modules")
        for module in (tree / part).glob("*.ko"):
            shutil.copy(module, folder)
    shutil.rmtree(tree)
