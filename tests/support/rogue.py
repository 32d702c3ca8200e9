"""What an RSU in the wrong hands can make of the redemptions that it has seen."""

from tvss.pki.crypto import SigningKey
from tvss.pki.message import sign_message
from tvss.pki.pseudonym import Pseudonym, sign_pc
from tvss.pki.redemption import Claim
from tvss.wire.backhaul import REDEMPTION_RECORD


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
