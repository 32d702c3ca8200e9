"""`tvss-lab decode`: a line for each frame of a capture.

Scapy reads the file and the link headers. The firmware's own parsers judge the shape of each WSM, so a
frame has the name here that a daemon would count it under. No signature is checked.
"""

from __future__ import annotations

import argparse
import json
from collections import Counter
from typing import NamedTuple

from scapy.layers.dot11 import Dot11, Dot11FCS, RadioTap
from scapy.layers.l2 import LLC, SNAP, CookedLinux, CookedLinuxV2, Dot1Q, Dot3, Ether
from scapy.packet import Packet

from tvss.errors import Reason, Refused
from tvss.wire import frames
from tvss.wire.frames import Kind
from tvss.wire.wsmp import ETHERTYPE
from tvss_lab import layers
from tvss_lab.capture.fields import Fields
from tvss_lab.capture.reader import Record, read_capture
from tvss_lab.capture.summaries import SUMMARIES

LINK_TYPES: dict[int, type[Packet]] = {
    1: Ether,
    105: Dot11,
    113: CookedLinux,
    127: RadioTap,
    276: CookedLinuxV2,
}
ETHERTYPES = {0x0800: "IPv4", 0x0806: "ARP", 0x86DD: "IPv6", 0x888E: "EAPOL", 0x8947: "ETSI GeoNetworking"}

_TYPE_FIELDS = {Ether: "type", Dot1Q: "type", SNAP: "code", CookedLinux: "proto", CookedLinuxV2: "proto"}
_DOT11_TYPES = ("management", "control", "data", "extension")
_BAD_FCS = 0x40  # in radiotap's flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="pcap or pcapng, gzipped or not; - for standard input")
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", action="store_true", help="print a line of JSON for each frame")
    form("--verbose", "-v", action="store_true", help="also print every field of each WSM")


def run(args: argparse.Namespace) -> int:
    tally: Counter[str] = Counter()
    start = None
    try:
        for number, record in enumerate(read_capture(args.file), 1):
            source, kind, fields, wsm = decode(record)
            tally[kind] += 1
            if args.json:
                print(
                    json.dumps(
                        {"frame": number, "time": record.time, "source": source, "kind": kind, **fields}
                    )
                )
                continue
            start = record.time if start is None else start
            elapsed = "-" if record.time is None or start is None else f"{record.time - start:.6f}"
            words = " ".join(f"{name}={_shown(value)}" for name, value in fields.items())
            print(f"{number:>5} {elapsed:>11}  {source or '-':<17}  {kind:<15} {words}".rstrip())
            if args.verbose and wsm and (layer := _dissect(layers.WSMP, wsm)):
                print(layer.show(dump=True, lvl="      ", label_lvl="      "))
    finally:
        if tally and not args.json:
            print(
                f"{sum(tally.values())} frames: "
                + ", ".join(f"{n} {kind}" for kind, n in tally.most_common())
            )
    if not tally and not args.json:
        print("0 frames")
    return 0


class Decoded(NamedTuple):
    source: str | None
    kind: str  # a frame kind, or why it has none
    fields: Fields
    wsm: bytes = b""


def decode(record: Record) -> Decoded:
    if record.link_type not in LINK_TYPES:
        return Decoded(None, "unknown_link", {"link_type": record.link_type})
    packet = _dissect(LINK_TYPES[record.link_type], record.data)
    if packet is None:
        return Decoded(None, "malformed" if record.whole else "cut_short", {"bytes": len(record.data)})
    source = _source(packet)
    if isinstance(packet, RadioTap) and int(packet.Flags or 0) & _BAD_FCS:
        return Decoded(source, "bad_fcs", {"bytes": len(record.data)})
    ethertype, wsm = _past_the_link(packet)
    if ethertype != ETHERTYPE:
        return Decoded(source, Reason.NOT_WSMP.value, {"protocol": _name(packet, ethertype)})
    try:
        number, body = frames.open_frame(wsm)
        kind, fields = Kind(number).name.lower(), SUMMARIES[Kind(number)](body)
    except Refused as refusal:
        kind, fields = refusal.reason.value, {}
        header = _dissect(layers.WSMP, wsm)
        if refusal.reason is Reason.MALFORMED and not record.whole:
            kind = "cut_short"
        elif refusal.reason is Reason.OTHER_PSID and header and header.tpid <= 1:
            fields = {"psid": hex(header.psid)}
        elif header and layers.TVSS in header:
            fields = {"version": header[layers.TVSS].version, "claimed_kind": header[layers.TVSS].kind}
    return Decoded(source, kind, {"bytes": len(wsm), **fields}, wsm)


def _dissect(layer: type[Packet], data: bytes) -> Packet | None:
    try:
        return layer(data) if data else None
    except Exception:  # on a stranger's bytes, Scapy can raise anything
        return None


def _source(packet: Packet) -> str | None:
    if header := packet.getlayer(Dot11) or packet.getlayer(Dot11FCS):
        return header.addr2  # type: ignore[no-any-return]
    if isinstance(packet, (CookedLinux, CookedLinuxV2)):
        return packet.src[: packet.lladdrlen].hex(":") or None
    return packet.src if isinstance(packet, (Ether, Dot3)) else None


def _past_the_link(packet: Packet) -> tuple[int | None, bytes]:
    """The innermost EtherType of the link's own headers, and the bytes after it."""
    found: tuple[int | None, bytes] = (None, b"")
    for layer in packet.iterpayloads():
        if type(layer) in _TYPE_FIELDS:
            found = layer.getfieldval(_TYPE_FIELDS[type(layer)]), getattr(layer.payload, "original", b"")
        elif isinstance(layer, LLC) and layer.dsap << 8 | layer.ssap == ETHERTYPE:
            return ETHERTYPE, layer.original[2:]  # 802.11 in this band may leave LLC and SNAP out
        elif found[0] is not None and not isinstance(layer, LLC):
            break
    return found


def _name(packet: Packet, ethertype: int | None) -> str:
    if ethertype is not None:
        return ETHERTYPES.get(ethertype, f"EtherType {ethertype:#06x}")
    header = packet.getlayer(Dot11) or packet.getlayer(Dot11FCS)
    return f"802.11 {_DOT11_TYPES[header.type]}" if header else "unknown"


def _shown(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_shown, value))
    return value if isinstance(value, str) else json.dumps(value)
