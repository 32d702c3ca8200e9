"""What an idle RSU costs on a metered link: `python -m tvss_lab.bench.idle_backhaul` prints it as JSON.

A real RSU, backend and CA run in a network namespace. Every IP packet between the first two is counted whole,
both ways, from the moment that the RSU is online.
"""

from __future__ import annotations

import argparse
import json
import socket
import struct
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from tvss.cli.options import positive
from tvss_lab.harness.fleet import CHICAGO, Fleet
from tvss_lab.harness.links import VethLinks

MONTH = 30 * 86_400
SETTLING = 5.0  # seconds; the first calls are no part of being idle
_IPV4 = 0x0800
_MORE_FOR_IPV6 = 20  # bytes of header


def count(port: int, seconds: float) -> tuple[int, int]:
    """Packets and bytes to and from a TCP port on loopback."""
    packets = size = 0
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
        tap.bind(("lo", _IPV4))
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            tap.settimeout(left)
            with suppress(socket.timeout):
                packet = tap.recv(1 << 17)
                ports = struct.unpack_from(">HH", packet, 4 * (packet[0] & 15))
                if packet[9] == socket.IPPROTO_TCP and port in ports:
                    packets, size = packets + 1, size + len(packet)
    return packets, size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=positive(float), default=1800, help="default: two windows")
    seconds, links = parser.parse_args().seconds, VethLinks()
    with tempfile.TemporaryDirectory() as folder, Fleet(Path(folder), links) as fleet:
        fleet.start(*fleet.add_rsus({"rsu": CHICAGO}))
        time.sleep(SETTLING)
        packets, size = count(urlsplit(fleet.backend.url).port or 0, seconds)
    months = seconds / MONTH
    figures = {
        "seconds": seconds,
        "packets": packets,
        "bytes": size,
        "megabytes_a_month": round(size / months / 1e6, 1),
        "megabytes_a_month_with_ipv6_headers": round((size + _MORE_FOR_IPV6 * packets) / months / 1e6, 1),
    }
    print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
