"""The doctor's questions to gpsd and to the backend. Each also gives a second opinion on the clock."""

from __future__ import annotations

import time
from contextlib import closing, suppress
from typing import NamedTuple

from tvss.config.endpoint import Endpoint, backend_endpoint
from tvss.config.settings import PositionSettings, Settings
from tvss.errors import Refused, TvssError
from tvss.host.clock import uptime
from tvss.host.gpsd import Gpsd
from tvss.host.https import PinnedClient, ServerError, WrongServer
from tvss.host.loop import Loop
from tvss.navigation.navigator import Fix
from tvss.navigation.time_sources import TimeSources, believable
from tvss.radio.model import Caution, Finding
from tvss.revocation.pcrl import pcrl_digest
from tvss.revocation.tbl import TblDelta
from tvss.storage.files import load_document
from tvss.storage.identity import RsuIdentity
from tvss.wire import backhaul, cbor

GPSD_TIMEOUT = 4.0  # seconds; the time counts only after two reports, a second apart
BACKEND_TIMEOUT = 10.0

_BACKEND_CURES = {
    401: "check the clock, and that this box was enrolled by that backend's CA",
    403: "ask the operator: a revoked RSU must be enrolled again, with a new key",
    404: "check that 'backend_url' names the backend, not the CA",
}


class Reference(NamedTuple):
    """Another clock to hold the system's against."""

    source: str
    offset: float  # seconds by which the system's clock is ahead of it, at the least


def ask_gpsd(place: PositionSettings, floor: float) -> tuple[Finding, Reference | None]:
    loop, clocks, fixes = Loop(), TimeSources(), list[Fix]()

    def take(fix: Fix) -> None:
        fixes.append(fix)
        if fix.time is not None:
            clocks.report(fix.device, fix.time, uptime())

    gpsd, deadline = Gpsd(place.gpsd_host, place.gpsd_port, loop, take), time.monotonic() + GPSD_TIMEOUT
    while not clocks.receivers and time.monotonic() < deadline:
        gpsd.keep_connected()
        loop.wait(0.2)
        time.sleep(0.01)  # a refused connection comes back at once
    for sock in [*loop.readers, *loop.writers]:
        loop.drop(sock)
    if not fixes:
        detail, _, cure = gpsd.why_no_fix.rpartition("; ")
        return Finding("position", detail, cure), None
    found = Finding("position", "gpsd has a fix at {:.5f}, {:.5f}".format(*fixes[-1].position.degrees))
    times = (believable(receiver.offset + uptime(), floor) for receiver in clocks.receivers.values())
    return found, next((Reference("GNSS", time.time() - gnss) for gnss in times if gnss is not None), None)


def ask_backend(settings: Settings, identity: RsuIdentity | None) -> tuple[Finding, Reference | None]:
    try:
        endpoint = backend_endpoint(settings)
    except TvssError as error:
        return Finding("backend", str(error), "mend it under 'config rsu'"), None
    if endpoint is None:
        detail = "none is set, so this RSU hears of no revocation and relays no tokens"
        return Caution("backend", detail, "set 'backend_url' and 'backend_pin'"), None
    if identity is None:
        return Finding("backend", f"{endpoint.url} was not tried", "mend the certificate first"), None
    try:
        offset = _call(endpoint, identity, _held_list(settings.main.state_dir))
    except ServerError as error:
        return Finding("backend", str(error), _cure(error)), None
    except (Refused, cbor.CborError) as error:
        detail = f"{endpoint.url} sent lists that this box refuses ({error})"
        return Finding("backend", detail, "check the clock, and that the backend has this box's CA"), None
    return Finding("backend", f"{endpoint.url} accepts this RSU"), Reference("the backend", offset)


def _call(endpoint: Endpoint, identity: RsuIdentity, held_list: bytes) -> float:
    """Asks for the lists as the daemon does, and keeps nothing. Returns the clock's offset."""
    anchor, asked_at = identity.anchor, time.time()
    body = cbor.encode({"tbl": 0, "pcrl": held_list, "ca_keys": len(anchor.keys), "wait": 0})
    proof = backhaul.authorization(identity.key, identity.certificate, backhaul.LISTS, body, asked_at % 2**32)
    with closing(PinnedClient(endpoint)) as client:
        answer = client.post(backhaul.LISTS, body, proof, BACKEND_TIMEOUT)
    answered_at = time.time()
    for raw in cbor.list_field(answer, "ca_keys", bytes):
        anchor.learn(raw)
    theirs = TblDelta.read(cbor.field(answer, "tbl", bytes), anchor, answered_at).time
    # Its time is in whole seconds, and from some moment during the call.
    return max(0.0, asked_at - theirs - 1) + min(0.0, answered_at - theirs)


def _held_list(state_dir: str) -> bytes:
    """Naming the list that we hold spares a metered link its download."""
    with suppress(TvssError):
        if raw := load_document(f"{state_dir}/pcrl", "pcrl", lambda held: cbor.field(held, "pcrl", bytes)):
            return pcrl_digest(raw)
    return b""


def _cure(error: ServerError) -> str:
    if error.status is not None and error.refusal is None:
        return "check 'backend_url', and any proxy in front of the backend"
    if error.status is not None:
        return _BACKEND_CURES.get(error.status, "run `tvss-backend status` on the backend")
    if isinstance(error, WrongServer):
        return "clear the way to the backend, or get the pin from its operator and set 'backend_pin'"
    return "check the uplink (a captive portal may block it), 'backend_url' and that the backend is running"
