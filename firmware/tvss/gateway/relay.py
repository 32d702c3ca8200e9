"""The gateway's process: datagrams in to be signed and broadcast, and verified payloads out."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf
from select import select
from typing import Any

from tvss.config.settings import MainSettings
from tvss.errors import Reason, Refused, TvssError
from tvss.gateway import datagrams
from tvss.gateway.datagrams import BadDatagram, Outgoing
from tvss.gateway.ids.envelopes import Contents
from tvss.gateway.ids.rewriter import Rewriter
from tvss.gateway.ids.table import BSM
from tvss.gateway.options import GatewayOptions
from tvss.gateway.ports import Inlet, Outlet
from tvss.gateway.repeater import Repeater
from tvss.gateway.roadside import RoadsideOnly
from tvss.gateway.tally import Tally
from tvss.host.connection import Connection
from tvss.host.log import Log
from tvss.limits import BoundedTable
from tvss.storage.repeat_store import RepeatStore, StoredMessage

TEND_INTERVAL = 0.5  # seconds between tries to reach the daemon, and between reports to it
DAEMON_TIMEOUT = 5.0
NOTICE_TIME = 0.1  # seconds that a program is given to act on a change of pseudonym
MAPPED_BACK = 256  # payloads that are remembered as they were heard, in case the program reports one


class Gateway:
    """It outlives the daemon: what arrives while that is away is dropped and counted."""

    def __init__(self, options: GatewayOptions, box: MainSettings, log: Log) -> None:
        self._options = options
        self._log = log
        self._tally = Tally(log)
        self._calls = Connection(box.control_socket, DAEMON_TIMEOUT)
        self._changes = self._calls.another()
        self._heard = self._calls.another()
        self._is_vehicle = box.role == "obu"  # until the daemon says
        self._pseudonym: str | None = None
        self._settled_at = -inf
        self._rewriter = Rewriter(os.urandom) if options.rewrite_ids else None
        self._as_heard: BoundedTable[bytes, bytes] = BoundedTable(MAPPED_BACK)
        self._roadside = RoadsideOnly(options.rsu_only) if options.rsu_only else None
        self._repeater = Repeater(RepeatStore(box.state_dir, log.warning))
        inlets = {place: Inlet(place, options, self._tally) for place in options.inlets}
        outlets = {place: Outlet(place, options, self._tally) for place in options.outlets}
        self._inlet = inlets[options.listen]
        self._report_inlet = inlets[options.listen_reports] if options.listen_reports else None
        self._to_program, self._rsus_to_program, self._notices = (
            outlets[place] if place else None
            for place in (options.forward, options.forward_rsu, options.notify)
        )
        self._closed = threading.Event()
        self._ports = [*inlets.values(), *outlets.values()]
        for port in self._ports:
            if port.place.address:  # a fault now is the owner's to mend at once
                port.follow()
            port.place.keep_looking_up(self._closed)

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            self.tend()
            self._log.info(f"listening on {self._options.listen.text}")
            while True:
                self.serve(until=time.monotonic() + TEND_INTERVAL)
                self.tend()
        except KeyboardInterrupt:
            self.close()

    def close(self) -> None:
        self._closed.set()
        for port in self._ports:
            port.close()
        self._repeater.close()
        self._disconnect()

    def tend(self) -> None:
        for port in self._ports:
            port.tend()
        if not self._is_vehicle:
            self._log.attempt(
                "stored messages", partial(self._repeater.refresh, time.time(), time.monotonic())
            )
        self._with_daemon(self._tend_daemon)

    def serve(self, until: float) -> None:
        self._with_daemon(partial(self._serve, until))

    def _with_daemon(self, action: Callable[[], None]) -> None:
        try:
            action()
        except TvssError as error:
            self._log.problem("daemon", str(error))
            self._disconnect()

    def _disconnect(self) -> None:
        for connection in (self._calls, self._changes, self._heard):
            connection.close()

    def _tend_daemon(self) -> None:
        if self._changes.fileno() < 0:
            if self._rsus_to_program:
                self._heard.subscribe("listen", rsus=True, brief=True, reportable=bool(self._report_inlet))
            box = self._changes.subscribe("stream", interval=0)
            self._is_vehicle = box["rsu"] is None
            self._adopt(box["pseudonym"])
            # What was read along with a reply will not make its socket readable.
            while event := self._changes.fed(0):
                self._adopt(event["pseudonym"])
            while message := self._heard.fed(0):
                self._forward(message)
            self._log.problem("daemon", None)
        self._tally.hand_over(self._calls, self._options.listen.text, len(self._repeater.messages))

    def _serve(self, until: float) -> None:
        changes, heard, inlet = self._changes.fileno(), self._heard.fileno(), self._inlet.fileno()
        reports, repeater = self._report_inlet.fileno() if self._report_inlet else -1, self._repeater
        sources = [source for source in (changes, heard, inlet, reports) if source >= 0]
        while (up := time.monotonic()) < until:
            if (due := repeater.due) <= up:
                self._repeat(up)
                continue
            ready = select(sources, (), (), (until if until < due else due) - up)[0]
            if changes in ready:
                for event in self._changes.arrived():
                    self._adopt(event["pseudonym"])
            if inlet in ready and (received := self._inlet.receive()):
                self._take(self._send, *received)
            if heard in ready:
                for message in self._heard.arrived():
                    self._forward(message)
            if reports in ready:
                self._take_report()

    def _adopt(self, pseudonym: str | None) -> None:
        if pseudonym == self._pseudonym:
            return
        # What is still in the socket may have been made under the pseudonym that has gone.
        if self._pseudonym and (waiting := self._inlet.discard()):
            self._tally.drops[Reason.PSEUDONYM_CHANGED] += waiting
        self._pseudonym = pseudonym
        self._notify()
        if self._rewriter:
            self._rewriter.change_pseudonym()
        elif self._notices:
            self._settled_at = time.monotonic() + NOTICE_TIME

    def _notify(self) -> None:
        if self._notices:
            self._notices.send(datagrams.change_notice(self._pseudonym))

    def _take(self, action: Callable[[bytes], None], datagram: bytes, source: Any) -> Reason | None:
        try:
            action(datagram)
        except Refused as refusal:
            if refusal.reason is Reason.PSEUDONYM_CHANGED:
                self._tally.drops[refusal.reason] += 1
            else:
                self._tally.drop(refusal.reason, f"dropped a datagram from {source[0]}: {refusal}")
            return refusal.reason
        except TvssError:
            self._tally.drops[Reason.SEND_FAILED] += 1
            raise
        return None

    def _send(self, datagram: bytes) -> None:
        raw_psid = self._options.raw_psid
        message = datagrams.parse_message(datagram) if raw_psid is None else Outgoing(raw_psid, datagram)
        if message.schedule:
            self._store(StoredMessage(message.psid, message.payload, message.schedule))
        elif self._changes.fileno() < 0:
            raise Refused(Reason.SEND_FAILED)
        else:
            payload = self._for_pseudonym(message) if self._is_vehicle else message.payload
            self._calls.call(
                "send",
                payload=payload,
                psid=message.psid,
                pseudonym=self._pseudonym,
                periodic=_is_periodic(payload) or None,
            )

    def _for_pseudonym(self, message: Outgoing) -> bytes:
        if self._pseudonym is None:
            raise Refused(Reason.NO_PSEUDONYM)
        if message.pseudonym not in (None, self._pseudonym):
            self._notify()  # the program has started since, or the notice was lost
            raise Refused(Reason.PSEUDONYM_CHANGED)
        if self._rewriter is None:
            if message.pseudonym is None and time.monotonic() < self._settled_at:
                raise Refused(Reason.PSEUDONYM_CHANGED)
            return message.payload
        payload, understood = self._rewriter.outward(message.psid, message.payload)
        if not understood:
            self._tally.not_understood(message.psid)
        return payload

    def _store(self, message: StoredMessage) -> None:
        if self._is_vehicle:
            raise BadDatagram(
                "only an RSU repeats, since that would link pseudonyms", Reason.DATAGRAM_UNSUPPORTED
            )
        try:
            self._repeater.store(message, time.time(), time.monotonic())
        except TvssError as error:
            raise BadDatagram(str(error), Reason.NOT_STORED) from None

    def _repeat(self, up: float) -> None:
        for message in self._repeater.take_due(time.time(), up):
            try:
                if self._changes.fileno() < 0:
                    raise Refused(Reason.SEND_FAILED)
                if not self._is_vehicle:
                    self._calls.call("send", payload=message.payload, psid=message.psid)
            except Refused as refusal:
                self._tally.drop(refusal.reason, f"stored message {message.id} missed a turn: {refusal}")

    def _take_report(self) -> None:
        assert self._report_inlet
        if received := self._report_inlet.receive():
            refusal: Reason | None = Reason.SEND_FAILED
            try:
                refusal = self._take(self._report, *received)
            finally:
                self._report_inlet.reply(datagrams.report_result(refusal), received[1])

    def _report(self, datagram: bytes) -> None:
        payload, note = datagrams.parse_report(datagram)
        self._calls.call("report", payload=self._as_heard.get(payload, payload), note=note)

    def _forward(self, message: dict[str, Any]) -> None:
        payload, from_vehicle = message["payload"], message["rsu"] is None
        psid = message.get("psid")  # a 0.2.0 daemon does not say
        outlet = self._to_program if from_vehicle else self._rsus_to_program
        if message["expires"] < time.monotonic():
            self._tally.drops[Reason.LISTENER_BEHIND] += 1
        elif outlet is None:
            return
        elif from_vehicle and self._roadside and self._roadside.bars(psid, payload):
            self._tally.drop(Reason.RSU_ONLY, "dropped a vehicle's message of a type that is in 'rsu_only'")
        elif self._rewriter and self._is_vehicle and payload[:2] != BSM.prefix:  # a BSM names nobody
            shown = self._rewriter.inward(psid, payload)
            if shown != payload:
                self._as_heard.put(shown, payload)
            outlet.send(shown)
        else:
            outlet.send(payload)


def _is_periodic(payload: bytes) -> bool:
    kind = BSM if payload.startswith(BSM.prefix) else Contents(payload).type
    return kind is not None and kind.periodic
