"""priorities.py send SENDER RECEIVER PRIORITY... | replay MONITOR RECEIVER FRAME...

Broadcasts one WSM at each socket priority, or injects 802.11 frames given in hex. Prints the last byte
of each WSM that arrives: for `send`, its place in the list.
"""

import socket
import sys

WSMP = 0x88DC
WSM = bytes.fromhex("ffffffffffff 025456535301 88dc 0300 bfa0 04 0380 01")
EMPTY_RADIOTAP = bytes.fromhex("0000 0800 00000000")


def open_link(name):
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    link.bind((name, WSMP))
    link.settimeout(3)
    return link


sender, receiver = map(open_link, sys.argv[2:4])
for place, word in enumerate(sys.argv[4:]):
    if sys.argv[1] == "send":
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, int(word))
        sender.send(WSM + bytes([place]))
    else:
        sender.send(EMPTY_RADIOTAP + bytes.fromhex(word))
    try:
        print(receiver.recv(2000)[-1])
    except socket.timeout:
        continue
