"""A part of a PCRL: short entries, signed alone, and looked up without being unpacked.

An entry is a salted hash in the range `count x 2^bits`, so a PC that is not listed matches once in 2^bits.
The hashes are sorted and Elias-Fano coded, at `bits + 2` bits each. The salt is a MAC of the content under
the backend's key. So the same content gives the same bytes, yet nobody can search for a key whose entry
will match a neighbour's PC.
"""

from __future__ import annotations

from array import array
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate
from struct import Struct

from tvss.errors import Reason, Refused
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, digest, label
from tvss.pki.layout import VERSION, check_version, unpack_head
from tvss.revocation.pcrl import MAX_WINDOWS, RSU_ENTRY, SignedList

MAX_PART_PCS = 4096
MAX_PART_RSUS = 1024
MIN_BITS, MAX_BITS = 36, 40
BITS_AN_ENTRY = 44  # what a part may cost, with its certificate and signature
SMALL_PART = 300  # a part of fewer PCs would cost more
NEAREST_PART = 800
USUAL_PART = 2048  # nine pieces, which the board rebuilds in a few milliseconds

PART_CONTEXT = label("list part")
_SALT = label("list salt")
_HASH = label("list hash")
# version, signer, salt, bits, RSUs, first window, windows; then each window's count
_HEAD = Struct(f">B{BackendCertificate.SIZE}s8sBHIB")
_COUNT = Struct(">H")

Pc = tuple[int, bytes]  # its window and its `list_entry`


def _content(window: int, entry: bytes) -> bytes:
    return window.to_bytes(4, "big") + entry


def _hash(salt: bytes, content: bytes, count: int, bits: int) -> int:
    return int.from_bytes(digest(_HASH, salt + content)[:16], "big") % (count << bits)


def _bytes_for(bits: int) -> int:
    return (bits + 7) // 8


def _pack_bits(text: str) -> bytes:
    size = _bytes_for(len(text))
    return int(text.ljust(8 * size, "0") or "0", 2).to_bytes(size, "big")


def _encode(hashes: list[int], bits: int) -> bytes:
    """For each bucket of 2^bits values, a one for each hash in it and then a zero; then the low bits."""
    sizes = [0] * len(hashes)
    for value in hashes:
        sizes[value >> bits] += 1
    low = (format(value % (1 << bits), f"0{bits}b") for value in sorted(hashes))
    return _pack_bits("".join("1" * size + "0" for size in sizes)) + _pack_bits("".join(low))


def sign_part(
    pcs: Collection[Pc], rsus: Mapping[int, int], key: SigningKey, certificate: BackendCertificate
) -> bytes:
    windows = [window for window, _ in pcs]
    span = range(min(windows, default=0), max(windows, default=-1) + 1)
    if len(pcs) > MAX_PART_PCS or len(rsus) > MAX_PART_RSUS or len(span) > MAX_WINDOWS:
        raise Refused(Reason.TOO_LONG)
    import hmac  # late, since it loads OpenSSL and only a backend signs

    contents = sorted(_content(*pc) for pc in pcs)
    salt = hmac.digest(key.seed, _SALT + b"".join(contents), "sha256")[:8]
    counts = b"".join(_COUNT.pack(windows.count(window)) for window in span)
    overhead = 8 * (_HEAD.size + len(counts) + SIGNATURE_SIZE + 2)  # each of two bit strings is padded
    bits = max(MIN_BITS, min(MAX_BITS, BITS_AN_ENTRY - 2 + -overhead // max(1, len(pcs))))
    head = _HEAD.pack(VERSION, certificate.raw, salt, bits, len(rsus), span.start, len(span))
    coded = _encode([_hash(salt, content, len(pcs), bits) for content in contents], bits)
    revoked = b"".join(RSU_ENTRY.pack(*entry) for entry in sorted(rsus.items()))
    return key.signed(PART_CONTEXT, head + counts + coded + revoked)


def cut(tiers: Iterable[Sequence[Pc]]) -> list[list[Pc]]:
    """The PCs of each part, given tiers of PCs in the order in which they are needed.

    A tier joins the next until it is as large as all before it, since fewer parts waste fewer pieces. A large
    one is split by entry, so that one more PC changes one part.
    """
    joined: list[list[Pc]] = [[]]
    for tier in tiers:
        joined[-1] += tier
        if len(joined[-1]) >= max(SMALL_PART, min(USUAL_PART, sum(map(len, joined[:-1])))):
            joined.append([])
    if len(joined) > 1 and len(joined[-1]) < SMALL_PART:
        rest = joined.pop()
        joined[-1] += rest
    parts: list[list[Pc]] = []
    for tier in filter(None, joined):
        # The very nearest come in short parts, so that the worst of contacts still yields one.
        size = USUAL_PART if parts else max(NEAREST_PART, min(USUAL_PART, len(tier) // 8))
        groups: list[list[Pc]] = [[] for _ in range(-(-len(tier) // size))]
        for pc in tier:
            groups[int.from_bytes(pc[1][:4], "big") % len(groups)].append(pc)
        if not all(0 < len(group) <= MAX_PART_PCS for group in groups):  # vehicles can choose their entries
            groups = [sorted(tier)[start :: len(groups)] for start in range(len(groups))]
        parts += groups
    return parts


def sign_parts(
    tiers: Iterable[Sequence[Pc]], rsus: Mapping[int, int], key: SigningKey, certificate: BackendCertificate
) -> list[bytes]:
    """Revoked RSUs follow the nearest PCs, in parts that are the same everywhere and so are fetched once."""
    parts, revoked = [sign_part(pcs, {}, key, certificate) for pcs in cut(tiers)], sorted(rsus.items())
    parts[1:1] = [
        sign_part((), dict(revoked[start : start + MAX_PART_RSUS]), key, certificate)
        for start in range(0, len(revoked), MAX_PART_RSUS)
    ]
    return parts


class ListPart(SignedList):
    """A part as it is held. Parsing checks the shape alone; `verify` checks the rest."""

    CONTEXT = PART_CONTEXT

    def __init__(self, raw: bytes) -> None:
        check_version(raw)
        _, signer, self._salt, self._bits, rsus, first, windows = unpack_head(_HEAD, raw)
        counts = [unpack_head(_COUNT, raw, _HEAD.size + _COUNT.size * n)[0] for n in range(windows)]
        count, buckets_at = sum(counts), _HEAD.size + _COUNT.size * windows
        if count > MAX_PART_PCS or rsus > MAX_PART_RSUS:
            raise Refused(Reason.TOO_LONG)
        self._low_at = buckets_at + _bytes_for(2 * count)
        rsus_at = self._low_at + _bytes_for(count * self._bits)
        size = rsus_at + rsus * RSU_ENTRY.size + SIGNATURE_SIZE
        if not MIN_BITS <= self._bits <= MAX_BITS or len(raw) != size:
            raise Refused(Reason.MALFORMED)
        marks = bin(int.from_bytes(b"\1" + raw[buckets_at : self._low_at], "big"))[3:]
        # Where each bucket's low bits start. No Python runs for each entry, so the radio is not kept waiting.
        self._starts = array("H", accumulate(map(len, marks.split("0")[:count]), initial=0))
        if self._starts[-1] != count:
            raise Refused(Reason.MALFORMED)
        by_window = {first + n: listed for n, listed in enumerate(counts) if listed}
        revoked = dict(RSU_ENTRY.iter_unpack(raw[rsus_at:-SIGNATURE_SIZE]))
        super().__init__(raw, BackendCertificate(signer), by_window, revoked)

    def lists(self, window: int, entry: bytes) -> bool:
        if window not in self.counts:
            return False
        bits = self._bits
        bucket, low = divmod(_hash(self._salt, _content(window, entry), self.count, bits), 1 << bits)
        return any(self._low(n) == low for n in range(self._starts[bucket], self._starts[bucket + 1]))

    def _low(self, position: int) -> int:
        bits: int = self._bits
        start: int = 8 * self._low_at + position * bits
        end = start + bits
        around = int.from_bytes(self.raw[start // 8 : _bytes_for(end)], "big")
        return (around >> -end % 8) % (1 << bits)
