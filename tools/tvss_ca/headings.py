"""Which column of an operator's table holds what."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_ca.coordinates import AXES, SIDE_WORDS

_PARTS = ("", "_minutes", "_seconds", "_hemisphere")
FIELDS = (
    *("name", "request", "max_reach", "position", "hemisphere"),
    *(axis.name + part for axis in AXES for part in _PARTS),
)

_THING = "(?:rsu|obu|roadsideunit|vehicle|pole|site|unit|device|asset|box|fleet|station|location)"
_ID = "(?:id|no|nr|number)"
AXIS_WORDS = {"latitude": "(?:latitude|lat)", "longitude": "(?:longitude|long|lng|lon)"}
_HEMISPHERE = "(?:hemisphere|hemi|hem|ref|dir|direction|sign)"
_SIDE = f"(?:{'|'.join(SIDE_WORDS)})"
_NOTE = f"(?:{_THING}|{_SIDE}|gps|geo|wgs84|wgs|decimal|dec|degrees|deg|dd|dms|ddm|in)*"
_EITHER = "|".join(AXIS_WORDS.values())

# For each field, the headings that it may have. An earlier pattern wins over a later one.
_PATTERNS: dict[str, Sequence[str]] = {
    "name": (
        "name",
        f"{_THING}name|nameof(?:the)?{_THING}|(?:vehicle)?vin{_ID}?|vehicleidentificationnumber",
        f"{_THING}{_ID}|rsu|obu|vehicle|pole",
        f"id|site|unit|label|(?:licen[cs]e|number)?plate{_ID}?|registration{_ID}?|serial{_ID}?",
    ),
    "request": ("request", "enroll?mentrequest"),
    "max_reach": ("maxreach", "maximumreach"),
    "position": (
        f"(?:gps)?(?:position|coordinates?|coords)|gps|wkt|geometry|(?:{_EITHER}){{2}}",
        "location",
        "(?:the)?geom|geojson",
    ),
    "hemisphere": ("hemispheres?",),
    "latitude": (
        AXIS_WORDS["latitude"],
        _NOTE + AXIS_WORDS["latitude"] + _NOTE,
        "(?:point)?y(?:coord(?:inate)?)?",
    ),
    "longitude": (
        AXIS_WORDS["longitude"],
        _NOTE + AXIS_WORDS["longitude"] + _NOTE,
        "(?:point)?x(?:coord(?:inate)?)?",
    ),
    "latitude_hemisphere": (f"(?:gps)?{AXIS_WORDS['latitude']}{_HEMISPHERE}|(?:lat)?(?:ns|nors|northsouth)",),
    "longitude_hemisphere": (
        f"(?:gps)?{AXIS_WORDS['longitude']}{_HEMISPHERE}|(?:long?)?(?:ew|eorw|eastwest)",
    ),
    **{f"{name}_minutes": (f"{axis}min(?:ute)?s?",) for name, axis in AXIS_WORDS.items()},
    **{f"{name}_seconds": (f"{axis}sec(?:ond)?s?",) for name, axis in AXIS_WORDS.items()},
}
_BRACKETS = re.compile(r"[(\uff08].*[)\uff09]|\[.*\]")


class Choices(NamedTuple):
    """What the operator has said of the table."""

    named: Mapping[str, str] = {}  # a heading, by field
    ignored: Sequence[str] = ()
    kept: Sequence[str] = ()  # names that are meant, whatever they look like
    longitude_first: bool | None = None  # in a column that holds both angles


def key(heading: str) -> str:
    return re.sub(r"[\W_]", "", _BRACKETS.sub("", heading[:200].casefold()))


def _is(heading: str, given: str) -> bool:
    return heading.casefold().split() == given.casefold().split()


def is_ignored(heading: str, choices: Choices) -> bool:
    return any(_is(heading, given) for given in choices.ignored)


def candidates(header: Sequence[str], field: str, choices: Choices) -> tuple[int, list[int]]:
    """The columns that best fit the field, and how well: 0 is best."""
    if field in choices.named:
        return 0, [at for at, heading in enumerate(header) if _is(heading, choices.named[field])]
    others = Choices(ignored=[*choices.named.values(), *choices.ignored])
    keys = {at: key(heading) for at, heading in enumerate(header) if not is_ignored(heading, others)}
    for rank, pattern in enumerate(_PATTERNS[field]):
        if found := [at for at, text in keys.items() if len(text) < 40 and re.fullmatch(pattern, text)]:
            return rank, found
    return 0, []


def fields_of(role: str) -> Sequence[str]:
    return FIELDS if role == "rsu" else FIELDS[:2]


def columns(header: Sequence[str], role: str, choices: Choices) -> dict[str, int]:
    """The index of each field that the header has."""
    fits = {f: candidates(header, f, choices)[1] for f in fields_of(role)}
    if role == "rsu":
        _untangle_position(header, fits, choices)
    for field, found in fits.items():
        if len(found) > 1:
            both = " and ".join(repr(header[at]) for at in found[:2])
            raise TvssError(f"there are two columns for {field}, {both}; give --column {field}=HEADING")
        if not found and field in choices.named:
            raise TvssError(f"there is no column {choices.named[field]!r}")
    chosen = {field: found[0] for field, found in fits.items() if found}
    missing = [field for field in ("request", "latitude", "longitude", "max_reach") if fits.get(field) == []]
    for heading in (header[at] for at in unknown(header, chosen, choices)):
        if close := difflib.get_close_matches(key(heading), missing, 1, 0.8):
            raise TvssError(f"is the column {heading!r} meant to be {close[0]!r}? {cure(close[0], heading)}")
    if "latitude" in missing or "longitude" in missing:
        raise TvssError(
            "RSUs need the columns 'latitude' and 'longitude'; --column FIELD=HEADING names others"
        )
    return chosen


def unknown(header: Sequence[str], known: Mapping[str, int], choices: Choices) -> list[int]:
    """The columns that hold no field, and that the operator has not left out."""
    return [
        at
        for at, heading in enumerate(header)
        if heading and at not in known.values() and not is_ignored(heading, choices)
    ]


def _untangle_position(header: Sequence[str], fits: dict[str, list[int]], choices: Choices) -> None:
    """Of the columns that could give the position, leaves in `fits` those that do."""
    for axis in AXES:  # "Lat N/S" looks like a latitude too
        hemisphere = fits[f"{axis.name}_hemisphere"]
        fits[axis.name] = [at for at in fits[axis.name] if at not in hemisphere] or fits[axis.name]
        fits[f"{axis.name}_hemisphere"] = [at for at in hemisphere if at not in fits[axis.name]]
    after = [fits[axis.name][0] + 1 for axis in AXES if fits[axis.name]]
    if sum(bool(re.fullmatch(_HEMISPHERE, key("".join(header[at : at + 1])))) for at in after) == 2:
        fits |= {"hemisphere": [], "latitude_hemisphere": after[:1], "longitude_hemisphere": after[1:]}
    has_both = fits["latitude"] and fits["longitude"] and "position" not in choices.named
    for unused in ["position"] if has_both else ["latitude", "longitude"] * bool(fits["position"]):
        del fits[unused]


def cure(field: str, heading: str) -> str:
    return f"Give --column {f'{field}={heading}'!r} if so, and --ignore {heading!r} if not"


def words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])|\u00ba", " ", text).casefold())


def says_longitude_first(heading: str) -> bool | None:
    """The order that the heading of a pair gives, as in `LonLat`, `(x, y)` or `(N, E)`. None if none."""
    spaced = " ".join(words(heading))
    for latitude, longitude in (
        (r"lat(itude)?(\b|(?=l))", r"(longitude|long?|lng)(\b|(?=lat))"),
        (r"\by(\b|(?=x\b))|(?<=\bx)y\b", r"\bx(\b|(?=y\b))|(?<=\by)x\b"),
        (r"\b(n|s|north(ing)?|south)\b", r"\b(e(?! g\b)|w|east(ing)?|west)\b"),
    ):
        if (north := re.search(latitude, spaced)) and (east := re.search(longitude, spaced)):
            return east.start() < north.start()
    return True if "geojson" in heading.casefold() else None
