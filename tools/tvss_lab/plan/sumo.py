"""SUMO's floating car data, as `sumo --fcd-output FILE --fcd-output.geo` writes it."""

from __future__ import annotations

from functools import partial
from typing import TextIO
from xml.parsers import expat

from tvss.errors import TvssError
from tvss_lab.plan.spool import Spool

IN_DEGREES = "run sumo with --fcd-output.geo, on a network that has a projection, to get degrees"
_CHUNK = 1 << 16


def read(path: str, text: TextIO, prefix: str, spool: Spool) -> None:
    """`prefix` keeps one run's vehicles apart from another's, since SUMO numbers each run's from 0."""
    parser, add, time = expat.ParserCreate(), spool.add, 0.0

    def on_element(name: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if name == "vehicle":
            east, north = float(attributes["x"]), float(attributes["y"])
            if not (-180 <= east <= 180 and -90 <= north <= 90):
                raise TvssError(f"x={east:g} and y={north:g} are not degrees; {IN_DEGREES}")
            add(prefix + attributes["id"], time, north, east)
        elif name == "timestep":  # `--human-readable-time` gives days:hours:minutes:seconds
            parts = reversed(attributes["time"].split(":"))
            time = sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86_400)))
            if not abs(time) < 1e10:
                raise ValueError(f"the time {attributes['time']!r}")

    parser.StartElementHandler = on_element
    try:
        parser.Parse(text.read(_CHUNK).lstrip())
        for chunk in iter(partial(text.read, _CHUNK), ""):
            parser.Parse(chunk)
        parser.Parse("", True)
        return
    except expat.ExpatError as error:
        fault = f"the XML is broken or cut short ({expat.ErrorString(error.code)}); has SUMO finished?"
    except KeyError as error:
        fault = f"the attribute {error} is missing; --fcd-output.attributes must keep x and y"
    except ValueError as error:
        fault = f"a value is no number ({error})"
    except TvssError as error:
        fault = str(error)
    raise TvssError(f"{path}, line {parser.CurrentLineNumber}: {fault}")
