"""Forgery: a new message under a vehicle's PC, by one who has everything but that window's secret."""

from contextlib import suppress

import pytest

from security import weakened
from security.adversaries import guessed_keys, runs
from security.game import Challenger
from support.air import body_of, north, records_in
from tvss.errors import Refused
from tvss.pki.crypto import SigningKey
from tvss.pki.message import Verifier, sign_message
from tvss.pki.pseudonym import sign_pc
from tvss.pki.redemption import Claim, Redemption, clone_evidence
from tvss.pki.sealing import SealingKey
from tvss.revocation.held import Revocations
from tvss.wire.exchange import encode_request
from tvss.wire.frames import Beacon

THIEF = SigningKey(bytes(32))


class Game:
    def __init__(self):
        challenger = self.challenger = Challenger(0)
        victim, accomplice = challenger.create_vehicle(), challenger.create_vehicle()
        self.seen = [
            query(v) for v in (victim, accomplice) for query in (challenger.get_token, challenger.get_pc)
        ]
        self.seen += [
            challenger.corrupt_vehicle(accomplice),
            challenger.corrupt_token(victim, challenger.pki.window),
        ]
        self.time, self.pc = challenger.now, victim.pseudonym(challenger.now)
        self.accomplices_pc = accomplice.pseudonym(self.time)
        self.accomplices_key = accomplice.wallet.signing_key(self.accomplices_pc)
        [self.signed] = challenger.expose_pc(victim).air
        challenger.next_window()
        challenger.get_pc(victim)
        self.seen.append(challenger.corrupt_vehicle(victim))

    def is_won_by(self, adversary, party):
        known = [self.signed, *(item for seen in self.seen for item in seen.by(party))]
        verifier = Verifier(self.challenger.pki.anchor, Revocations())
        for attempt in adversary(self, known):
            with suppress(Refused):
                message = verifier.authenticate(attempt)
                if message.pseudonym.id == self.pc.id and message.payload != b"brake":
                    return True
        return False


def change_the_payload(game, known):
    changed = game.signed.replace(b"brake", b"speed")
    return [changed, *(changed[:-64] + item[-64:] for item in known)]


def find_the_key(game, known):
    keys = [*guessed_keys(known), *map(SigningKey, runs(known, 32))]
    return [sign_message(key, game.pc, b"speed", game.time) for key in keys if key.public == game.pc.public]


def put_another_key_in_the_pc(game, known):
    pc, own = game.pc, game.accomplices_pc
    self_signed = sign_pc(game.accomplices_key, pc.issuer, pc.id, own.public, pc.window, pc.reach)
    pcs = [pc._replace(public=own.public, signature=s) for s in (pc.signature, own.signature, self_signed)]
    return [sign_message(game.accomplices_key, forged, b"speed", game.time) for forged in pcs]


@pytest.mark.parametrize(
    ("adversary", "weaken"),
    [
        (change_the_payload, weakened.payload_not_signed),
        (find_the_key, weakened.pc_key_from_token_alone),
        (find_the_key, weakened.ratchet_that_stands_still),
        (put_another_key_in_the_pc, weakened.issuer_not_checked),
    ],
    ids=lambda function: function.__name__,
)
def test_not_even_the_ca_and_an_rsu_together_forge_unless_the_scheme_is_weakened(
    adversary, weaken, monkeypatch
):
    assert not Game().is_won_by(adversary, "ca+rsu")
    weaken(monkeypatch)
    assert Game().is_won_by(adversary, "listener")


def framed_by_a_stolen_rsu():
    """It takes a token that it was shown to a far RSU, as it came and under a key of its own."""
    challenger = Challenger(0)
    victim, far = challenger.create_vehicle(), challenger.pki.rsu(north(90_000))
    challenger.get_token(victim)
    challenger.get_pc(victim)
    [honest], now = challenger.redemptions, challenger.now
    beacon = Beacon.parse(body_of(far.frames_to_send(now)[0]))
    own = Claim.make(honest.claim.token, THIEF, THIEF.public, bytes(16), far.certificate, honest.time)
    halves = [honest._replace(rsu=far.certificate), honest._replace(claim=own)]
    for claim in (honest.claim, own):
        fresh = SealingKey(challenger.pki.random_bytes(32))
        far.receive(encode_request(fresh, beacon.sealing_key, honest.time, [claim])[0], now)
        far.frames_to_send(now)
    halves += [Redemption.parse(record[1:]) for record in records_in(far.take_events())]
    evidence = set()
    for half in halves:
        with suppress(Refused):
            half.verify(challenger.pki.anchor)
            evidence.add(clone_evidence(honest, half))
    return far.issued, evidence


def test_a_stolen_rsu_can_neither_spend_a_token_nor_frame_its_holder_unless_tokens_are_bearer(monkeypatch):
    assert framed_by_a_stolen_rsu() == (0, set())
    weakened.bearer_tokens(monkeypatch)
    assert framed_by_a_stolen_rsu() == (1, {"key", "distance"})
