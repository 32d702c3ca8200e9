"""Every check of a box, causes before effects. It changes nothing, and does not need the daemon."""

from __future__ import annotations

import fcntl
import os
import socket
import struct
import time
from collections.abc import Iterator
from typing import Any

from tvss import radio
from tvss.client import Client, NoDaemonError
from tvss.config.file import load_settings
from tvss.config.settings import Settings
from tvss.diagnose import holdings
from tvss.diagnose.probes import ask_backend, ask_gpsd
from tvss.errors import TvssError
from tvss.host.link import LOCAL_PREFIX
from tvss.radio import Finding
from tvss.radio.sysfs import IFF_UP
from tvss.storage.identity import ObuIdentity, RsuIdentity, find_identity, identity_path, role_of

_SIOCGIFFLAGS = 0x8913
_IFREQ = struct.Struct("16sH22x")
_SEE_LOG = "see `logread -e tvss` and docs/troubleshooting.md"


def examine(config: str, interface: str | None) -> Iterator[Finding]:
    """`interface` is a link that the daemon is given as it is, in the place of the config's radio."""
    try:
        settings = load_settings(config)
    except TvssError as error:
        yield Finding("config", str(error), "mend it, or name another with --config")
        return
    yield Finding("config", f"{config} is sound")
    status = _ask_daemon(settings)
    identity = _read_identity(settings)
    running = status if isinstance(status, dict) else {}
    role = settings.main.role or ("" if isinstance(identity, Finding) else role_of(identity))
    if not role:
        yield Finding(
            "role", "none is set", "install tvss-rsu or tvss-obu, or set 'role' under 'config main'"
        )
    if interface is None and running.get("interface") != settings.radio.interface:
        interface = running.get("interface")
    failed = set()
    for checks in (
        _check_radio(settings) if interface is None else _check_link(interface),
        _check_credentials(settings, role, identity),
    ):
        for finding in checks:
            if not finding.ok:
                failed.add(finding.check)
            yield finding
    if isinstance(status, Finding):
        start = f"run `service tvss-{role or 'ROLE'} restart`"
        yield status._replace(cure=status.cure or (f"mend the above, then {start}" if failed else start))
    else:
        yield from _check_daemon(status, role, failed)


def _ask_daemon(settings: Settings) -> dict[str, Any] | Finding:
    try:
        with Client(settings.main.control_socket) as box:
            return box.status()
    except NoDaemonError:
        return Finding("daemon", f"none answers on {settings.main.control_socket}")
    except TvssError as error:
        return Finding("daemon", str(error), "run this as root")


def _read_identity(settings: Settings) -> RsuIdentity | ObuIdentity | Finding:
    state_dir, role = settings.main.state_dir, settings.main.role
    try:
        identity = find_identity(state_dir)
    except TvssError as error:
        readable = os.access(identity_path(state_dir), os.R_OK)
        return _with_its_cure("certificate", str(error), "check the file" if readable else "run this as root")
    if identity is None:
        return Finding(
            "certificate", f"not enrolled: there is no {identity_path(state_dir)}", "run `tvss enrol`"
        )
    if role and role != role_of(identity):
        detail = f"this box is enrolled as {role_of(identity)}, but its role is {role}"
        return Finding("certificate", detail, "change 'role', or run `tvss enrol` again")
    return identity


def _check_radio(settings: Settings) -> Iterator[Finding]:
    if not settings.main.enabled:
        yield Finding("enabled", "the service is switched off", "set 'enabled' to 1 under 'config main'")
    if not settings.radio.country:
        yield Finding("country", "none is set", "read docs/law.md, and set 'country' under 'config radio'")
    try:
        findings = radio.diagnose(settings.radio)
    except TvssError as error:
        findings = [_with_its_cure("driver", str(error), "see `dmesg`")]
    yield from (found for found in findings if settings.radio.country or found.check != "country")


def _check_link(name: str) -> Iterator[Finding]:
    if name.startswith(LOCAL_PREFIX):
        yield Finding("interface", f"{name} is a local link, so no radio was checked")
    elif name not in [present for _, present in socket.if_nameindex()]:
        yield Finding("interface", f"there is no interface {name!r}", "`ip link` lists them")
    elif not _is_up(name):
        yield Finding("interface", f"{name} is down", f"run `ip link set {name} up`")
    else:
        yield Finding("interface", f"{name} is used as it is, so no radio was checked")


def _is_up(name: str) -> bool:
    """Not from /sys, which may be another network namespace's."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        reply = fcntl.ioctl(sock, _SIOCGIFFLAGS, _IFREQ.pack(name.encode(), 0))
    return bool(_IFREQ.unpack(reply)[1] & IFF_UP)


def _check_credentials(
    settings: Settings, role: str, found: RsuIdentity | ObuIdentity | Finding
) -> Iterator[Finding]:
    identity = None if isinstance(found, Finding) else found
    floor, place, reference = holdings.time_already_seen(identity), settings.position, None
    if role == "obu" and place.source == "fixed":
        yield Finding("position", f"fixed by the config at {place.latitude}, {place.longitude}")
    elif role == "obu":
        position, reference = ask_gpsd(place, floor)
        yield position
    elif role == "rsu":
        own = identity if isinstance(identity, RsuIdentity) else None
        if own:
            degrees = own.certificate.position.degrees
            yield Finding("position", "fixed by the certificate at {:.5f}, {:.5f}".format(*degrees))
        backend, reference = ask_backend(settings, own)
        yield backend
    yield holdings.check_clock(role, floor, reference)
    if isinstance(found, Finding):
        yield found
        return
    now = time.time() - (reference.offset if reference else 0)
    yield holdings.check_certificate(found, now)
    if isinstance(found, ObuIdentity):
        yield holdings.check_tokens(settings, found, now)
    yield holdings.check_storage(settings.main.state_dir)


def _check_daemon(status: dict[str, Any], role: str, failed: set[str]) -> Iterator[Finding]:
    """What only the running daemon knows. A fault that has been named already is not named again."""
    detail = f"version {status['version']} is running as {status['role']} on {status['interface']}"
    yield Finding("daemon", detail, "" if role in ("", status["role"]) else f"stop it, and start tvss-{role}")
    for subject, text in status["problems"].items():
        if {"radio": "interface", "upload": "backend"}.get(subject, subject) not in failed:
            yield _with_its_cure("daemon", f"{subject}: {text}", _SEE_LOG)
    if status["role"] == "rsu":
        if status["tbl"]["stale"]:
            yield Finding("tbl", "it is stale, so no look-ahead is given", "let the daemon reach its backend")
    elif status["pseudonym"] is None:
        yield Finding("pseudonym", f"none held for now; RSUs in range: {status['rsus_in_range']}")
    elif status["pseudonym"]["revoked"]:
        yield Finding("pseudonym", "this vehicle's PC is on the revocation list", "ask the CA's operator")
    else:
        yield Finding("pseudonym", f"held for now, and for {status['pseudonyms_ahead']} windows ahead")


def _with_its_cure(check: str, message: str, otherwise: str) -> Finding:
    """Most of our errors end in their cure, after a semicolon."""
    detail, _, cure = message.partition("; ")
    return Finding(check, detail, cure or otherwise)
