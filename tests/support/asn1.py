"""Random messages from pycrate, which shares nothing with the gateway's layouts, and where their ids lie.

Each is encoded twice, the second time with every bit of every id and count inverted. The XOR is a mask.

pycrate comes with some of ETSI's modules. The rest are not ours to pass on, so `asn1_samples.json` keeps
messages that were made from them. To add some, compile the module with pycrate, and run:

    PYTHONPATH=tests:. python -m support.asn1 EDITION PREFIX_IN_HEX MODULE CLASS.TYPE [COUNT]
"""

import importlib
import json
import random
import re
import sys
from pathlib import Path

from tvss.gateway.ids.envelopes import Contents

SAMPLES = Path(__file__).with_name("asn1_samples.json")
# By the standards' own names: a field's path, then its type.
_IDS = re.compile(
    r":(TemporaryID|StationI[Dd]|VINstring|RequestID|ProbeSegmentNumber|ObjectID)$"
    r"|\.(msgCnt|tumSequenceNum|ownerCode|reqid|objectId|perceivedObjectIds\.\*):"
    r"|(^SignalRequestMessage|\.srm|\.requester|\.action(ID|Id)|Denms\.\*)\.sequenceNumber:"
    r"|\.(probeID|vehicleIdent|requestor)\.name:"
    r"|\.vruCluster\w+Container\.(\w+\.)?clusterId:"
    r"|\.(host(Static|BSM)Id|targetStaticId|planId|strategyParams|operationParams):"
    r"|\.(objectID|manoeuvreId|detectionMetaData\.id|spaceId):"
)
# Those that the receiver knows from elsewhere, as they show in a value.
_LASTING = re.compile(
    r"'((pre)?reservation-?(ID|Password)|(second)?payment-ID|(proposed)?pairing-?ID|costumerContract"
    r"|tinValue|feeReport|serviceProviderData)'",
    re.I,
)
WITH_LASTING_ID = ", with a lasting id"
_LEFT_OUT = ("download", "roadConfiguration")  # the roadside's weather, and what the gateway does not walk


def samples(kind, count, seed=0):
    """(message, mask) for that many values of a pycrate type."""
    kind._SAFE_BND = kind._SAFE_BNDTAB = False
    chance = random.Random(seed)
    for _ in range(count):
        plain, inverted = (kind.to_uper(value) for value in _Maker(chance).pair(kind, _type_name(kind)))
        assert len(plain) == len(inverted)
        yield plain, bytes(a ^ b for a, b in zip(plain, inverted))


def _type_name(kind):
    called = getattr(kind._typeref, "called", None)
    return called[1] if isinstance(called, tuple) else kind._name


class _Maker:
    def __init__(self, chance):
        self._chance = chance
        self._fullness = chance.choice([0.2, 0.5, 0.8, 1])

    def pair(self, kind, path):
        make = getattr(self, "_" + re.sub(r"\W", "_", kind.TYPE).lower(), self._text)
        if kind.TYPE in ("SEQUENCE", "CHOICE", "SEQUENCE OF"):
            return make(kind, path)
        value = make(kind)
        return value, _inverse(kind, value) if _IDS.search(f"{path}:{_type_name(kind)}") else value

    def _sequence(self, kind, path):
        pairs = {}
        for name, field in kind._cont.items():
            if field.TYPE == "OPEN_TYPE":
                pairs.update(self._open(kind, name, path))
            elif name in kind._root_mand or (
                name not in _LEFT_OUT and self._chance.random() < self._fullness
            ):
                pairs[name] = self.pair(field, f"{path}.{name}")
        return tuple({name: pair[side] for name, pair in pairs.items()} for side in (0, 1))

    def _open(self, kind, name, path):
        """Sets the field before it too, which says what it holds."""
        key, table = next(iter(kind._cont)), kind._cont[name]._const_tab
        if key == "regionId":
            return {key: (200, 200), name: (("_unk_004", self._chance.randbytes(3)),) * 2}
        row = self._chance.choice(table._val.root)
        inner = _type_name(row["Type"])
        return {key: (row["id"],) * 2, name: [(inner, side) for side in self.pair(row["Type"], path)]}

    def _choice(self, kind, path):
        name = self._chance.choice([name for name in kind._cont if name not in _LEFT_OUT])
        return tuple((name, side) for side in self.pair(kind._cont[name], f"{path}.{name}"))

    def _sequence_of(self, kind, path):
        pairs = [self.pair(kind._cont, f"{path}.*") for _ in range(self._size(kind, 1))]
        return tuple([pair[side] for pair in pairs] for side in (0, 1))

    def _size(self, kind, more):
        size = kind._const_sz
        return (
            self._chance.randint(size.lb, min(size.ub, size.lb + more))
            if size
            else self._chance.randint(0, more)
        )

    def _integer(self, kind):
        limits = kind._const_val
        if limits is None:
            return self._chance.getrandbits(30)
        if limits.ext is not None and self._chance.random() < 0.3:
            return limits.ub + 1000
        return self._chance.randint(limits.lb, limits.ub)

    def _enumerated(self, kind):
        return self._chance.choice(list(kind._cont))

    def _boolean(self, kind):
        return self._chance.random() < 0.5

    def _null(self, kind):
        return 0

    def _object_identifier(self, kind):
        return 1, 2, self._chance.randrange(999)

    _relative_oid = _object_identifier

    def _bit_string(self, kind):
        size = self._size(kind, 9)
        return self._chance.getrandbits(size) | 1, size

    def _octet_string(self, kind):
        return self._chance.randbytes(self._size(kind, 9))

    def _text(self, kind):
        return "".join(self._chance.choices("123456789", k=self._size(kind, 9)))


def _inverse(kind, value):
    if isinstance(value, int):
        return value ^ ((1 << kind._const_val.rdyn) - 1)
    if isinstance(value, bytes):
        return bytes(byte ^ 0xFF for byte in value)
    return "".join(chr(ord(letter) ^ 0x7F) for letter in value)


def ranges(mask):
    """The runs of set bits, as [first, past the last]."""
    return [list(run.span()) for run in re.finditer("1+", "".join(f"{byte:08b}" for byte in mask))]


def marked(payload):
    """The same ranges, by the gateway's table."""
    mask = 0
    for _, at, width in Contents(payload).message_marks(None):
        mask |= ((1 << width) - 1) << (8 * len(payload) - at - width)
    return ranges(mask.to_bytes(len(payload), "big"))


def payloads(prefix, kind, count):
    """(payload, ranges of its ids), with J2735's frame round it or ETSI's header filled in."""
    for message, mask in samples(kind, count):
        if prefix[0]:
            yield prefix + message[2:], ranges(mask)
        else:
            size = len(message)
            head = prefix + (bytes([size]) if size < 128 else (0x8000 | size).to_bytes(2, "big"))
            yield head + message, ranges(bytes(len(head)) + mask)


def has_lasting_id(kind):
    """Of the value that was last made."""
    return bool(_LASTING.search(repr(kind.get_val())))


def find(module, name):
    group, _, name = name.partition(".")
    return getattr(getattr(importlib.import_module(module), group), name)


def freeze(edition, prefix, module, name, count=6):
    kept = json.loads(SAMPLES.read_text()) if SAMPLES.exists() else {}
    kind, made = find(module, name), {}
    for payload, ids in payloads(bytes.fromhex(prefix), kind, int(count)):
        key = f"{name.partition('.')[2]}, {edition}{WITH_LASTING_ID * has_lasting_id(kind)}"
        made.setdefault(key, []).append([payload.hex(), ids])
    kept.update(made)
    lines = [f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in kept.items()]
    SAMPLES.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    freeze(*sys.argv[1:])
