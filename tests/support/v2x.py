"""Small messages of J2735, CARMA and ETSI with the ids that a test chooses, and headers for them."""

import struct

NO_PLAN = "00000000-0000-0000-0000-000000000000"


def pack(*fields):
    """UPER, from (value, width in bits) and ASCII text."""
    parts = [[(ord(letter), 7) for letter in each] if isinstance(each, str) else [each] for each in fields]
    text = "".join(f"{value:0{width}b}" for part in parts for value, width in part)
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8, "big")


def bits(data, at, width):
    return int.from_bytes(data, "big") >> 8 * len(data) - at - width & (1 << width) - 1


def j2735(number, body):
    size = bytes([len(body)]) if len(body) < 128 else (0x8000 | len(body)).to_bytes(2, "big")
    return bytes([0, number]) + size + body


def srm(id, count=0, request=0):
    head = (0b00110, 5), (0, 16), (count, 7), (0, 5)
    return j2735(29, pack(*head, (0, 25), (request, 8), (0, 14), (0, 10), (id, 32)))


def read_srm(payload):
    return bits(payload, 24 + 90, 32), bits(payload, 24 + 21, 7), bits(payload, 24 + 58, 8)


def ssm(*answers):
    """Each answer is an id, a count and a request's number."""
    each = [
        ((0b0100000, 7), (0, 4), (id, 32), (request, 8), (count, 7), (0, 15))
        for id, count, request in answers
    ]
    return j2735(30, pack((0, 51), (len(answers) - 1, 5), *(field for answer in each for field in answer)))


def mobility(sender, target="UNSET", bsm_id="00000000", plan=NO_PLAN, parameters="none"):
    names = (len(sender) - 2, 4), sender, (len(target) - 2, 4), target
    body = (0, 6), "go", (len(parameters) - 2, 10), parameters
    return j2735(243, pack((0, 1), *names, bsm_id, plan, "0" * 19, *body))


def read_mobility(payload):
    at, texts = 25 + 8 * (payload[2] > 127), []
    for length_bits, least in ((4, 2), (4, 2), (0, 8), (0, 36), (0, 19), (6, 2), (10, 2)):
        size, at = least + bits(payload, at, length_bits), at + length_bits
        texts.append("".join(chr(bits(payload, at + 7 * n, 7)) for n in range(size)))
        at += 7 * size
    return dict(zip(("sender", "target", "bsm_id", "plan", "parameters"), (*texts[:4], texts[6])))


def cam(station):
    return pack((2, 8), (2, 8), (station, 32), (0, 16 + 4 + 8 + 123 + 9 + 114))


def denm(station, author, number):
    return pack((2, 8), (1, 8), (station, 32), (0, 9), (author, 32), (number, 16), (0, 215))


def unsecured(message):
    return (
        b"\3\x80"
        + (bytes([len(message)]) if len(message) < 128 else b"\x82" + struct.pack(">H", len(message)))
        + message
    )


def geonetworking(message, address, kind=0x50, number=0, hops_left=10, to=bytes(6), port=2001):
    """Single hop, unless `kind` says otherwise."""
    vector, sequence = b"\x14\0" + address + bytes(16), struct.pack(">H2x", number)
    extended = {
        0x10: vector,
        0x20: sequence + vector + b"\x14\0" + to + bytes(12),
        0x40: sequence + vector + bytes(16),
        0x50: vector + bytes(4),
        0x51: sequence + vector,
        0x60: sequence + vector + b"\x14\0" + to,
        0x61: sequence + vector + b"\x14\0" + to + bytes(12),
    }[kind]
    carried = struct.pack(">H2x", port) + message if message else b""
    common = struct.pack(">4BH2B", 0x20 if message else 0, kind, 2, 0x80, len(carried), 10, 0)
    return bytes([0x11, 0, 5, hops_left]) + common + extended + carried
