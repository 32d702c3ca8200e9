"""The doctor's checks of `serve` and `online_rsus`. Each makes a real call, and shows no token."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from tvss.component import Moment
from tvss.config.online import Address, address_to_serve, online_proxy, online_rsus
from tvss.config.proxy import Proxy
from tvss.config.settings import Settings
from tvss.errors import Refused, TvssError
from tvss.host.dialler import why_it_failed
from tvss.host.line import DIAL_TIMEOUT, dialler_for
from tvss.navigation.contacts import Contacts
from tvss.navigation.refusals import why_refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.message import Verifier
from tvss.pki.region import Position, distance
from tvss.radio.model import Caution, Finding, with_its_cure
from tvss.revocation.held import Revocations
from tvss.storage.identity import ObuIdentity, RsuIdentity
from tvss.storage.obu_store import load_area
from tvss.wire.frames import Beacon, Kind, open_frame
from tvss.wire.line import LineReader

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def check(
    settings: Settings, identity: RsuIdentity | ObuIdentity, status: dict[str, Any]
) -> Iterator[Finding]:
    """`status` is the daemon's, or empty."""
    try:
        if isinstance(identity, ObuIdentity):
            yield from _check_online_rsus(settings, identity.anchor, status)
        elif (address := address_to_serve(settings)) and status.get("serve", {}).get("listening"):
            yield _check_serving(address)
    except TvssError:  # the check of the config has named it
        return


def _check_serving(address: Address) -> Finding:
    try:
        _first_beacon(address._replace(host=_LOOPBACK.get(address.host, address.host)), None)
    except (OSError, ValueError, Refused) as error:
        return Finding("serve", f"{address}: {why_it_failed(error)}", "mend what else the doctor finds")
    return Finding("serve", f"it answers on {address}; check that the firewall lets vehicles in")


def _check_online_rsus(settings: Settings, anchor: Anchor, status: dict[str, Any]) -> Iterator[Finding]:
    addresses, proxy = online_rsus(settings), online_proxy(settings)
    if addresses and settings.obu.drive_test:
        yield Caution("online RSU", "none is called during a drive test", "unset 'drive_test' after the test")
    elif addresses:
        place, now = _place(settings, status), status.get("time", {}).get("now", time.time())
        ahead = now - time.time()
        found = [_call(address, proxy, anchor, place, ahead) for address in addresses]
        # One that serves is enough, and a fleet's list may name RSUs of other towns.
        any_serves = any(finding.ok for finding in found)
        yield from (Caution(*each) if any_serves and not each.ok else each for each in found)


def _place(settings: Settings, status: dict[str, Any]) -> Position | None:
    told = status.get("position") or settings.position._asdict()
    if told["latitude"] is not None:
        return Position.from_degrees(told["latitude"], told["longitude"])
    return load_area(settings.main.state_dir, lambda warning: None)


def _call(
    address: Address, proxy: Proxy | None, anchor: Anchor, place: Position | None, ahead: float
) -> Finding:
    try:
        body = _first_beacon(address, proxy)
        beacon = Beacon.parse(body)
        rsu = RsuCertificate(beacon.certificate)
    except (OSError, ValueError, Refused) as error:
        cure = "check the network, 'online_rsus', and that the RSU has 'serve' set"
        return Finding("online RSU", f"{address}: {why_it_failed(error)}", cure)
    contacts, now = Contacts(anchor, Verifier(anchor, Revocations()), lambda _: None), time.time() + ahead
    try:
        contacts.on_remote_beacon(body, Moment(now, 0.0), place)
    except Refused as refusal:
        cause = why_refused(refusal.reason, beacon, place, now, contacts.range_of(beacon))
        return with_its_cure("online RSU", f"{address}: {cause}", "see docs/online.md")
    if not beacon.issuing:
        return Finding("online RSU", f"{address} is not issuing", "run `tvss doctor` on that RSU")
    away = distance(place or rsu.position, rsu.position) / 1000
    return Finding("online RSU", f"{address} answers as RSU {rsu.number}, {away:.0f} km away")


def _first_beacon(address: Address, proxy: Proxy | None) -> bytes:
    reader, deadline = LineReader(greeted=True), time.monotonic() + 2 * DIAL_TIMEOUT
    with closing(dialler_for(address, proxy).connect(DIAL_TIMEOUT)) as line:
        line.settimeout(DIAL_TIMEOUT)
        while time.monotonic() < deadline and (data := line.recv(4096)):
            for kind, body in map(open_frame, reader.read(data)):
                if kind == Kind.BEACON:
                    return body
    raise ValueError("it sent no beacon")
