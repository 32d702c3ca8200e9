"""broadcast.py SENDER RECEIVER FRAMES SOURCES [DESTINATION]

Sends WSMs from that many source addresses in turn, and prints how many arrive.
"""

import socket
import sys

WSMP = 0x88DC


def open_link(name):
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    link.bind((name, WSMP))
    return link


sender, receiver = map(open_link, sys.argv[1:3])
frames, sources = map(int, sys.argv[3:5])
destination = bytes.fromhex(sys.argv[5].replace(":", "")) if sys.argv[5:] else b"\xff" * 6
sent, heard = set(), set()


def listen(timeout):
    receiver.settimeout(timeout)
    try:
        while heard != sent:
            heard.add(receiver.recv(2000))
    except (BlockingIOError, socket.timeout):
        pass


for number in range(frames):
    source = bytes.fromhex("06000000") + (number * sources // frames).to_bytes(2, "big")
    frame = destination + source + bytes.fromhex("88dc 0300 bfa0 05 0380 02") + number.to_bytes(2, "big")
    sender.send(frame)
    sent.add(frame)
    listen(0.002)
listen(5)  # used up only if a frame is lost
print(len(heard & sent))
