"""offer_rule.py COUNTRY START,END,WIDTH,DBM ...: gives the kernel a country with just those rules.

Debian's kernel takes only a signed database, but it lets root supply a country that the database lacks.
"""

import socket
import struct
import sys

GENL_CONTROL, GET_FAMILY, FAMILY_NAME = 16, 3, 2
SET_REG, REQ_SET_REG, ALPHA2, RULES = 26, 27, 33, 34
link = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 16)


def attribute(kind, data):
    return struct.pack("HH", 4 + len(data), kind) + data + bytes(-len(data) % 4)


def request(family, command, attributes, flags=5):
    link.send(struct.pack("IHHIIBBH", 20 + len(attributes), family, flags, 0, 0, command, 1, 0) + attributes)
    return link.recv(65536)


reply = request(GENL_CONTROL, GET_FAMILY, attribute(FAMILY_NAME, b"nl80211\0"), flags=1)
(nl80211,) = struct.unpack_from("H", reply, reply.index(struct.pack("HH", 6, 1), 20) + 4)
country = attribute(ALPHA2, sys.argv[1].encode() + b"\0")
rules = b""
for number, text in enumerate(sys.argv[2:]):
    start, end, width, dbm = map(int, text.split(","))
    values = [0, start * 1000, end * 1000, width * 1000, 0, dbm * 100]  # flags, kHz, antenna gain, mBm
    fields = [attribute(kind, struct.pack("I", value)) for kind, value in enumerate(values, 1)]
    rules += attribute(number, b"".join(fields))
request(nl80211, REQ_SET_REG, country)
for _ in range(1000):  # refused until the kernel has taken the request up
    if request(nl80211, SET_REG, country + attribute(RULES, rules))[16:20] == bytes(4):
        sys.exit()
sys.exit("the kernel refused the rule")
