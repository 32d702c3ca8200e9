"""`make image`: has the user's own ImageBuilder assemble an APU1D4 image from ready packages."""

from __future__ import annotations

import argparse
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tvss.errors import TvssError
from tvss_lab.openwrt import channel, profile
from tvss_lab.openwrt.command import naming_file_faults, user_path
from tvss_lab.openwrt.feed import PYTHON_OF_RELEASE, outside_make
from tvss_lab.openwrt.packages import build_feed, remove_older

LANDMARKS = (".config", ".targetinfo", "Makefile", "include/version.mk", "packages")
_SETTING = re.compile(r"^(?:# )?(CONFIG_\S+?)(?:=.*| is not set)$\n?", re.M)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    profile.add_profile_arguments(parser)
    parser.add_argument("--out", type=user_path, default="build/images", metavar="DIR")


def run(args: argparse.Namespace) -> int:
    profile.check_inputs(args, "IMAGEBUILDER", "an unpacked OpenWrt ImageBuilder", LANDMARKS)
    tree: Path = args.tree
    with naming_file_faults(), tempfile.TemporaryDirectory() as scratch:
        if "CONFIG_TARGET_x86_64=y" not in (tree / ".config").read_text().split():
            raise TvssError(f"{tree} is for another target: the APU1D4 needs the x86/64 ImageBuilder")
        _supply_packages(tree, args.role, Path(scratch, "feed"))
        access = profile.write_overlay(Path(scratch, "files"), args.ssh_key)
        built = _assemble(tree, args.role, Path(scratch))
        args.out.mkdir(parents=True, exist_ok=True)
        image = shutil.move(built, args.out / built.name)
        print(image, access, channel.verdict(tree), sep="\n")
    return 0


def _supply_packages(tree: Path, role: str, scratch: Path) -> None:
    release = profile.release_of(tree)
    if release in PYTHON_OF_RELEASE:
        for name, file in build_feed(scratch, release=release).items():
            remove_older(tree / "packages", name, release)
            shutil.copy(file, tree / "packages")
        return
    needed = ("python3-cbor2", "tvss-pyroute2", "tvss", f"tvss-{role}", "luci-app-tvss")
    missing = [name for name in needed if not any((tree / "packages").glob(f"{name}-[0-9]*.apk"))]
    if missing:
        raise TvssError(
            f"OpenWrt {release or 'snapshot'} needs packages from its own SDK: "
            f"put those of {', '.join(missing)} in {tree / 'packages'}"
        )


def _assemble(tree: Path, role: str, scratch: Path) -> Path:
    variables = {
        "PROFILE": "generic",
        "PACKAGES": " ".join(profile.package_names(role)),
        "FILES": scratch / "files",
        "BIN_DIR": scratch / "bin",
        "EXTRA_IMAGE_NAME": f"tvss-{role}",
    }
    with _profile_in_force(tree / ".config"):
        command = ["make", "image", *(f"{name}={value}" for name, value in variables.items())]
        if subprocess.run(command, cwd=tree, env=outside_make(), umask=0o022).returncode:
            raise TvssError("the ImageBuilder failed: its last lines above say why")
    for image in scratch.glob("bin/*squashfs-combined.img*"):
        return image
    raise TvssError("the ImageBuilder made no squashfs-combined image")


@contextmanager
def _profile_in_force(config: Path) -> Iterator[None]:
    """An ImageBuilder takes most image settings from its .config alone."""
    original = config.read_text()
    ours = profile.board_text("image.config")
    names = set(_SETTING.findall(ours))
    config.write_text(_SETTING.sub(lambda line: "" if line[1] in names else line[0], original) + "\n" + ours)
    try:
        yield
    finally:
        config.write_text(original)
