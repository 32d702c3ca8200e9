"""The control calls by which programs sign, verify, send, stream and listen. docs/client.md lists them."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from math import inf

from tvss.component import Periodic
from tvss.daemon.beats import BeatFeed, Beats
from tvss.daemon.gateway_support import RecentMessages
from tvss.errors import Reason, Refused, TvssError
from tvss.host.control import Document, Handler
from tvss.host.feed import Feed
from tvss.host.link import Link
from tvss.messaging.inbox import Inbox
from tvss.messaging.outbox import Outbox, RsuOutbox
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.message import Message, RsuMessage
from tvss.transmit.priority import Manner
from tvss.wire.cbor import field, list_field, optional_field
from tvss.wire.control import BEAT_INTERVALS, LIFETIMES
from tvss.wire.wsmp import MAX_PSID

BACKLOG = 512  # messages kept for a listener that is behind, unless it asks for another number
MAX_BACKLOG = 4096
MAX_PSIDS = 64
BEAT_INTERVAL = 100  # ms


class ListenerFeed(Feed):
    """One listener's feed, with what it wants to hear."""

    def __init__(self, psids: frozenset[int] | None, rsus: bool, brief: bool, backlog: int) -> None:
        super().__init__(backlog)
        self.psids = psids
        self.rsus = rsus
        self.brief = brief
        self.counted = 0
        self.reportable = False  # its program may report a message by its payload


class Messages(Periodic):
    """Stands between programs on the control socket and the station's inbox and outbox."""

    def __init__(
        self,
        anchor: Anchor,
        inbox: Inbox,
        outbox: Outbox | RsuOutbox,
        beats: Beats,
        link: Link,
        drops: Counter[Reason],
        clock: Callable[[], float],
    ) -> None:
        self.rsu_number: int | None = None
        self.calls: dict[str, Handler] = {
            "verify": self._verify,
            "sign": self._sign,
            "send": self._send,
            "stream": self._stream,
            "listen": self._listen,
            "count_drops": self._count_drops,
        }
        self._anchor = anchor
        self._inbox = inbox
        self._outbox = outbox
        self._beats = beats
        self._link = link
        self._drops = drops
        self._clock = clock
        self._listeners: list[ListenerFeed] = []
        self._recent = RecentMessages()
        self.follow([])

    def tend(self) -> None:
        """Counts what listeners have missed."""
        self._recent.forget_old(time.monotonic())
        for listener in self._listeners:
            if listener.lost > listener.counted:
                self._drops[Reason.LISTENER_BEHIND] += listener.lost - listener.counted
                listener.counted = listener.lost

    def evidence(self, request: Document) -> bytes:
        """The signed message that a `report` call gives, or names by its payload."""
        payload = optional_field(request, "payload", bytes)
        return field(request, "signed", bytes) if payload is None else self._recent.find(payload)

    def follow(self, feeds: list[Feed]) -> None:
        self.tend()
        self._beats.feeds, self._beats.due = [feed for feed in feeds if isinstance(feed, BeatFeed)], -inf
        listeners = self._listeners = [feed for feed in feeds if isinstance(feed, ListenerFeed)]
        inbox, filters = self._inbox, [each.psids for each in listeners if each.psids is not None]
        inbox.listening = bool(listeners)
        inbox.from_rsus = any(listener.rsus for listener in listeners)
        inbox.psids = frozenset().union(*filters) if len(filters) == len(listeners) else None

    def publish(self, messages: list[Message | RsuMessage]) -> None:
        up = time.monotonic()
        lasts = up + self._inbox.verifier.max_age - self._clock()  # from a message's date to its `expires`
        for listener in self._listeners:
            for message in messages:
                payload, date, signer, raw, psid = message
                rsu = signer.number if isinstance(signer, RsuCertificate) else None
                if (rsu is None or listener.rsus) and (listener.psids is None or psid in listener.psids):
                    if listener.reportable and rsu is None:
                        self._recent.add(payload, raw, up)
                    if listener.brief:
                        listener.push({"payload": payload, "psid": psid, "rsu": rsu, "expires": date + lasts})
                    else:
                        listener.push({**self._describe(message), "signed": raw, "expires": date + lasts})

    def _describe(self, message: Message | RsuMessage) -> Document:
        if isinstance(message, RsuMessage):
            issuer, pseudonym = message.rsu.number, None
        else:
            issuer, pseudonym = message.pseudonym.issuer.number, message.pseudonym.id.hex()
        return {
            "payload": message.payload,
            "time": message.time,
            "pseudonym": pseudonym,
            "window": self._anchor.window(message.time),
            "issuer": issuer,
            "psid": message.psid,
            "rsu": None if pseudonym else issuer,
        }

    def _verify(self, request: Document) -> Document:
        """The reply has no `signed`: the caller has it, and twice the payload might not fit."""
        signed, rsus = field(request, "signed", bytes), bool(optional_field(request, "rsus", bool))
        return self._describe(self._inbox.verify(signed, self._clock(), rsus))

    def _sign(self, request: Document) -> Document:
        payload, expected = field(request, "payload", bytes), _expected_pseudonym(request)
        return {"signed": self._outbox.sign(payload, self._clock(), pseudonym_id=expected)}

    def _send(self, request: Document) -> Document:
        payload, expected = field(request, "payload", bytes), _expected_pseudonym(request)
        psid = _number(request, "psid", 0, MAX_PSID)
        beat, manner = _seconds(request, "beat"), _manner(request)
        if self._link.fault:
            raise Refused(Reason.SEND_FAILED)
        self._outbox.add(payload, self._clock(), psid, expected, beat, manner)
        return {}

    def _stream(self, request: Document) -> Document:
        pseudonym = self._beats.pseudonym(self._clock())
        feed = BeatFeed(_beat_interval(request), pseudonym)
        return {"feed": feed, "pseudonym": pseudonym, "rsu": self.rsu_number}

    def _listen(self, request: Document) -> Document:
        psids = None if request.get("psids") is None else frozenset(list_field(request, "psids", int))
        if psids is not None and (len(psids) > MAX_PSIDS or not all(0 <= psid <= MAX_PSID for psid in psids)):
            raise TvssError(f"'psids' takes up to {MAX_PSIDS} numbers from 0 to {MAX_PSID}")
        rsus, brief = (bool(optional_field(request, name, bool)) for name in ("rsus", "brief"))
        feed = ListenerFeed(psids, rsus, brief, _number(request, "backlog", 1, MAX_BACKLOG) or BACKLOG)
        feed.reportable = bool(optional_field(request, "reportable", bool))
        return {"feed": feed}

    def _count_drops(self, request: Document) -> Document:
        """The gateway's, so that `tvss status` shows every drop on the box."""
        drops = field(request, "drops", dict)
        counts = {reason: _number(drops, reason.value, 0, 1 << 32) for reason in Reason}
        self._drops.update({reason: count for reason, count in counts.items() if count})
        return {}


def _number(request: Document, name: str, least: int, most: int) -> int | None:
    value = optional_field(request, name, int)
    if value is not None and not least <= value <= most:
        raise TvssError(f"'{name}' must be from {least} to {most}")
    return value


def _seconds(request: Document, name: str) -> float | None:
    value = request.get(name)
    if value is not None and type(value) not in (int, float):
        raise TvssError(f"'{name}' must be a number of seconds")
    return value


def _manner(request: Document) -> Manner:
    urgent, periodic = (optional_field(request, name, bool) for name in ("urgent", "periodic"))
    lifetime, (least, most) = _seconds(request, "lifetime"), LIFETIMES
    if lifetime is not None and not least <= lifetime <= most:
        raise TvssError(f"'lifetime' must be from {least:g} to {most:g} seconds")
    if periodic is None:
        periodic = request.get("beat") is not None
    return Manner(periodic and not urgent, bool(urgent), lifetime)


def _beat_interval(request: Document) -> float:
    """In seconds; 0 for changes alone."""
    (least, most), seconds = BEAT_INTERVALS, _seconds(request, "interval_seconds")
    milliseconds = request.get("interval")
    if seconds is not None:
        if milliseconds is not None:
            raise TvssError("give 'interval_seconds' or 'interval' in milliseconds, and not both")
        if seconds and not least <= 1000 * seconds <= most:
            raise TvssError(
                f"'interval_seconds' must be from {least / 1e3:g} to {most / 1e3:g} seconds, or 0"
            )
        return seconds
    if milliseconds not in (None, 0) and not (type(milliseconds) is int and least <= milliseconds <= most):
        raise TvssError(f"'interval' must be from {least} to {most} whole milliseconds, or 0")
    return (BEAT_INTERVAL if milliseconds is None else milliseconds) / 1000


def _expected_pseudonym(request: Document) -> bytes | None:
    text = optional_field(request, "pseudonym", str)
    try:
        return None if text is None else bytes.fromhex(text)
    except ValueError:
        raise TvssError("'pseudonym' must be a PC's id in hex") from None
