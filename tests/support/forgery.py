"""Requests that no honest vehicle would make. As a program, it sends frames on a link of the test's own:

python forgery.py LINK SECONDS WINDOW   floods at ten times the channel's capacity, with junk and forgeries
python forgery.py LINK                  sends the frames on standard input, in hex
"""

import os
import random
import socket
import sys
import time

from tvss.host.link import HEADER_SIZE, ethernet_header
from tvss.pki.certificates import RsuCertificate
from tvss.pki.redemption import Claim
from tvss.pki.sealing import SealingKey
from tvss.testpki.pki import ThrowawayPki
from tvss.wire.exchange import encode_request
from tvss.wire.frames import Beacon, Kind, frame, open_frame
from tvss.wire.wsmp import ETHERTYPE

FLOOD_RATE = 15_000  # frames a second
DISTINCT_FORGERIES = 5000  # more than the RSU's answer cache holds


def claim(beacon, held, holder=None):
    token, true_holder = held.unfold()
    rsu = RsuCertificate(beacon.certificate)
    return Claim.make(token, holder or true_holder, os.urandom(32), os.urandom(16), rsu, beacon.time)


def request(beacon, *claims):
    return encode_request(SealingKey(os.urandom(32)), beacon.sealing_key, beacon.time, claims)[0]


def flood(link, seconds, window_seconds):
    while (heard := open_frame(link.recv(2000)[HEADER_SIZE:]))[0] != Kind.BEACON:
        pass
    beacon, jitter, header = Beacon.parse(heard[1]), random.Random(1), ethernet_header("obu")
    # A token from another CA passes every check up to the CA's signature, which is the dearest.
    forged = claim(beacon, *ThrowawayPki(time.time(), window_seconds).enrol_vehicle(1).tokens.values())
    frames = []
    for _ in range(DISTINCT_FORGERIES):
        junk = jitter.randbytes(jitter.randrange(1, 400))
        fresh = beacon._replace(time=int(time.time()) + 8)  # so that it is not yet stale when it is sent
        frames += [request(fresh, forged), junk, frame(jitter.choice(list(Kind)), junk)]
    frames.reverse()
    began = time.monotonic()
    for sent in range(int(seconds * FLOOD_RATE)):
        if (early := began + sent / FLOOD_RATE - time.monotonic()) > 0.001:
            time.sleep(early)
        link.send(header + frames[sent % len(frames)])


def main(name, *flooding):
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    link.bind((name, ETHERTYPE))
    link.settimeout(60)
    if flooding:
        flood(link, *map(int, flooding))
    for line in sys.stdin:
        link.send(bytes.fromhex(line))


if __name__ == "__main__":
    main(*sys.argv[1:])
