"""The challenger of the paper's security game, running the real state machines.

Each query returns what every party saw of it. An adversary is given one party's share.
"""

import random
from typing import NamedTuple

from support.air import START, Air, T, body_of, seeded_pki
from tvss.events import TokensWanted
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.pki import chain, tokengen
from tvss.pki.crypto import SigningKey
from tvss.pki.ratchet import Ratchet
from tvss.pki.redemption import Redemption
from tvss.testpki.pki import TEST_PLACE, VALIDITY
from tvss.wire import exchange
from tvss.wire.frames import Kind

TOKENS = 4


class Seen(NamedTuple):
    """By anyone in range, by the RSU and its backend alone, and by the CA alone."""

    air: tuple = ()
    rsu: tuple = ()
    ca: tuple = ()

    def by(self, party):
        """The RSU and the CA may listen as well. A party with "+" in its name is a collusion."""
        return [
            *self.air,
            *(item for name in party.split("+") if name != "listener" for item in getattr(self, name)),
        ]


class Challenger:
    def __init__(self, seed, look_ahead=0):
        self.pki = seeded_pki(seed)
        self.rsu = self.pki.rsu()
        self.now = START
        self.redemptions = []
        self._options = ObuOptions(look_ahead=look_ahead, token_stock=TOKENS)
        self._chains = {}
        self._jitter = random.Random(f"challenger {seed}")

    def create_vehicle(self):
        pki, number = self.pki, self._jitter.getrandbits(53)
        key = SigningKey(pki.random_bytes(32))
        certificate = pki.authority.certify_vehicle(key.public, 0, int(START) + VALIDITY, number)
        self._chains[number] = pki.random_bytes(chain.PAIR_SIZE)
        wallet = Wallet(pki.anchor, certificate, key, Ratchet(pki.window, pki.random_bytes(32)))
        vehicle = Obu(wallet, self._options, pki.random_bytes)
        vehicle.set_position(TEST_PLACE)
        return vehicle

    def corrupt_vehicle(self, vehicle):
        wallet = vehicle.wallet
        tokens = [token.raw for token in wallet.tokens.values()]
        return Seen((wallet.certificate.raw, wallet.key.seed, wallet.ratchet.secret, *tokens))

    def get_token(self, vehicle):
        """TokenGen, over the air."""
        authority, at_ca = self.pki.authority, []

        def carry(_, event):
            if isinstance(event, TokensWanted):
                certificate, window_range, reply_key = tokengen.open_request(
                    authority.sealing_keys, event.request
                )
                pair = chain.advance(
                    self._chains[certificate.number], window_range.first_window - self.pki.window
                )
                tokens = authority.tokens(
                    certificate.number, pair, window_range.first_window, window_range.windows
                )
                self.rsu.relay.deliver(
                    event.request, tokengen.seal_grant(reply_key, tokens, self.pki.random_bytes)
                )
                at_ca.extend([pair, *(raw for held in tokens for raw in (held.raw, held.unfold()[0].raw))])

        air = self._contact(vehicle, False, carry, lambda: vehicle.wallet.tokens)
        return Seen(self._frames(air), ca=tuple(at_ca))

    def corrupt_token(self, vehicle, window):
        held = vehicle.wallet.tokens[window]
        return Seen((held.raw, held.unfold()[0].raw))

    def get_pc(self, vehicle):
        """PseudoGen, for every window that the vehicle wants."""
        last = vehicle.anchor.window(self.now) + self._options.look_ahead
        air = self._contact(vehicle, True, lambda *_: None, lambda: last in vehicle.wallet.pseudonyms)
        records = [record[1:] for record in air.records()]
        self.redemptions += map(Redemption.parse, records)
        for body in map(body_of, air.frames(Kind.REQUEST)):
            key, _ = self.rsu._beaconing.opener(body[:4])
            records.append(key.open(exchange.SEAL_CONTEXT, body[4:])[0])
        return Seen(self._frames(air), rsu=tuple(records))

    def expose_pc(self, vehicle):
        """As it is exposed on the road: in a signed message."""
        return Seen((vehicle.sign(b"brake", self.now),))

    def next_window(self):
        self.now += T

    def _contact(self, vehicle, issuing, on_event, until):
        self.now += 5
        self.rsu.standing.can_record, self.rsu.online = issuing, not issuing
        air = Air(self.rsu, vehicle, now=self.now)
        air.on_event = on_event
        assert air.run(2, until)
        self.now = air.now
        return air

    @staticmethod
    def _frames(air):
        return tuple(wsm for _, _, wsm in air.capture)


class Round(NamedTuple):
    known: tuple  # for each of the two vehicles, all that was seen of queries that named it
    challenge: list
    bit: int


def _round(seed, look_ahead, with_earlier_pcs):
    challenger = Challenger(seed, look_ahead)
    vehicles, known = [challenger.create_vehicle() for _ in range(2)], ([], [])
    for vehicle, seen in zip(vehicles, known):
        seen += [Seen((vehicle.wallet.certificate.raw,)), challenger.get_token(vehicle)]
        # The tokens on both sides of the one that the challenge spends.
        seen += [challenger.corrupt_token(vehicle, challenger.pki.window + ahead) for ahead in (0, 2)]
        if with_earlier_pcs:
            seen += [challenger.get_pc(vehicle), challenger.expose_pc(vehicle)]
    challenger.next_window()
    bit = random.Random(f"bit {seed}").getrandbits(1)
    contact = [] if look_ahead else [challenger.get_pc(vehicles[bit])]
    return Round(known, [*contact, challenger.expose_pc(vehicles[bit])], bit)


def anonymity(seed):
    """Which of two vehicles, known by their ECs and tokens, is behind this PC?"""
    return _round(seed, 0, with_earlier_pcs=False)


def unlinkability(seed, look_ahead=0):
    """Which of two vehicles, whose last PCs are known as well, is behind this one?"""
    return _round(seed, look_ahead, with_earlier_pcs=True)


def wins(rounds, party, adversary):
    def share(seen):
        return [item for each in seen for item in each.by(party)]

    won = 0
    for known, challenge, bit in rounds:
        scores = [adversary(share(seen), share(challenge)) for seen in known]
        won += int(scores[1] > scores[0]) == bit
    return won
