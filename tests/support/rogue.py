"""What an RSU in the wrong hands can do to vehicles, and make of the redemptions that it has seen."""

from support.air import T
from tvss.errors import Reason
from tvss.pki.crypto import SigningKey
from tvss.pki.message import sign_message
from tvss.pki.pseudonym import Pseudonym, sign_pc
from tvss.pki.redemption import Claim
from tvss.pki.sealing import SealingKey, tag_of
from tvss.pki.status_codes import OK, code_of
from tvss.wire import exchange
from tvss.wire.backhaul import REDEMPTION_RECORD
from tvss.wire.frames import HINT_SIZE, Beacon, Kind, encode_answers, key_hint, open_frame

SILENCE = object()


def honest(ahead):
    return ahead + 1


class LyingRsu:
    """A station that answers each claim as `decide(windows ahead)` says: a reach, a `Reason` or SILENCE."""

    def __init__(self, certificate, key, anchor, random_bytes, decide=honest, **beacon):
        self.certificate, self.key, self.anchor, self.decide = certificate, key, anchor, decide
        self.seen = []  # (the signed time, the claim)
        self._random_bytes, self._sealing = random_bytes, SealingKey(random_bytes(32))
        plain = Beacon(certificate.raw, self._sealing.public, 0, bytes(8), 0, 0, 8, 0, True, False)
        self._beacon = plain._replace(**beacon)
        self._due, self._frames, self._answered = 0, [], {}

    @classmethod
    def at(cls, pki, place, decide=honest, **beacon):
        return cls(*pki.enrol_rsu(place), pki.anchor, pki.random_bytes, decide, **beacon)

    def receive(self, wsm, now, up=None):
        kind, body = open_frame(wsm)
        if kind == Kind.REQUEST and body[:HINT_SIZE] == key_hint(self._sealing.public):
            if body not in self._answered:
                self._answered[body] = self._answer(body, now)
            self._frames += self._answered[body]

    def frames_to_send(self, now, up=None):
        up = up or now
        frames, self._frames = self._frames, []
        if up >= self._due:
            self._due = up + 0.025
            frames.append(self._beacon._replace(time=int(now)).encode(self.key))
        return frames

    def next_timer(self):
        return self._due

    def take_events(self):
        return []

    def _answer(self, body, now):
        time, claims, reply_key = exchange.open_request(self._sealing, body)
        self.seen += [(time, claim) for claim in claims]
        choices = [self.decide(claim.token.window - self.anchor.window(now)) for claim in claims]
        if SILENCE in choices:
            return []
        reply = reply_key.seal(b"".join(map(self._verdict, claims, choices)), self._random_bytes)
        return list(encode_answers([(tag_of(body[HINT_SIZE:]), reply)]))

    def _verdict(self, claim, choice):
        if isinstance(choice, Reason):
            return exchange.VERDICT.pack(code_of(choice), 0, b"")
        signature = sign_pc(self.key, self.certificate, claim.pc_id, claim.public, claim.token.window, choice)
        return exchange.VERDICT.pack(OK, choice, signature)


def chains(showings):
    """The sets of batches that can be linked, from pairs of a token's id and a batch that held it."""
    batches_of, found = {}, []
    for token, batch in showings:
        batches_of.setdefault(token, set()).add(batch)
    for batches in batches_of.values():
        touching = [chain for chain in found if chain & batches]
        found = [chain for chain in found if not chain & batches] + [batches.union(*touching)]
    return found


def longest_chain(rsus):
    """How many batches these RSUs can link. A batch is an RSU and a window."""
    seen = [(rsu, time, claim) for rsu in rsus for time, claim in rsu.seen]
    showings = [
        (claim.token.id, (rsu.certificate.number, rsu.anchor.window(time))) for rsu, time, claim in seen
    ]
    return max(map(len, chains(showings)), default=0)


def chained_rsus(redemptions):
    """The most RSUs that one chain of batches passes through."""
    showings = [(each.claim.token.id, (each.rsu.number, each.time // T)) for each in redemptions]
    return max((len({rsu for rsu, _ in chain}) for chain in chains(showings)), default=0)


def framing_records(seen, rogue, draw):
    """A true redemption replayed, moved to the rogue's place, given another time or key, and damaged."""
    moved, thief = seen._replace(rsu=rogue), SigningKey(draw.randbytes(32))
    second_key = Claim.make(seen.claim.token, thief, thief.public, draw.randbytes(16), rogue, seen.time)
    shifted = moved._replace(time=seen.time + draw.randint(-300, 300), reach=draw.randrange(18))
    damaged = bytearray(moved.raw)
    damaged[draw.randrange(len(damaged))] ^= 1 << draw.randrange(8)
    forms = [seen.raw, moved.raw, shifted.raw, moved._replace(claim=second_key).raw, bytes(damaged)]
    return [REDEMPTION_RECORD + raw for raw in draw.sample(forms, len(forms))]


def framing_message(seen, rogue, rogue_key, now, draw):
    """A message under a PC that the rogue has made up, with the id of an honest vehicle's."""
    key, id, window = SigningKey(draw.randbytes(32)), seen.claim.pc_id, seen.claim.token.window
    signature = sign_pc(rogue_key, rogue, id, key.public, window, 1)
    return sign_message(key, Pseudonym(id, key.public, window, 1, signature, rogue), b"a lie", now)
