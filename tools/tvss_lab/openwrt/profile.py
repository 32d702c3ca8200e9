"""The APU1D4 profile in board/, and the checks that `make board` and `make image` share."""

from __future__ import annotations

import argparse
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from tvss.config.encoding import decode_leniently
from tvss.errors import TvssError
from tvss_lab.openwrt.command import user_path
from tvss_lab.openwrt.feed import checkout_folder

ROLES = ("rsu", "obu")
_SSH_KEY = re.compile(r"(sk-)?(ssh|ecdsa)-\S+ [A-Za-z0-9+/=]{40,}( .*)?")


def add_profile_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--role", default="", help="rsu or obu")
    parser.add_argument("--tree", type=user_path, metavar="DIR", help="your own copy of OpenWrt")
    parser.add_argument("--ssh-key", type=user_path, metavar="FILE", help="public keys that may log in")


def check_inputs(args: argparse.Namespace, variable: str, kind: str, landmarks: Iterable[str]) -> None:
    """Names all that is wrong at once, before anything is changed."""
    faults = [] if args.role in ROLES else ["give ROLE=rsu or ROLE=obu"]
    if args.tree is None:
        faults.append(f"give {variable}=DIR, the folder of {kind}")
    elif not args.tree.is_dir():
        faults.append(f"{variable}={args.tree} is not a folder")
    elif missing := [name for name in landmarks if not (args.tree / name).exists()]:
        faults.append(f"{args.tree} is not {kind}: it lacks {', '.join(missing)}")
    elif " " in str(args.tree):
        faults.append(f"OpenWrt cannot build in a path with a space: move {args.tree}")
    if args.ssh_key and not args.ssh_key.is_file():
        faults.append(f"SSH_KEY={args.ssh_key} is not a file")
    elif args.ssh_key and not _ssh_keys(args.ssh_key):
        faults.append(f"SSH_KEY={args.ssh_key} holds no public key: give the .pub file")
    if faults:
        raise TvssError("; ".join(faults))


def release_of(tree: Path) -> str:
    """Such as 24.10, or nothing for a development snapshot."""
    found = re.search(r"^VERSION_NUMBER:=.*,(\d\d\.\d\d)", (tree / "include/version.mk").read_text(), re.M)
    return found[1] if found else ""


def board_text(name: str) -> str:
    return (checkout_folder("board") / name).read_text()


def package_names(role: str) -> list[str]:
    return re.sub("#.*", "", board_text("common.packages") + board_text(f"{role}.packages")).split()


def write_overlay(folder: Path, ssh_key: Path | None) -> str:
    """Adds the profile's files to `folder`, and says how the owner will get in."""
    source = checkout_folder("board") / "files"
    for file in source.rglob("*"):
        target = folder / file.relative_to(source)
        if file.is_dir():
            target.mkdir(parents=True, exist_ok=True)
        else:
            shutil.copyfile(file, target)
        target.chmod(0o755 if file.stat().st_mode & 0o100 else 0o644)  # whatever the umask
    authorised = folder / "etc/dropbear/authorized_keys"
    if ssh_key:
        present = authorised.read_text().splitlines() if authorised.exists() else []
        authorised.parent.mkdir(mode=0o700, exist_ok=True)
        authorised.write_text("".join(f"{key}\n" for key in dict.fromkeys(present + _ssh_keys(ssh_key))))
        authorised.chmod(0o600)
    if authorised.exists():
        return "Log in by SSH on a LAN port, with your key. Root's password, and so LuCI, is locked."
    return "No SSH_KEY was given, so the serial console is the only way in."


def _ssh_keys(file: Path) -> list[str]:
    lines = decode_leniently(file.read_bytes()).splitlines()
    return [line.strip() for line in lines if _SSH_KEY.fullmatch(line.strip())]
