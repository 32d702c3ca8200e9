"""`tvss rsu` and `tvss obu`."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from tvss.cli.plain import add_config, annotations_uncompiled
from tvss.config.file import load_settings
from tvss.config.settings import NO_RADIO, Settings
from tvss.diagnose.config_check import Stops, find_faults
from tvss.errors import TvssError
from tvss.host.clock import utc
from tvss.host.interface import interface_exists
from tvss.host.link import LOCAL_PREFIX
from tvss.host.log import printable
from tvss.storage.files import lock_state, replace_file
from tvss.storage.identity import ObuIdentity, RsuIdentity, load_obu_identity, load_rsu_identity, pending_path

if TYPE_CHECKING:
    import argparse

    from tvss.daemon.base import Daemon


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--interface", metavar="IF", help="use this link as it is, with no radio set-up")
    parser.add_argument("--check", action="store_true", help="only list what is still missing")
    parser.add_argument("--status-file", metavar="FILE", help="keep the status in this file too, as JSON")


def run(args: argparse.Namespace) -> int:
    try:
        with annotations_uncompiled():
            return _run(args)
    except Exception as error:
        if args.status_file:
            _note_last_error(args.status_file, error)
        raise


def _note_last_error(status_file: str, error: Exception) -> None:
    """For LuCI, which can then say why a daemon dies at every start."""
    cause = str(error) if isinstance(error, TvssError) else f"{type(error).__name__}: {error}"
    with suppress(TvssError):
        text = f"{printable(cause)} (at {utc(time.time())})\n"
        replace_file(os.path.abspath(f"{status_file}.error"), text.encode())


def _run(args: argparse.Namespace) -> int:
    settings, role = load_settings(args.config), args.command
    if args.check:
        missing = list(whats_missing(settings, role))
        print("\n".join(missing) or "nothing is missing")
        return 1 if missing else 0
    state_dir = settings.main.state_dir
    _load_identity(state_dir, role)  # a box that is not enrolled should hear that first
    for fault in find_faults(settings, role, Stops.DAEMON):
        raise TvssError(f"{settings.path}: {fault.cause}")
    lock_state(state_dir, "stop it first, or give this one a state_dir of its own")
    identity = _load_identity(state_dir, role)
    if os.path.lexists(pending_path(state_dir)):  # an enrolment is under way, or was cut short
        from tvss.storage.enrolment import forget_used_key

        with suppress(TvssError):  # a read-only disk is no reason not to start
            forget_used_key(state_dir, identity.key.public)
    daemon = _make_daemon(settings, _interface(settings, role, args.interface), identity)
    if args.status_file:
        from tvss.daemon.status_file import StatusFile

        daemon.components.append(StatusFile(daemon.report_status, args.status_file, daemon.log))
    daemon.run()
    return 0


def whats_missing(settings: Settings, role: str) -> Iterator[str]:
    """All that must be put right before the box may transmit."""
    try:
        _load_identity(settings.main.state_dir, role)
    except TvssError as error:
        yield str(error)
    if not settings.main.enabled:
        yield _switched_off(settings)
    switched_on = settings._replace(main=settings.main._replace(enabled=True))
    for fault in find_faults(switched_on, role, Stops.SERVICE):
        yield f"{settings.path}: {fault.cause}"


def _switched_off(settings: Settings) -> str:
    return f"switched off: set 'enabled' to 1 under 'config main' in {settings.path}"


def _load_identity(state_dir: str, role: str) -> RsuIdentity | ObuIdentity:
    return load_rsu_identity(state_dir) if role == "rsu" else load_obu_identity(state_dir)


def _interface(settings: Settings, role: str, chosen: str | None) -> str:
    if (chosen or settings.radio.interface) == NO_RADIO and not (role == "rsu" and settings.rsu.serve):
        raise TvssError(f"the interface '{NO_RADIO}' is only for an RSU with 'serve' set")
    if chosen is not None:
        if chosen != NO_RADIO and not chosen.startswith(LOCAL_PREFIX) and not interface_exists(chosen):
            raise TvssError(f"there is no interface {chosen!r}: `ip link` lists them")
        return chosen
    if not settings.main.enabled:
        raise TvssError(_switched_off(settings))
    if os.geteuid() == 0 and settings.radio.interface != NO_RADIO:
        second = settings.second_radio
        if not interface_exists(settings.radio.interface):
            _radio_up(settings)
        elif second and not interface_exists(second.interface):
            _radio_up(settings, "--section", "message_radio")
    return settings.radio.interface


def _radio_up(settings: Settings, *words: str) -> None:
    """In a process of its own, since pyroute2 would double our memory for good."""
    command = [sys.executable, "-m", "tvss", "radio", "up", "--config", settings.path, *words]
    if os.spawnv(os.P_WAIT, sys.executable, command) != 0:
        raise SystemExit(1)


def _make_daemon(settings: Settings, interface: str, identity: RsuIdentity | ObuIdentity) -> Daemon:
    """Each role imports only its own half."""
    if isinstance(identity, RsuIdentity):
        from tvss.daemon.rsu import RsuDaemon

        return RsuDaemon(settings, interface, identity)
    from tvss.daemon.obu import ObuDaemon

    return ObuDaemon(settings, interface, identity)
