"""Which column of an operator's table holds what."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_ca.coordinates import AXES, SIDE_WORDS, Axis

_PARTS = ("", "_minutes", "_seconds", "_hemisphere")
FIELDS = (
    *("name", "request", "max_reach", "position", "hemisphere"),
    *(axis.name + part for axis in AXES for part in _PARTS),
)

_THING = "(?:rsu|obu|roadsideunit|vehicle|pole|site|unit|device|asset|box|fleet|station|location)"
_ID = "(?:id|no|nr|number)"
_AXIS = {"latitude": "(?:latitude|lat)", "longitude": "(?:longitude|long|lng|lon)"}
_HEMISPHERE = "(?:hemisphere|hemi|hem|ref|dir|direction|sign)"
_SIDE = f"(?:{'|'.join(SIDE_WORDS)})"
_NOTE = f"(?:{_THING}|{_SIDE}|gps|geo|wgs84|wgs|decimal|dec|degrees|deg|dd|dms|ddm|in)*"
_EITHER = "|".join(_AXIS.values())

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
    "position": (f"(?:gps)?(?:position|coordinates?|coords)|gps|wkt|geometry|(?:{_EITHER}){{2}}", "location"),
    "hemisphere": ("hemispheres?",),
    "latitude": (_AXIS["latitude"], _NOTE + _AXIS["latitude"] + _NOTE, "(?:point)?y(?:coord(?:inate)?)?"),
    "longitude": (_AXIS["longitude"], _NOTE + _AXIS["longitude"] + _NOTE, "(?:point)?x(?:coord(?:inate)?)?"),
    "latitude_hemisphere": (f"(?:gps)?{_AXIS['latitude']}{_HEMISPHERE}|(?:lat)?(?:ns|nors|northsouth)",),
    "longitude_hemisphere": (f"(?:gps)?{_AXIS['longitude']}{_HEMISPHERE}|(?:long?)?(?:ew|eorw|eastwest)",),
    **{f"{name}_minutes": (f"{axis}min(?:ute)?s?",) for name, axis in _AXIS.items()},
    **{f"{name}_seconds": (f"{axis}sec(?:ond)?s?",) for name, axis in _AXIS.items()},
}
_NO_SIDE = re.compile(r"(?i)\be\.g\b|\bd\W+m\W+s\b|positive (north|east)|(north|east)( is)? positive")
_ABOUT_ANGLES = re.compile(r"(?i)\b(latitude|longitude|hemisphere|deg|degree)s?\b")
_BRACKETS = re.compile(r"\(.*\)|\[.*\]")
_OTHER_UNITS = re.compile(r"\b(rad|radians?|grads?|gon|utm|d+\.?mm\w*|nad ?27|ed ?50|osgb\w*|o)\b")
_ODD_SIGN = re.compile(r"\+ ?[sw]\b|\b[sw] ?=? ?\+|- ?[ne]\b(?<![ns]-[ne])(?<!w-e)|\b(?:positive|negative)\b")
_SIGN_WORDS = {"sign", "signs", "sgn", "signed", "polarity", "hemisphere", "hemi", "hem"}
_MINUS_WORDS, _PLUS_WORDS = {"negative", "neg", "negate", "minus"}, {"positive", "pos", "plus"}
_AROUND_A_FLAG = re.compile(
    f"{_EITHER}|is|in|of|the|flag|value|gps|deg|degrees|coord(?:inate)?s?|equator|greenwich|prime|meridian|x|y"
)
_YES = re.compile(r"y|yes|t|true|x|1(\.0+)?|ja|oui|s[ií]|sim|[\u2713\u2714]")
_NO = re.compile(r"n|no|f|false|0(\.0+)?|nein|non|não")
_MINUS = re.compile(r"'?[-\u2212\u2013](1(\.0+)?|ve)?")


class Choices(NamedTuple):
    """What the operator has said of the columns."""

    named: Mapping[str, str] = {}  # a heading, by field
    ignored: Sequence[str] = ()


def key(heading: str) -> str:
    return re.sub(r"[\W_]", "", _BRACKETS.sub("", heading[:200].casefold()))


def _is(heading: str, given: str) -> bool:
    return heading.casefold().split() == given.casefold().split()


def is_ignored(heading: str, choices: Choices) -> bool:
    return any(_is(heading, given) for given in choices.ignored)


def _candidates(header: Sequence[str], field: str, choices: Choices) -> tuple[int, list[int]]:
    """The columns that best fit the field, and how well: 0 is best."""
    if field in choices.named:
        return 0, [at for at, heading in enumerate(header) if _is(heading, choices.named[field])]
    others = Choices(ignored=[*choices.named.values(), *choices.ignored])
    keys = {at: key(heading) for at, heading in enumerate(header) if not is_ignored(heading, others)}
    for rank, pattern in enumerate(_PATTERNS[field]):
        if found := [at for at, text in keys.items() if len(text) < 40 and re.fullmatch(pattern, text)]:
            return rank, found
    return 0, []


def likeness(row: Sequence[str], choices: Choices) -> tuple[int, int] | None:
    """How like a header it is, for comparing with other rows. None if no column could be the name."""
    rank, names = _candidates(row, "name", choices)
    return (sum(bool(_candidates(row, f, choices)[1]) for f in FIELDS), -rank) if names else None


def columns(header: Sequence[str], role: str, choices: Choices) -> dict[str, int]:
    """The index of each field that the header has."""
    fits = {f: _candidates(header, f, choices)[1] for f in (FIELDS if role == "rsu" else FIELDS[:2])}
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
    for at, heading in enumerate(header):
        if at in chosen.values() or is_ignored(heading, choices):
            continue
        if close := difflib.get_close_matches(key(heading), missing, 1, 0.8):
            raise TvssError(f"is the column {heading!r} meant to be {close[0]!r}? {cure(close[0], heading)}")
        if role == "rsu" and re.fullmatch("(min|sec|minute|second)s?", key(heading)):
            raise TvssError(f"is the column {heading!r} part of an angle? {cure('FIELD', heading)}")
    if "latitude" in missing or "longitude" in missing:
        raise TvssError(
            "RSUs need the columns 'latitude' and 'longitude'; --column FIELD=HEADING names others"
        )
    return chosen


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


def is_longitude_first(heading: str) -> bool:
    return bool(re.search(r"\b(lon|lng).*lat|\bx\W+y\b", heading.casefold()))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])|\u00ba", " ", text).casefold())


def sides_in(text: str) -> set[str]:
    return {SIDE_WORDS[word] for word in _words(text) if word in SIDE_WORDS}


@lru_cache(maxsize=1024)
def flags_negative(label: str, value: str, axis: Axis) -> bool:
    """Whether a pair such as `West: yes`, `North: no` or `sign: -` may put this angle south or west."""
    label = re.sub(r"(?i)\by(es)?/no?\b", "", label)
    words, value = {*_words(re.sub(r"\+ ?/? ?-|±", " sign ", label))}, value.casefold()
    named = {name for name, pattern in _AXIS.items() if any(re.fullmatch(pattern, word) for word in words)}
    if named and axis.name not in named:
        return False
    if value in _MINUS_WORDS:
        return True
    telling = {word for word in words if not _AROUND_A_FLAG.fullmatch(word)}
    if not telling or not telling <= {*SIDE_WORDS, *_SIGN_WORDS, *_MINUS_WORDS, *_PLUS_WORDS}:
        return False
    sides = sides_in(label)
    if sides and len(sides.intersection(axis.sides)) != 1:  # the other axis, or `S/N`
        return False
    if axis.negative in sides or telling & _MINUS_WORDS:
        is_unit = telling <= {"s", "w"} and not named  # seconds or watts
        return bool(_YES.fullmatch(value) if is_unit else value and not _NO.fullmatch(value))
    if sides or telling & _PLUS_WORDS:
        return bool(not value or _NO.fullmatch(value) or _MINUS.fullmatch(value))
    return bool(_MINUS.fullmatch(value))


def notes_negative(text: str, axis: Axis) -> bool:
    """As `flags_negative`, for such pairs within one cell."""
    pairs = re.findall(r"([^:=,;]+)[:=] *([^\s,;]+)", text[:200])
    return any(flags_negative(label, value, axis) for label, value in pairs)


def hemispheres_in_cell(cell: str) -> set[str]:
    """What `W`, `NW` or `degrees west` states. An address such as `West Street` states none."""
    if re.fullmatch("[NSns][EWew]", cell):
        return set(cell.upper())
    text = re.sub(r"(?i)(?<=north|south)(?=east|west)", " ", cell)
    is_alone = all(word in SIDE_WORDS for word in re.findall(r"\w+", text.casefold()))
    return sides_in(text) if is_alone or _ABOUT_ANGLES.search(text) else set()


def hemisphere_of_pair(heading: str, axis: Axis) -> set[str]:
    """As `hemisphere_of`, for a column that holds both angles."""
    sides = sides_in(_NO_SIDE.sub("", heading)).intersection(axis.sides)
    return sides if sides == {axis.negative} else set()


def hemisphere_of(heading: str, axis: Axis) -> set[str]:
    """South or west, if the heading says that its numbers count that way."""
    heading = _NO_SIDE.sub("", heading)
    plain = heading.casefold().replace("_", " ").replace("\u2212", "-")
    joined = re.fullmatch(f"({_SIDE})?{_AXIS[axis.name]}(?:deg|degrees)?({_SIDE})?", key(heading))
    sides = sides_in(heading) | sides_in(" ".join(filter(None, joined.groups())) if joined else "")
    negative = f"(?:{axis.negative.lower()}|south|west)"
    usual = rf"(?:[(\[ ]-|(?:negative|minus)\W*(?:for )?){negative}\b|\b{negative}\W*(?:is )?neg"
    if re.search(usual, plain):  # such as "(+E, -W)" or "west is negative"
        return set()
    if _OTHER_UNITS.search(plain) or _ODD_SIGN.search(plain) or not sides <= set(axis.sides):
        raise TvssError(f"the heading {heading!r} leaves the {axis.name} in doubt; give WGS 84 degrees")
    return sides if sides == {axis.negative} else set()
