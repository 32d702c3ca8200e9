"""`is-receiver.py PORT` exits 0 if a GNSS receiver is talking on that serial port.

The port may be anything: a vehicle's bus adapter, a console, a UPS. So this writes nothing, keeps off a port
that another program has open, and puts the port's settings back.
"""

import glob
import os
import re
import select
import sys
import termios
import time
from contextlib import suppress
from functools import reduce
from operator import xor

SPEEDS = (termios.B9600, termios.B4800, termios.B38400, termios.B115200, termios.B57600, termios.B19200)
PAUSE = float(os.environ.get("TVSS_PAUSE", 2))  # at each speed; a receiver speaks once a second
ROUNDS = 2  # one that has just been powered may be silent at first
PAUSES_FOR_A_HOLDER = 3  # which may be the gpsd of a service that is being restarted

NMEA = re.compile(rb"\$((?:G[A-Z]|BD)[A-Z]{3},[ -~]{0,120}?)\*([0-9A-F]{2})")
# A gpsd that was allowed to write may have left a receiver in its maker's protocol: u-blox's or SiRF's.
BINARY = (re.compile(rb"\xb5\x62\x01.{1,600}?\xb5\x62\x01", re.S), re.compile(rb"\xb0\xb3\xa0\xa2"))


def sounds_like_a_receiver(heard):
    sentence = any(reduce(xor, body) == int(checksum, 16) for body, checksum in NMEA.findall(heard))
    return sentence or any(framing.search(heard) for framing in BINARY)


def held_by_another(port):
    for link in glob.glob("/proc/[0-9]*/fd/*"):
        with suppress(OSError):
            if os.readlink(link) == port and not link.startswith(f"/proc/{os.getpid()}/"):
                return True
    return False


def listen(fd, speed):
    flags = termios.CS8 | termios.CREAD | termios.CLOCAL  # and no echo, which would be writing
    termios.tcsetattr(fd, termios.TCSANOW, [0, 0, flags, 0, speed, speed, termios.tcgetattr(fd)[6]])
    heard, deadline = b"", time.monotonic() + PAUSE
    while (left := deadline - time.monotonic()) > 0 and select.select([fd], [], [], left)[0]:
        with suppress(BlockingIOError):
            heard = heard[-1024:] + os.read(fd, 1024)
        if sounds_like_a_receiver(heard):
            return True
    return False


def is_receiver(port):
    for _ in range(PAUSES_FOR_A_HOLDER):
        if not held_by_another(port):
            break
        time.sleep(PAUSE)
    else:
        return False
    fd = os.open(port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    before, found = termios.tcgetattr(fd), False
    try:
        for speed in SPEEDS * ROUNDS:
            if (found := listen(fd, speed)) or held_by_another(port):
                break
    finally:
        # gpsd starts from a receiver's speed, and a program that has come since has set its own.
        if not found and not held_by_another(port):
            termios.tcsetattr(fd, termios.TCSANOW, before)
    return found


try:
    sys.exit(not is_receiver(os.path.realpath(sys.argv[1])))
except (OSError, termios.error):  # it was pulled out
    sys.exit(1)
