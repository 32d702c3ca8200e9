"""The control calls by which programs sign, verify, send and listen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tvss.daemon.base import Daemon, Service
from tvss.errors import Reason, Refused
from tvss.events import Event, MessageHeard
from tvss.host.control import Document, Handler
from tvss.obu.machine import Obu
from tvss.pki.message import Message
from tvss.rsu.machine import Rsu
from tvss.wire.cbor import field


def describe(message: Message) -> dict[str, Any]:
    return {
        "payload": message.payload,
        "time": message.time,
        "pseudonym": message.pseudonym.id.hex(),
        "window": message.pseudonym.window,
        "issuer": message.pseudonym.issuer.number,
        "signed": message.raw,
    }


class Messages(Service):
    """Stands between programs on the control socket and the station's inbox and outbox."""

    def __init__(self, daemon: Daemon, station: Obu | Rsu) -> None:
        self._daemon = daemon
        self._station = station

    def calls(self) -> Mapping[str, Handler]:
        return {"verify": self._verify, "sign": self._sign, "send": self._send}

    def before_turn(self) -> None:
        if isinstance(self._station, Rsu):
            self._station.inbox.listening = self._daemon.control.has_listeners

    def handle(self, event: Event) -> None:
        control = self._daemon.control
        if (
            isinstance(event, MessageHeard)
            and control.has_listeners
            and control.publish(describe(event.message))
        ):
            self._station.drops[Reason.OVERLOAD] += 1

    def _vehicle(self) -> Obu:
        if not isinstance(self._station, Obu):
            raise Refused(Reason.NO_PSEUDONYM)
        return self._station

    def _verify(self, request: Document) -> dict[str, Any]:
        message = describe(self._station.verify(field(request, "signed", bytes), self._daemon.now()))
        del message["signed"]  # the caller has it, and twice the payload might not fit
        return message

    def _sign(self, request: Document) -> dict[str, Any]:
        return {"signed": self._vehicle().sign(field(request, "payload", bytes), self._daemon.now())}

    def _send(self, request: Document) -> dict[str, Any]:
        obu = self._vehicle()
        if self._daemon.link.fault:
            raise Refused(Reason.SEND_FAILED)
        obu.send(field(request, "payload", bytes), self._daemon.now())
        return {}
