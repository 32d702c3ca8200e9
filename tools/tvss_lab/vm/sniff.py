"""Runs in the guest: writes each frame that any simulated radio sends to a pcap file, until SIGTERM."""

from __future__ import annotations

import signal
import socket
import struct
import sys

ETH_P_ALL = 3
SO_RCVBUFFORCE = 33
SO_TIMESTAMP = 29
LINKTYPE_RADIOTAP = 127
MAX_FRAME = 65535
BACKLOG_BYTES = 32 << 20


def main(path: str) -> None:
    stopping: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
    air = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    air.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BACKLOG_BYTES)
    air.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
    air.bind(("hwsim0", ETH_P_ALL))
    air.settimeout(0.1)
    with open(path, "wb", buffering=1 << 18) as pcap:
        pcap.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, MAX_FRAME, LINKTYPE_RADIOTAP))
        print("capturing", flush=True)
        while True:
            if stopping:
                air.setblocking(False)  # take what is queued, then end
            try:
                frame, ancillary, _, _ = air.recvmsg(MAX_FRAME, 64)
            except BlockingIOError:
                return
            except socket.timeout:
                continue
            seconds, microseconds = struct.unpack("ll", ancillary[0][2])
            pcap.write(struct.pack("<IIII", seconds, microseconds, len(frame), len(frame)) + frame)


if __name__ == "__main__":
    main(sys.argv[1])
