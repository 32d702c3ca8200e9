"""The air between boxes on one machine: each place is a channel, and a box hears only the one it is at."""

from __future__ import annotations

import ctypes
import errno
import os
import socket
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from tvss.errors import TvssError
from tvss.host.link import LOCAL_PREFIX

_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000


class NoNamespaceError(TvssError):
    """The process may be stuck in a namespace with no network, so it should end."""


class Links(ABC):
    @abstractmethod
    def interface(self, box: str) -> str:
        """For the box's `--interface`. It starts out of everyone's range."""

    @abstractmethod
    def move(self, box: str, place: str | None) -> None:
        """None is out of range. The box may be running."""


class LocalLinks(Links):
    """A folder for each place. A box's link is a symbolic link to the folder that holds its socket."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._sockets: dict[str, list[str]] = {}

    def folder(self, place: str) -> Path:
        folder = self._directory / f"at-{place}"
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def interface(self, box: str) -> str:
        link = self._directory / box
        if not link.exists():
            link.symlink_to(self.folder(box))
        return f"{LOCAL_PREFIX}{link}"

    def move(self, box: str, place: str | None) -> None:
        link, alone, new = self._directory / box, self.folder(box), self.folder(place or box)
        old = link.readlink()
        if old == alone:
            self._sockets[box] = os.listdir(alone)
        if old == new:
            return
        # A daemon that cannot find its socket makes another, so for a moment it is in both folders.
        for name in self._sockets[box]:
            with suppress(FileNotFoundError):
                os.link(old / name, new / name)
        link.with_suffix(".new").symlink_to(new)
        link.with_suffix(".new").replace(link)
        for name in self._sockets[box]:
            (old / name).unlink(missing_ok=True)


class VethLinks(Links):
    """A bridge for each place. It moves this process, which must have no threads, to a new network."""

    def __init__(self) -> None:
        try:
            _enter_namespace()
        except OSError as error:
            at_limit = error.errno == errno.ENOSPC  # which has nothing to do with any disk
            raise NoNamespaceError(
                "the system allows no more of them" if at_limit else error.strerror
            ) from None
        from pyroute2 import IPRoute, NetlinkError

        self._indexes: dict[str, int] = {}
        try:
            self._netlink = IPRoute()
            # A namespace may come without the right to do any of this, as on Ubuntu 24.04.
            self._bring_up("lo")
            self.interface("probe")
            self.move("probe", "probes")
            socket.socket(socket.AF_PACKET, socket.SOCK_RAW).close()
        except (OSError, NetlinkError) as error:
            raise NoNamespaceError(error.args[-1]) from None

    def interface(self, box: str) -> str:
        if box not in self._indexes:
            self._netlink.link("add", ifname=box, kind="veth", peer=f"{box}-air")
            self._bring_up(f"{box}-air")
            self._bring_up(box)
        return box

    def move(self, box: str, place: str | None) -> None:
        if place and f"at-{place}" not in self._indexes:
            self._netlink.link("add", ifname=f"at-{place}", kind="bridge")
            self._bring_up(f"at-{place}")
        bridge = self._indexes[f"at-{place}"] if place else 0
        self._netlink.link("set", index=self._indexes[f"{box}-air"], master=bridge)

    def _bring_up(self, name: str) -> None:
        self._indexes[name] = socket.if_nametoindex(name)
        self._netlink.link("set", index=self._indexes[name], state="up")


def _enter_namespace() -> None:
    """Root tries to do without a user namespace, in which it could no longer read other users' files."""
    unshare, user, group = ctypes.CDLL(None, use_errno=True).unshare, os.geteuid(), os.getegid()
    if user == 0 and unshare(_CLONE_NEWNET) == 0:
        return
    if unshare(_CLONE_NEWUSER | _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    for name, text in (("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1")):
        Path("/proc/self", name).write_text(text)
