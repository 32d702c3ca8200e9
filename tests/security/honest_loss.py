"""What the limit of two linked batches costs a vehicle under honest loss, in memory and in virtual time.

cd tests && python -m security.honest_loss [HOURS]
"""

import random
import sys

from support.air import START, Air, T, north, seeded_pki
from support.rogue import LyingRsu
from tvss.obu.drive_test import LinkableHistory
from tvss.obu.machine import Obu
from tvss.wire.frames import Kind, open_frame

SPEED = 29.0  # m/s, 65 mph
MEDIAN_CONTACT = 1.0  # seconds, as the paper measured at 85 mph; 7% are then under 0.1 s
SAMPLE = 30  # seconds between looks at the wallet


def covered(spacing, hours, frame_loss, deaf_share=0.0, limit=True, seed=0):
    """The share of a trip with a usable PC. At `deaf_share` of the RSUs, every answer is lost."""
    pki, draw = seeded_pki(seed), random.Random(seed)
    wallet = pki.enrol_vehicle(round(hours * 3600 / T) + 8)
    if not limit:
        wallet.spend_history = LinkableHistory(wallet.anchor)
    obu = Obu(wallet, random_bytes=pki.random_bytes)
    looks = []
    for hop in range(round(hours * 3600 * SPEED / spacing)):
        place, now = north(hop * spacing - 3e6), START + hop * spacing / SPEED
        obu.set_position(place)
        air = Air(LyingRsu.at(pki, place), obu, now=now, loss=frame_loss, seed=draw.random())
        if draw.random() < deaf_share:
            air.blocks = lambda sender, receiver, wsm: open_frame(wsm)[0] == Kind.ANSWERS
        last = pki.anchor.window(now) + 2
        air.run(draw.expovariate(0.693 / MEDIAN_CONTACT), lambda obu=obu, last=last: holds_up_to(obu, last))
        for second in range(SAMPLE // 2, round(spacing / SPEED), SAMPLE):
            obu.set_position(north(second * SPEED, place))
            looks.append(bool(obu.pseudonym(now + second)))
    return sum(looks) / len(looks)


def holds_up_to(obu, last):
    return all(obu.usable_pseudonym(window) for window in range(last - 2, last + 1))


if __name__ == "__main__":
    trips = range(int(sys.argv[1]) // 50 if sys.argv[1:] else 10)
    print("km apart, frames lost, RSUs whose answers are all lost: covered, and with no limit")
    for km in (5, 16, 32):
        for loss in ((0.3, 0.0), (0.5, 0.0), (0.3, 0.1)):
            shares = [sum(covered(km * 1000, 50, *loss, on, n) for n in trips) / len(trips) for on in (1, 0)]
            print(f"{km:3} {loss[0]:4.0%} {loss[1]:4.0%}: {shares[0]:.2%} {shares[1]:.2%}", flush=True)
