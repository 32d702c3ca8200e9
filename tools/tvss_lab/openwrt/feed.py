"""Runs the feed's own Makefiles without an SDK, so that packages have one description."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from tvss.errors import TvssError
from tvss_lab.openwrt.contents import HOOKS, Member, Package

CHECKOUT = Path(__file__).resolve().parents[3]
TARGET_RELEASE = "24.10"
PYTHON_OF_RELEASE = {"21.02": "3.9", "22.03": "3.10", "23.05": "3.11", "24.10": "3.11", "25.12": "3.13"}
FIRST_APK_RELEASE = "25.12"

_EMPTY_INCLUDES = (
    "include/package.mk",
    "feeds/packages/lang/python/pypi.mk",
    "feeds/packages/lang/python/python3-version.mk",
)


def checkout_folder(name: str) -> Path:
    folder = CHECKOUT / name
    if not folder.is_dir():
        raise TvssError(f"{folder} is missing: run this from a checkout of TVSS, as `make packages` does")
    return folder


def python_of(release: str) -> str:
    if release not in PYTHON_OF_RELEASE:
        known = ", ".join(PYTHON_OF_RELEASE)
        raise TvssError(
            f"no packages for OpenWrt {release}: use one of {known}, or build the feed with an SDK"
        )
    return PYTHON_OF_RELEASE[release]


def read_packages(release: str = TARGET_RELEASE) -> list[Package]:
    """Every package of the feed, as built for that release of OpenWrt."""
    python = python_of(release)
    if not shutil.which("make"):
        raise TvssError("building the packages needs GNU make 4 or later")
    with tempfile.TemporaryDirectory() as scratch:
        # A copy, since make cannot cope with a space in the checkout's path.
        for name in ("openwrt-feed", "firmware"):
            shutil.copytree(
                checkout_folder(name), Path(scratch, name), ignore=shutil.ignore_patterns("__pycache__")
            )
        makefiles = sorted(Path(scratch).glob("openwrt-feed/*/Makefile"))
        return [package for file in makefiles for package in _build(file.parent, python)]


def why_not_upgradable() -> str | None:
    """What keeps this build's release from counting its changes, as openwrt-feed/common.mk does."""

    def git(*words: str) -> str:
        return subprocess.run(["git", "-C", CHECKOUT, *words], capture_output=True, text=True).stdout.strip()

    if not shutil.which("git") or git("rev-parse", "--is-shallow-repository") != "false":
        return "the release is 0, since there is no whole git history to count: build from a full clone"
    if git("status", "--porcelain", "--", "firmware", "openwrt-feed"):
        return "only a commit raises the release, and there are changes that are not committed"
    return None


def _build(folder: Path, python: str) -> Iterator[Package]:
    top = folder / "sdk"
    for name in _EMPTY_INCLUDES:
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).touch()
    shutil.copy(Path(__file__).with_name("sdk.mk"), top / "rules.mk")

    def make(target: str) -> None:
        variables = [f"TOPDIR={top}", f"STAGE={top}/stage", f"PYTHON3_VERSION={python}"]
        _run(["make", "-sC", str(folder), target, *variables], f"openwrt-feed/{folder.name}/Makefile failed")

    make("fields")
    stages = sorted((top / "stage").iterdir())
    source = _fields(stages[0])
    if source["PYPI_NAME"]:
        wheel = _wheel(source["PYPI_NAME"], source["PKG_VERSION"], source["PYPI_WHEEL_HASH"])
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(top / "source")
        for licence in top.glob("source/*.dist-info/**/LICENSE*"):
            shutil.copy(licence, top / "source")
    make("install")
    return (_package(stage) for stage in stages)


def _fields(stage: Path) -> dict[str, str]:
    return {file.name: file.read_text().strip() for file in (stage / "fields").iterdir()}


def _package(stage: Path) -> Package:
    fields = _fields(stage)
    root = stage / "root"
    files = {
        str(file.relative_to(root)): Member(file.read_bytes(), file.stat().st_mode & 0o777)
        for file in root.rglob("*")
        if file.is_file()
    }
    # As in OpenWrt, a conffile that the package does not ship is still kept by sysupgrade.
    conffiles = [path for path in fields["conffiles"].split() if path[1:] in files]
    kept = "".join(f"{path}\n" for path in fields["conffiles"].split() if path not in conffiles)
    if kept:
        files[f"lib/upgrade/keep.d/{stage.name}"] = Member(kept.encode())
    exact = [each.strip() for each in fields["EXTRA_DEPENDS"].split(",") if each]
    pinned, any_version = {each.split()[0] for each in exact}, fields["DEPENDS"].replace("+", "").split()
    control = {
        "Package": stage.name,
        "Version": fields["VERSION"],
        "Depends": ", ".join([*exact, *(name for name in any_version if name not in pinned)]),
        "License": fields["PKG_LICENSE"],
        "Section": fields["SECTION"],
        "URL": fields["URL"],
        "Require-User": fields["USERID"],
        "Architecture": fields["PKGARCH"],
        "Installed-Size": str(sum(len(member.data) for member in files.values())),
        "Description": "\n ".join(line.strip() for line in fields["description"].splitlines()),
    }
    scripts = {name: fields[name] for name in HOOKS if fields[name]}
    return Package({key: value for key, value in control.items() if value}, files, conffiles, scripts)


def _wheel(name: str, version: str, sha256: str) -> Path:
    """The pure wheel, fetched by pip once and checked on every use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tvss")
    wheel = cache / f"{name}-{version}-py3-none-any.whl"

    def is_sound() -> bool:
        return wheel.exists() and hashlib.sha256(wheel.read_bytes()).hexdigest() == sha256

    if not is_sound():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            pure = ["--no-deps", "--only-binary=:all:", "--platform=any", "--implementation=py"]
            pip = [sys.executable, "-m", "pip", "download", *pure, "--dest", scratch, f"{name}=={version}"]
            _run(pip, f"cannot fetch {wheel.name} into {cache}")
            Path(scratch, wheel.name).replace(wheel)
        if not is_sound():
            raise TvssError(f"{wheel} does not match PYPI_WHEEL_HASH in the feed's Makefile")
    return wheel


def outside_make() -> dict[str, str]:
    """The environment for a make of another project, which must not inherit our make's variables."""
    return {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}


def _run(command: list[str], fault: str) -> None:
    environment = {**outside_make(), "TVSS_CHECKOUT": str(CHECKOUT)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    if result.returncode:
        raise TvssError(f"{fault}: {'; '.join(result.stderr.strip().splitlines()[-2:])}")
