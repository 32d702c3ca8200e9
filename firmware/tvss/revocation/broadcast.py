"""The PCRL broadcast: coded pieces of the parts, or of the whole list, sent while anyone asks for them."""

from __future__ import annotations

from collections.abc import Callable

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import SigningKey
from tvss.revocation.coding import CodedList
from tvss.revocation.parts import ListPart
from tvss.revocation.pcrl import SignedList, SignedLists, WholeList
from tvss.transmit.contention import Contention
from tvss.wire.frames import ListPiece
from tvss.wire.list_frames import MAX_PARTS, PartIndex, PartQuery, encode_part_piece, index_id

SPARE_PIECES = 0.4  # a query is answered with this fraction more than it needs, as asking again is slow
# In a full crowd one query speaks for hundreds, each with fades of its own, and they cannot all ask again. A
# smaller crowd gets its share of these.
CROWD_ROUNDS = 3  # more of each part,
CROWD_PIECES = 64  # until so many more are owed
INDEX_EVERY = 6  # pieces, unasked
URGENT_SPARES = 1  # of the nearest part go before any other part
# Seconds with no query, after which the vehicles are taken to have gone. Under a duty cycle, what they left
# owing would use up the next one's airtime. A whole list is no use in part, so it gets a long contact.
PART_LAPSES_AFTER, WHOLE_LAPSES_AFTER = 0.5, 6.0
ROUNDS_BEFORE_NEW_LIST = 3  # queries cannot hold a newer list back for longer
# Once the nearest part that is asked for has gone twice over, one piece in so many goes round all the
# others, so that no query can starve another. Any sooner would only thin out what a short contact gets.
FAIR_TURN = 8


class Stream:
    """The pieces of one part, or of the whole list, and how many of them are owed."""

    def __init__(self, signed: SignedList, encode: Callable[[ListPiece, SigningKey], bytes]) -> None:
        self.signed = signed
        self.coded = CodedList(signed.raw)
        self.owed = 0
        self.urgent = 0  # of those, the ones that go before any other stream's spares
        self.sent = 0  # since nothing was owed of any stream
        self._encode = encode
        self._frames: dict[int, bytes] = {}  # coded and signed on first use
        self._turn = 0

    def ask(self, missing: int, urgent_spares: int, more: int) -> None:
        missing = min(missing, self.coded.needed)
        self.urgent = max(self.urgent, missing + urgent_spares)
        self.owed = max(self.owed, self.urgent, missing + int(missing * SPARE_PIECES) + 1 + more)

    def next_frame(self, rsu: int, key: SigningKey) -> bytes:
        # Carrying on round the cycle gives a listener who missed some pieces new ones, not repeats.
        turn, self._turn = self._turn, (self._turn + 1) % self.coded.cycle
        self.owed, self.urgent = self.owed - 1, max(0, self.urgent - 1)
        self.sent += 1
        return self.frame(turn, rsu, key)

    def frame(self, turn: int, rsu: int, key: SigningKey) -> bytes:
        if turn not in self._frames:
            self._frames[turn] = self._encode(self.coded.piece(rsu, turn), key)
        return self._frames[turn]


class Edition:
    """One version of an RSU's list, verified and ready for the air. Any thread may make one."""

    def __init__(self, lists: SignedLists, anchor: Anchor, now: float | None) -> None:
        if len(lists.parts) > MAX_PARTS:
            raise Refused(Reason.TOO_LONG)
        self.lists = lists
        self.whole = Stream(WholeList(lists.whole), ListPiece.encode)
        self.parts = [Stream(ListPart(raw), encode_part_piece) for raw in dict.fromkeys(lists.parts)]
        for stream in self.streams:
            stream.signed.verify(anchor, now)

    @property
    def streams(self) -> list[Stream]:
        return [*self.parts, self.whole]

    @property
    def index(self) -> list[tuple[bytes, int]]:
        return [(part.coded.digest, part.coded.size) for part in self.parts]


def _is_live(stream: Stream, window: int) -> bool:
    return bool(stream.signed.rsus or stream.signed.count_from(window))


class ListBroadcast:
    """Chooses the next list frame: an index, then what vehicles lack with the nearest first, then spares."""

    def __init__(self, rsu: int, key: SigningKey, contention: Contention) -> None:
        self._contention = contention
        self.rsu = rsu
        self._key = key
        self._current: Edition | None = None
        self._newest: Edition | None = None
        self._window: int | None = None  # from which the current edition's parts are all live
        self._index: tuple[PartIndex, bytes] | None = None
        self._index_wanted = self._index_went_last = False
        self._asked_at = 0.0
        self._owing: list[Stream] = []
        self._sent = self._since_index = 0
        self._sent_since_superseded = 0

    @property
    def wanted(self) -> bool:
        return self._index_wanted or bool(self._owing)

    def expire(self, now: Moment) -> None:
        if self._owing:
            for stream in self._owing:
                lapse = PART_LAPSES_AFTER if isinstance(stream.signed, ListPart) else WHOLE_LAPSES_AFTER
                if now.up - self._asked_at > lapse:
                    stream.owed = stream.urgent = 0
            self._owing = [stream for stream in self._owing if stream.owed]
            self._change_over_if_idle()

    def offer(self, edition: Edition) -> None:
        """Takes the next list. The one on the air is first sent to its end."""
        self._newest = edition
        self._change_over_if_idle()

    def withdraw(self) -> None:
        self._newest, self._owing, self._index_wanted = None, [], False
        self._change_over_if_idle()

    def on_air(self, window: int) -> Edition | None:
        """The list to announce, less the parts that have expired. None if all of it has."""
        current = self._current
        if current is None or not _is_live(current.whole, window):
            return None
        if self._window is None or window > self._window:
            self._window = window
            current.parts = [part for part in current.parts if _is_live(part, window)]
        return current

    def on_query(self, digest: bytes, now: float) -> bool:
        """A query for the whole list. False if that is not the list on the air."""
        current = self._current
        if current is None or digest != current.whole.coded.digest:
            return False
        self._owe(current, [(current.whole, current.whole.coded.needed)], now)
        return True

    def on_part_query(self, query: PartQuery, now: float) -> bool:
        """False if the list on the air has no parts."""
        current = self._current
        if current is None or not current.parts:
            return False
        if query.index_id == index_id(current.index):
            self._owe(current, [asked for asked in zip(current.parts, query.missing) if asked[1]], now)
        else:
            self._index_wanted = True
            asked = [(part, round(self._contention.crowding * part.coded.needed)) for part in current.parts]
            if any(pieces for _, pieces in asked):
                self._owe(current, [each for each in asked if each[1]], now)
        return True

    def next_frame(self, now: Moment) -> bytes:
        if self._index_wanted and self._current and not (self._index_went_last and self._owing):
            self._index_wanted, self._index_went_last, self._since_index = False, True, 0
            return self._index_frame(self._current, now.unix)
        self._index_went_last = False
        self._sent += 1
        fair_turns, remainder = divmod(self._sent, FAIR_TURN)
        if urgent := [stream for stream in self._owing if stream.urgent]:
            stream = urgent[0]
            if not remainder and stream.sent > 2 * stream.coded.needed:
                stream = urgent[fair_turns % len(urgent)]
        else:
            stream = max(self._owing, key=lambda stream: stream.owed)
        wsm = stream.next_frame(self.rsu, self._key)
        if not stream.owed:
            self._owing.remove(stream)
        elif isinstance(stream.signed, ListPart):
            self._since_index += 1
            self._index_wanted |= self._since_index * self._contention.crowding >= INDEX_EVERY
        self._sent_since_superseded += self._newest is not self._current
        self._change_over_if_idle()
        return wsm

    def _index_frame(self, current: Edition, time: float) -> bytes:
        index = PartIndex(self.rsu, current.whole.coded.digest, int(time), current.index)
        if self._index is None or self._index[0] != index:
            self._index = (index, index.encode(self._key))
        return self._index[1]

    def _owe(self, current: Edition, asked: list[tuple[Stream, int]], now: float) -> None:
        self._asked_at = now
        streams = current.streams
        if not self._owing:
            for stream in streams:
                stream.sent = 0
        if self._sent_since_superseded < ROUNDS_BEFORE_NEW_LIST * current.whole.coded.needed:
            left = round(CROWD_PIECES * self._contention.crowding)
            for stream, missing in asked:
                more = min(left, CROWD_ROUNDS * min(missing, stream.coded.needed))
                stream.ask(missing, URGENT_SPARES if stream is streams[0] else 0, more)
                left -= more
            self._owing = [stream for stream in streams if stream.owed]

    def _change_over_if_idle(self) -> None:
        if not self._owing and self._newest is not self._current:
            self._current, self._window, self._sent_since_superseded = self._newest, None, 0
            self._index_wanted &= bool(self._current and self._current.parts)
