"""An OBU that turns to an online RSU when the radio cannot serve it.

An RSU on a line is a contact like any other, so the same rules choose and guard each token. Its frames are
taken off the radio's path here, and its beacons vouch for neither the time nor the place.
"""

from __future__ import annotations

import os
from math import inf

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.navigation.contacts import Contact
from tvss.navigation.refusals import why_refused
from tvss.obu.calls import LOOK_AGAIN, Calls, Need
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.states import RevokedBy, Stock
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import RandomBytes
from tvss.transmit.priority import MESSAGES
from tvss.wire.frames import HINT_SIZE, Beacon, Kind, key_hint, open_frame

LEAD = 1 / 15  # of a window, or about: how long before its last PC ends a vehicle calls for the next
RADIO_FIRST = 3.0  # seconds that an RSU in range has to itself; a full road is served in less
ASK_CA_AGAIN = 86_400  # seconds, for a vehicle that the CA has revoked

_QUERY_HEAD = 8  # bytes: the RSU and the index. The counts after them change as pieces arrive


class OnlineObu(Obu):
    """Its `calls` ask for a line by events. Give it what comes on the line with `receive_by_line`."""

    def __init__(
        self,
        wallet: Wallet,
        rsus: int,
        options: ObuOptions = ObuOptions(),
        random_bytes: RandomBytes = os.urandom,
    ) -> None:
        super().__init__(wallet, options, random_bytes)
        self.calls = Calls(
            rsus, self._needs, self._radio_goes_first, self._end_call, self._jitter, self.outlet
        )
        self.components.insert(1, self.calls)  # once the contacts are up to date
        self._names: set[bytes] = set()  # of the RSU on the line: its number, and its keys' hints
        self._lead = (0, 0.0)  # for a window

    def receive_by_line(self, wsm: bytes, now: Moment) -> None:
        """A reply goes the way its cause came, or a stranger could tie our address to our radio."""
        if self.calls.rsu is None:
            return
        self._now = now
        for_the_air, self.outlet.frames = self.outlet.frames, []
        self._on_line_frame(wsm, now)
        replies, self.outlet.frames = self.outlet.frames, for_the_air
        for reply in replies:
            self.calls.say(reply, reply, now.up)

    def _on_line_frame(self, wsm: bytes, now: Moment) -> None:
        try:
            kind, body = open_frame(wsm)
            if kind == Kind.BEACON:
                self._on_line_beacon(body, now)
                return
            if kind in MESSAGES or kind not in self.handlers:
                raise Refused(Reason.MALFORMED)
            if remote := self.contacts.remote:
                remote.heard_at = now.up  # its beacons wait behind a long list
            self.handlers[kind](body, now)
            self.calls.heard(now.up)
        except Refused as refusal:
            self.drops[refusal.reason] += 1

    def _on_line_beacon(self, body: bytes, now: Moment) -> None:
        self._mask_clock(now)
        place, beacon = self.navigator.last_position, Beacon.parse(body)
        try:
            contact = self.contacts.on_remote_beacon(body, now, place)
        except Refused as refusal:
            self._ca_keys.on_refused_beacon(body, now.up)
            if refusal.reason is not Reason.CA_KEY_UNKNOWN and not self.contacts.remote:
                within = self.contacts.range_of(beacon)
                self.calls.hang_up(why_refused(refusal.reason, beacon, place, now.unix, within))
            raise
        self._names |= _names_of(contact)
        self._deal_with(contact, body, now)
        if not beacon.issuing:
            self.calls.hang_up("it is not issuing")

    def _poll(self, now: Moment) -> list[bytes]:
        # An RSU chooses its own key, and with a pole's hint it would be sent what is meant for that pole.
        poles = (contact for contact in self.contacts.live.values() if not contact.is_remote)
        if self.contacts.remote and any(self._names & _names_of(pole) for pole in poles):
            self.calls.hang_up("it has the key hint of an RSU in range")
        frames = super()._poll(now)
        if self.calls.rsu is None:
            return frames
        return [wsm for wsm in frames if not self._goes_by_line(wsm, now.up)]

    def _goes_by_line(self, wsm: bytes, now: float) -> bool:
        kind, body = open_frame(wsm)
        by_line = kind not in MESSAGES and bool(self.contacts.remote) and body[:HINT_SIZE] in self._names
        if by_line:
            self.calls.say(wsm, body[:_QUERY_HEAD] if kind == Kind.PART_QUERY else wsm, now)
        return by_line

    def _end_call(self) -> None:
        self._names = set()
        if remote := self.contacts.remote:
            self.contacts.end(remote)

    def _radio_goes_first(self, now: float) -> bool:
        """But a token that has been shown on the line should get its answer there."""
        remote, live = self.contacts.remote, self.contacts.live.values()
        if remote and self.requester.awaits_answer(remote):
            return False
        return any(not contact.is_remote and now - contact.began.up < RADIO_FIRST for contact in live)

    def _needs(self, now: Moment) -> list[Need]:
        window = self.anchor.window(now.unix)
        if self.navigator.last_position is None or window < self.wallet.ratchet.window:
            return [Need(None, now.up + LOOK_AGAIN, True)]
        revoked_by = self.wallet.revoked_by
        if revoked_by is RevokedBy.CA:  # no PC would change that, and only a grant can
            is_short = self.top_up.is_low(window) or self.top_up.state is Stock.REFUSED
            return [Need(("the CA's word", now.unix // ASK_CA_AGAIN), -inf, True)] * is_short
        needs = [
            Need(("PC", lacking, lacking == window), at, False, expects_no=revoked_by is not None)
            for lacking, at in self._lacking(now)
        ]
        if not self.rsus_in_range:
            if self.top_up.is_low(window):
                needs.append(Need(("tokens", window), -inf, True))
            if self.reports.queue and self.signer(now.unix):
                needs.append(Need(("reports", window, self.reports.queue[-1]), -inf, True))
        return needs

    def _lacking(self, now: Moment) -> list[tuple[int, float]]:
        """The window that a call should buy first, if there is one, and the uptime from which."""
        anchor = self.anchor
        current = anchor.window(now.unix)
        silent, ahead = self.revocation.silences, self.requester.look_ahead
        for window in range(current, current + 1 + (ahead if silent else bool(ahead))):
            if not self.usable_pseudonym(window) and self.wallet.has_token(window):
                if silent and window > current:  # any new PC would show that it was misled
                    return [(window, -inf)]
                if self._lead[0] != window:  # by lot, or a fleet would call as one, and each show its clock
                    self._lead = window, self._jitter.about(LEAD * anchor.window_seconds)
                at = anchor.start_of(window) - self._lead[1] * (window > current)
                return [(window, now.up_at(at) + RADIO_FIRST * bool(self.rsus_in_range))]
        return []


def _names_of(contact: Contact) -> set[bytes]:
    """A frame for that RSU begins with one of them."""
    return {key_hint(contact.beacon.sealing_key), contact.rsu.number.to_bytes(HINT_SIZE, "big")}
