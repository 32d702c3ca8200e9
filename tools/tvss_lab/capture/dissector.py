"""`make dissector`: writes the frames' layouts into the Wireshark dissector, from the Scapy layers."""

from __future__ import annotations

import json
import re
import sys
from pathlib import Path
from typing import Any

from scapy import fields
from scapy.packet import Packet

from tvss.pki.layout import VERSION
from tvss.wire.frames import Kind
from tvss.wire.wsmp import ETHERTYPE, PSID
from tvss_lab.layers import BODIES

_WRITTEN = re.compile(r"(?<=^-- BEGIN)(.*?\n).*?(?=^-- END)", re.M | re.S)
_INTEGERS = "BHIQbhiq"  # as `struct` names them


def up_to_date(script: str) -> str:
    """The script, with today's layouts between its two marks."""
    return _WRITTEN.sub(lambda found: found[1] + "\n".join(_lines()) + "\n", script)


def _lines() -> list[str]:
    lines = [
        f"local VERSION, ETHERTYPE, ENCODED_PSID = {VERSION}, {ETHERTYPE:#x}, 0x{PSID.hex()}",
        "local KINDS = {",
    ]
    for kind in sorted(Kind):
        if kind not in BODIES:
            raise ValueError(f"{kind.name} has no Scapy layer: add one to BODIES in tvss_lab/layers.py")
        lines.append(f'\t[{kind.value}] = {{ name = "{kind.name.lower()}", layout = {{')
        lines += [*_layout(BODIES[kind], "\t\t"), "\t} },"]
    return [*lines, "}"]


def _layout(layer: type[Packet], indent: str) -> list[str]:
    lines = []
    for field in layer.fields_desc:
        entry = {"name": field.name, **_describe(layer, field)}
        parts = entry.pop("parts", None)
        text = ", ".join(f"{key} = {_lua(value)}" for key, value in entry.items() if value)
        if parts:
            lines += [f"{indent}{{ {text}, parts = {{", *_layout(parts, indent + "\t"), f"{indent}}} }},"]
        else:
            lines.append(f"{indent}{{ {text} }},")
    return lines


def _describe(layer: type[Packet], field: Any) -> dict[str, Any]:
    """What has neither a size nor a count takes all that the fields after it leave."""
    counters = (each for each in layer.fields_desc if isinstance(each, fields.FieldLenField))
    counted_by = next((each.name for each in counters if field.name in (each.length_of, each.count_of)), None)
    if isinstance(field, fields.PacketListField):
        return {"repeats": True, "counted_by": field.count_from and counted_by, "parts": field.cls}
    if isinstance(field, fields.PacketField):
        return {"parts": field.cls}
    if isinstance(field, fields.StrFixedLenField):
        return {"type": "bytes", "size": field.length_from(layer())}
    if isinstance(field, fields.StrField):
        return {"type": "bytes", "counted_by": counted_by}
    if isinstance(field, fields.FlagsField):
        return {"type": "uint", "size": field.size // 8, "hex": True, "flags": list(field.names)}
    if type(field).getfield is fields.Field.getfield and field.fmt[1:] in _INTEGERS:
        return {
            "type": "uint" if field.fmt[1:].isupper() else "int",
            "size": field.sz,
            "hex": type(field).__name__.startswith("X"),
            "names": getattr(field, "i2s", None),
        }
    raise ValueError(f"{layer.__name__}.{field.name} is a {type(field).__name__}: add that to {__file__}")


def _lua(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"[{key}] = {_lua(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "{ " + ", ".join(map(_lua, value)) + " }"
    return json.dumps(value)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(up_to_date(path.read_text()))
