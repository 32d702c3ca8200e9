"""`make board`: puts the feed, the profile and the patches into a source tree. Compiles nothing."""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

from tvss.errors import TvssError
from tvss_lab.openwrt import profile
from tvss_lab.openwrt.command import naming_file_faults
from tvss_lab.openwrt.feed import TARGET_RELEASE, checkout_folder

PATCH_FOLDERS = {
    "ath9k": "package/kernel/mac80211/patches/ath9k",
    "subsys": "package/kernel/mac80211/patches/subsys",
    "wireless-regdb": "package/firmware/wireless-regdb/patches",
}
LANDMARKS = (
    "feeds.conf.default",
    "include/version.mk",
    "scripts/feeds",
    "package/firmware/wireless-regdb/Makefile",
    PATCH_FOLDERS["ath9k"],
    PATCH_FOLDERS["subsys"],
)

# The profile goes in last, because `scripts/feeds` drops from .config each package that it
# does not know yet.
_NEXT_STEPS = """To build, in {tree}:
    ./scripts/feeds update -a && ./scripts/feeds install -a
    cp tvss.config .config && make defconfig
    make -j"$(nproc)"
Then follow docs/flash.md."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    profile.add_profile_arguments(parser)


def run(args: argparse.Namespace) -> int:
    profile.check_inputs(args, "OPENWRT", "an OpenWrt source tree", LANDMARKS)
    feed = checkout_folder("openwrt-feed")
    if " " in str(feed):
        raise TvssError(f"OpenWrt cannot use a feed whose path has a space: move {feed.parent}")
    with naming_file_faults():
        release = profile.release_of(args.tree)
        _link_feed(args.tree, feed)
        patches = _copy_patches(args.tree)
        access = profile.write_overlay(args.tree / "files", args.ssh_key)
        (args.tree / "tvss.config").write_text(_build_config(args.role))
    print(
        f"Added the feed to feeds.conf, {patches} patches, files/ and tvss.config for an {args.role.upper()}."
    )
    print(access)
    if release != TARGET_RELEASE:
        print(
            f"This tree is {release or 'a snapshot'}, and the patches are written for {TARGET_RELEASE}: they "
            "may need adjusting. Releases after 25.12 may have no 10 MHz channels at all."
        )
    print(_NEXT_STEPS.format(tree=args.tree))
    return 0


def _link_feed(tree: Path, feed: Path) -> None:
    feeds = tree / "feeds.conf"
    lines = (feeds if feeds.exists() else tree / "feeds.conf.default").read_text().splitlines()
    others = [line for line in lines if line.split()[1:2] != ["tvss"]]
    feeds.write_text("\n".join([*others, f"src-link tvss {feed}\n"]))


def _copy_patches(tree: Path) -> int:
    """Ours carry `tvss` in their names, so that an earlier release's can be told and removed."""
    count = 0
    for name, place in PATCH_FOLDERS.items():
        folder = tree / place
        folder.mkdir(exist_ok=True)
        for earlier in folder.glob("9??-tvss-*.patch"):
            earlier.unlink()
        for patch in checkout_folder(f"board/patches/{name}").glob("*.patch"):
            shutil.copyfile(patch, folder / patch.name.replace("-", "-tvss-", 1))
            count += 1
    return count


def _build_config(role: str) -> str:
    packages = "".join(
        f"# CONFIG_PACKAGE_{name[1:]} is not set\n" if name.startswith("-") else f"CONFIG_PACKAGE_{name}=y\n"
        for name in profile.package_names(role)
    )
    return "\n".join([profile.board_text("source.config"), profile.board_text("image.config"), packages])
