"""`tvss-lab packages`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tvss.errors import TvssError
from tvss_lab.openwrt.feed import TARGET_RELEASE, python_of, why_not_upgradable
from tvss_lab.openwrt.packages import build_feed, create_key, load_key, uses_apk


def user_path(text: str) -> Path:
    """No shell expands the ~ in `make board OPENWRT=~/openwrt` for certain."""
    return Path(text).expanduser().absolute()


@contextmanager
def naming_file_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TvssError(f"{error.filename}: {error.strerror}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=user_path, default="build/feed", metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument(
        "--key",
        type=user_path,
        metavar="FILE",
        help="a secret key: usign's, or PEM for apk (default: one that is made in ~/.config/tvss)",
    )
    parser.add_argument("--release", default=TARGET_RELEASE, help="of OpenWrt (default: %(default)s)")


def run(args: argparse.Namespace) -> int:
    name = "tvss/feed.pem" if uses_apk(args.release) else "tvss/feed.key"
    path = args.key or Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", name)
    python_of(args.release)  # before a key is made for it
    if args.out.resolve() in path.resolve().parents:
        raise TvssError(f"keep the secret key out of {args.out}, the folder that you will serve")
    with naming_file_faults():
        if not args.key and not path.exists():
            create_key(path, args.release)
            print(f"Made the signing key {path}. Keep it: boxes will trust no other.")
        key = load_key(path, args.release)
        files = build_feed(args.out, key, args.release)
    print(*files.values(), sep="\n")
    print(f"Signed with key {key.name}. Serve {args.out} and follow docs/install.md.")
    if cause := why_not_upgradable():
        print(f"An upgrade may pass over these packages: {cause}.")
    return 0
