"""What OpenWrt's service needs of a config: an installed role, and folders and ports open to its user."""

from __future__ import annotations

import os
import pwd
import socket
import stat
from contextlib import suppress

from tvss.config.settings import Settings
from tvss.errors import TvssError

USER = "tvss"
_NEVER_GIVEN = ("/usr/", "/www/")  # as in the service's `give_folder`
_WRITE_AND_ENTER = 0o3
_FIRST_FREE_PORT = 1024


def installed_roles(settings: Settings) -> list[str]:
    """The roles whose init scripts read this config. There are none for a config that is used by hand."""
    etc, found, rest = os.path.abspath(settings.path).rpartition("/config/tvss")
    return [
        role for role in ("rsu", "obu") if found and not rest and os.path.exists(f"{etc}/init.d/tvss-{role}")
    ]


def packages_left_behind(settings: Settings) -> list[str]:
    """opkg upgrades `tvss` for a package that needs the new one, but not those that need the old one."""
    versions = {}
    for name in ("tvss", "tvss-rsu", "tvss-obu", "luci-app-tvss"):
        control = os.path.join(os.path.dirname(settings.path), f"../../usr/lib/opkg/info/{name}.control")
        with suppress(OSError), open(control, "rb") as lines:
            versions[name] = [line for line in lines if line.startswith(b"Version:")]
    return [name for name in versions if versions[name] != versions.get("tvss")]


def check_role(settings: Settings) -> None:
    role, roles = settings.main.role, installed_roles(settings)
    if role and roles and role not in roles:
        raise TvssError(
            f"'role' is {role}, but the package tvss-{role} is not installed; "
            f"install it, or choose {roles[0]}"
        )
    if not role and len(roles) > 1:
        raise TvssError("the packages of both roles are installed; choose one as 'role'")


def check_control_socket(settings: Settings) -> None:
    path = settings.main.control_socket
    if os.path.exists(path) and not stat.S_ISSOCK(os.stat(path).st_mode):
        raise TvssError(f"'control_socket' is {path}, which is in use as something else; name a new file")
    _check_folder("control_socket", os.path.dirname(path))


def check_state_dir(settings: Settings) -> None:
    _check_folder("state_dir", settings.main.state_dir)


def check_contact_log(settings: Settings) -> None:
    path = settings.obu.contact_log
    if os.path.isdir(path):
        raise TvssError(f"'contact_log' is {path}, which is a folder; name a file in it")
    if path:
        _check_folder("contact_log", os.path.dirname(path))


def check_port(option: str, port: int) -> None:
    """Whether it is free cannot be told, since the service itself may hold it."""
    if port < _FIRST_FREE_PORT:
        raise TvssError(
            f"'{option}' has port {port}, which only root may use; choose {_FIRST_FREE_PORT} or above"
        )


def check_can_listen(option: str, family: int, address: tuple[str, int]) -> None:
    host, port = address[:2]
    check_port(option, port)
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0, *address[2:]))
    except OSError:
        raise TvssError(
            f"'{option}' names {host}, which is not an address of this box; use one that is"
        ) from None


def _check_folder(option: str, folder: str) -> None:
    """The service makes a folder that is missing, and hands over one whose name starts with ours."""
    nearest = folder
    while not os.path.exists(nearest):
        nearest = os.path.dirname(nearest)
    handed_over = not f"{folder}/".startswith(_NEVER_GIVEN) and (
        nearest != folder or os.path.basename(folder).startswith(USER)
    )
    if not os.path.isdir(nearest):
        why = f"{nearest} is not a folder"
    elif f"{nearest}/".startswith(("/proc/", "/sys/")):
        why = f"{nearest} holds no files"
    elif handed_over or (nearest == folder and _rights(folder) & _WRITE_AND_ENTER == _WRITE_AND_ENTER):
        return
    else:
        why = f"the user {USER}, as whom it runs, may not write there"
    raise TvssError(
        f"'{option}' needs the daemon to write in {folder}, but {why}; "
        f"use a new folder, or one whose name starts with {USER}"
    )


def _rights(path: str) -> int:
    """The three mode bits that apply to the daemon's user."""
    found = os.stat(path)
    try:
        user = pwd.getpwnam(USER)
    except KeyError:
        return found.st_mode
    return found.st_mode >> (6 if found.st_uid == user.pw_uid else 3 if found.st_gid == user.pw_gid else 0)
