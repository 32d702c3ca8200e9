"""Requests made by hand, so that a test can get any one thing wrong."""

import os

from support.air import body_of
from tvss.pki.certificates import RsuCertificate
from tvss.pki.redemption import Claim
from tvss.pki.sealing import SealingKey
from tvss.pki.status_codes import OK, reason_of
from tvss.wire.exchange import encode_request, open_verdicts
from tvss.wire.frames import Beacon, Kind, open_frame, parse_answers


def of_kind(kind, frames):
    return [wsm for wsm in frames if open_frame(wsm)[0] == kind]


def beacon_at(rsu, now):
    return Beacon.parse(body_of(of_kind(Kind.BEACON, rsu.frames_to_send(now))[0]))


class Spender:
    def __init__(self, rsu, now, blanks=False):
        self.rsu, self.now, self.blanks = rsu, now, blanks
        self.beacon = beacon_at(rsu, now)

    def claim(self, wallet, window, token=None, holder=None, public=None, rsu=None, time=None):
        own_token, own_holder = wallet.tokens[window].unfold()
        key, nonce = wallet.pc_secrets(own_token)
        rsu = rsu or RsuCertificate(self.beacon.certificate)
        time = int(time or self.now)
        return Claim.make(token or own_token, holder or own_holder, public or key.public, nonce, rsu, time)

    def request(self, *claims, time=None):
        fresh = SealingKey(os.urandom(32))
        return encode_request(fresh, self.beacon.sealing_key, int(time or self.now), claims, self.blanks)

    def answers(self, wsm):
        self.rsu.receive(wsm, self.now)
        frames = self.rsu.frames_to_send(self.now)
        self.now += 0.01
        return of_kind(Kind.ANSWERS, frames + self.rsu.frames_to_send(self.now))

    def spend(self, *claims, time=None):
        """For each claim, "pc" or the name of the reason that the RSU gave."""
        wsm, reply_key = self.request(*claims, time=time)
        [answer] = self.answers(wsm)
        [(_, reply)] = parse_answers(body_of(answer))
        verdicts = open_verdicts(reply_key, reply, len(claims), self.blanks)
        return ["pc" if status == OK else reason_of(status).value for status, _, _ in verdicts]
