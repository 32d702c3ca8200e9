"""A 10 Hz safety program: it tells its neighbours its speed, and prints what they tell it.

python examples/safety_program.py [CONFIG]
"""

from __future__ import annotations

import os
import struct
import sys
import threading

from tvss.client import Client, Listener, Refused

PSID = 0x4021  # a type for private use
REPORT = struct.Struct(">4sBf")  # temporary id, count, speed in m/s


def read_speed() -> float:
    return 27.0  # a real program asks the vehicle's bus


def show(neighbours: Listener) -> None:
    for message in neighbours:
        if len(message.payload) == REPORT.size:  # it is authentic, which does not make it well formed
            vehicle, count, speed = REPORT.unpack(message.payload)
            print(message.pseudonym, vehicle.hex(), count, f"{speed:.1f} m/s", flush=True)


def main() -> None:
    config = sys.argv[1] if len(sys.argv) > 1 else "/etc/config/tvss"
    # With `reconnect`, both wait for a daemon that is restarting, or has yet to start.
    with Client.from_config(config) as box, box.stream(PSID, reconnect=True) as stream:
        neighbours = box.listen(psids=[PSID], reconnect=True)
        threading.Thread(target=show, args=[neighbours], daemon=True).start()
        for beat in stream:
            if beat.new:  # whatever stayed the same would link the new pseudonym to the old
                my_id, count = os.urandom(4), os.urandom(1)[0]
            count = (count + 1) % 256
            try:
                stream.send(REPORT.pack(my_id, count, read_speed()))
            except Refused as refusal:
                print("not sent:", refusal.reason.value, file=sys.stderr)


if __name__ == "__main__":
    main()
