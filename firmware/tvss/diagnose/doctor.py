"""Every check of a box, causes before effects. It changes nothing, and does not need the daemon."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from typing import Any

from tvss.client import Client, NoDaemonError
from tvss.config.file import load_settings
from tvss.config.settings import Settings
from tvss.diagnose import holdings, links, online
from tvss.diagnose.config_check import Stops, find_faults
from tvss.diagnose.probes import Reference, ask_backend, ask_gpsd
from tvss.diagnose.service import packages_left_behind
from tvss.errors import TvssError
from tvss.host.clock import so_many
from tvss.radio import Finding
from tvss.radio.model import Caution, with_its_cure
from tvss.storage.contact_log import log_path
from tvss.storage.identity import ObuIdentity, RsuIdentity, find_identity, identity_path, role_of

_SEE_LOG = "see `logread -e tvss` and docs/troubleshooting.md"


def examine(config: str, interface: str | None) -> Iterator[Finding]:
    """`interface` is a link that the daemon is given as it is, in the place of the config's radio."""
    try:
        settings = load_settings(config)
    except TvssError as error:
        yield Finding("config", str(error), "mend it, or name another with --config")
        return
    identity = _read_identity(settings)
    role = settings.main.role or ("" if isinstance(identity, Finding) else role_of(identity))
    yield from _check_config(settings, role)
    if behind := " ".join(packages_left_behind(settings)):
        yield Finding("packages", f"tvss is of another version than {behind}", f"run `opkg upgrade {behind}`")
    status = _ask_daemon(settings)
    running = status if isinstance(status, dict) else {}
    clock = running.get("time", {})
    confirmed = Reference("a signed beacon", time.time() - clock["now"]) if clock.get("confirmed") else None
    if not role:
        yield Finding(
            "role", "none is set", "install tvss-rsu or tvss-obu, or set 'role' under 'config main'"
        )
    if interface is None and running.get("interface") != settings.radio.interface:
        interface = running.get("interface")
    failed = set()
    for checks in (
        links.check_radios(settings) if interface is None else links.check_link(interface),
        _check_credentials(settings, role, identity, confirmed),
        () if isinstance(identity, Finding) else online.check(settings, identity, running),
        _check_travel_record(settings) if role == "obu" else (),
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


def _check_config(settings: Settings, role: str) -> list[Finding]:
    """The cards are left to their own checks, which find the same and more."""
    faults = [fault for fault in find_faults(settings, role, Stops.PART) if "radio" not in fault.section]
    found = [
        with_its_cure("config", fault.cause, f"mend it under 'config {fault.section}'") for fault in faults
    ]
    return found or [Finding("config", f"{settings.path} is sound")]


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
        return with_its_cure("certificate", str(error), "check the file" if readable else "run this as root")
    if identity is None:
        return Finding(
            "certificate", f"not enrolled: there is no {identity_path(state_dir)}", "run `tvss enrol`"
        )
    if role and role != role_of(identity):
        detail = f"this box is enrolled as {role_of(identity)}, but its role is {role}"
        return Finding("certificate", detail, "change 'role', or run `tvss enrol` again")
    return identity


def _check_travel_record(settings: Settings) -> Iterator[Finding]:
    if not log_path(settings):
        return
    detail = f"{log_path(settings)} records where this vehicle was, and when"
    yield Caution(
        "travel record", detail, "after the test, unset 'drive_test' and 'contact_log', and delete it"
    )


def _check_credentials(
    settings: Settings, role: str, found: RsuIdentity | ObuIdentity | Finding, confirmed: Reference | None
) -> Iterator[Finding]:
    """`confirmed` is the daemon's time, if beacons vouch for it. That outweighs a receiver's word."""
    identity = None if isinstance(found, Finding) else found
    floor, place, reference = holdings.time_already_seen(identity), settings.position, None
    if role == "obu" and place.source == "fixed":
        yield Finding("position", f"fixed by the config at {place.latitude}, {place.longitude}")
    elif role == "obu":
        position, gnss = ask_gpsd(place, floor)
        reference = confirmed or gnss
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
        yield from holdings.check_revocation(settings.main.state_dir, found)
        yield holdings.check_tokens(settings, found, now)
    yield holdings.check_storage(settings.main.state_dir)


def _check_daemon(status: dict[str, Any], role: str, failed: set[str]) -> Iterator[Finding]:
    """What only the running daemon knows. A fault that has been named already is not named again."""
    detail = f"version {status['version']} is running as {status['role']} on {status['interface']}"
    yield Finding("daemon", detail, "" if role in ("", status["role"]) else f"stop it, and start tvss-{role}")
    for subject, text in status["problems"].items():
        if {"radio": "interface", "upload": "backend"}.get(subject, subject) not in failed:
            yield with_its_cure("daemon", f"{subject}: {text}", _SEE_LOG)
    yield from links.check_buffers(status)
    if status["role"] == "rsu":
        if not (status["ready"] or status["problems"]):
            yield Finding("daemon", "it is not ready, and names no cause", _SEE_LOG)
        if status.get("blanks") and "blanks" not in status["problems"]:
            yield Finding("blanks", f"{status['blanks']} in stock, so its PCs do not name it")
        if status["tbl"]["stale"]:
            yield Finding("tbl", "it is stale, so no look-ahead is given", "let the daemon reach its backend")
    elif status["state"] == "revoked":
        yield Finding("pseudonym", "this vehicle signs nothing, since it is revoked", "ask the CA's operator")
    elif status["pseudonym"] is None and (refused := status.get("refused_rsu")):
        yield Caution(*with_its_cure("pseudonym", refused["cause"], _SEE_LOG))
    elif status["pseudonym"] is None:
        yield Finding("pseudonym", f"none held for now; RSUs in range: {status['rsus_in_range']}")
    else:
        yield Finding(
            "pseudonym", f"held for now, and for {so_many(status['pseudonyms_ahead'], 'window')} ahead"
        )
