"""What a table says of south and west, outside its numbers.

Compass words have many uses beside a pole: its corner, its district, the way that it faces. So one counts
as a hemisphere only as far as its heading or its sentence ties it to an angle.
"""

from __future__ import annotations

import re
from enum import IntEnum
from functools import lru_cache

from tvss.errors import TvssError
from tvss_ca.coordinates import SIDE_WORDS, Axis
from tvss_ca.headings import AXIS_WORDS, key, words

_SIDE = f"(?:{'|'.join(SIDE_WORDS)})"
_ANGLE = "(?:(?:latitude|longitude|lat|lon|lng|hemisphere|hemi|degree|deg)s?|longs|greenwich|equator)"
_PLACE = "(?:coord(?:inate)?s?|positions?)"
_LINK = "(?:is|are|all|in|as|of|the|to|and|given|measured|counted|values?|positive|decimal|unsigned|means?)"
_ENDS = rf"(?: {_SIDE})*(?= {_LINK}\b| {_ANGLE}\b| [.:]|$)"  # so it qualifies no noun, as in "South district"
_STATEMENT = re.compile(
    rf"\b{_ANGLE}(?: {_LINK}| :)* {_SIDE}{_ENDS}|\b{_SIDE}(?: {_LINK}| {_SIDE})* {_ANGLE}\b"
)
_BEARING = re.compile(r"(?i)\d ?(°|deg\w*)")
_USUAL_SIGNS = re.compile(
    r"(?i)(?:[(\[ ][-\u2212]|(?:negative|minus)\W*(?:for |is |means )?)(?:[sw]|south|west)\b"
    r"|\b(?:[sw]|south|west)\W*(?:is )?neg\w*"
)
_NO_SIDE = re.compile(
    r"(?i)\be\.g\b|\bd\W+m\W+s\b|positive\W+(is |for )?(north|east|[ne])\b"
    r"|\b(north|east|[ne])( is)?\W+positive"
)
_VAGUE = re.compile(
    r"(note|comment|remark|other|misc|info|extra|flag|col(umn)?|field|unnamed|dir(ection)?|side|ref|quadrant)s?\d*"
)
_OTHER_UNITS = re.compile(r"\b(rad|radians?|grads?|gon|utm|d+\.?mm\w*|nad ?27|ed ?50|osgb\w*)\b")
_ODD_SIGN = re.compile(r"\+ ?[sw]\b|\b[sw] ?=? ?\+|- ?[ne]\b(?<![ns]-[ne])(?<!w-e)|\b(?:positive|negative)\b")
_SIGN_WORDS = {"sign", "signs", "sgn", "signed", "polarity", "hemisphere", "hemi", "hem"}
_MINUS_WORDS, _PLUS_WORDS = {"negative", "neg", "negate", "minus"}, {"positive", "pos", "plus"}
_AROUND_A_FLAG = re.compile(
    "|".join(AXIS_WORDS.values())
    + "|is|in|of|the|flag|value|gps|deg|degrees|coord(?:inate)?s?|equator|greenwich|prime|meridian|x|y"
)
_YES = re.compile(r"y|yes|t|true|x|1(\.0+)?|ja|oui|s[ií]|sim|[\u2713\u2714]")
_NO = re.compile(r"n|no|f|false|0(\.0+)?|nein|non|não")
_MINUS = re.compile(r"'?[-\u2212\u2013](1(\.0+)?|ve)?|negative|neg|minus")


class Hint(IntEnum):
    """How firmly some text says that an angle with no sign lies south or west."""

    NONE = 0
    LOOSE = 1  # `W` under `Notes`
    FLAG = 2  # `yes` under `West`
    STATED = 3  # `longitudes are west`


def sides_in(text: str) -> set[str]:
    return {SIDE_WORDS[word] for word in words(text) if word in SIDE_WORDS}


def compass(cell: str) -> set[str]:
    """The sides in a cell that holds nothing else, such as `W`, `NW` or `south-west`."""
    if re.fullmatch("[NSns][EWew]", cell):
        return set(cell.upper())
    text = re.sub(r"(?i)(?<=north|south)(?=east|west)", " ", cell)
    return sides_in(text) if all(word in SIDE_WORDS for word in re.findall(r"\w+", text.lower())) else set()


def of_column(cell: str) -> set[str]:
    """For a cell of a column that is known to hold hemispheres."""
    sides = compass(cell) or sides_in(cell)
    if cell and not sides:
        raise TvssError(f"the hemisphere {cell!r} is none of N, S, E and W")
    return sides


def of_pair_heading(heading: str, axis: Axis) -> set[str]:
    """As `of_heading`, for a column that holds both angles."""
    sides = sides_in(_USUAL_SIGNS.sub("", _NO_SIDE.sub("", heading))).intersection(axis.sides)
    return sides if sides == {axis.negative} else set()


def of_heading(heading: str, axis: Axis) -> set[str]:
    """South or west, if the heading says that its numbers count that way."""
    text = _NO_SIDE.sub("", heading)
    plain = text.casefold().replace("_", " ").replace("\u2212", "-")
    if _USUAL_SIGNS.search(plain):
        return set()
    joined = re.fullmatch(f"({_SIDE})?{AXIS_WORDS[axis.name]}(?:deg|degrees)?({_SIDE})?", key(text))
    sides = sides_in(text) | sides_in(" ".join(filter(None, joined.groups())) if joined else "")
    east_or_west = axis.negative == "W" and "o" in words(plain)  # Ost, or ouest
    if east_or_west or _OTHER_UNITS.search(plain) or _ODD_SIGN.search(plain) or not sides <= set(axis.sides):
        raise TvssError(f"the heading {heading!r} leaves the {axis.name} in doubt; give WGS 84 degrees")
    return sides if sides == {axis.negative} else set()


@lru_cache(maxsize=4096)
def in_cell(heading: str, cell: str, axis: Axis) -> Hint:
    """For a cell of a column that the import does not know."""
    is_vague = bool(_VAGUE.fullmatch(key(heading)))
    if axis.negative in compass(cell):
        if any(re.fullmatch(_ANGLE, word) for word in words(heading)):
            return Hint.STATED
        if is_vague:
            return Hint.LOOSE
    if is_vague and cell.casefold() in _MINUS_WORDS:
        return Hint.FLAG
    return max(_flag(heading, cell, axis), in_text(cell, axis))


def in_text(text: str, axis: Axis) -> Hint:
    """For a title or a note."""
    text = _USUAL_SIGNS.sub(" ", text[:300])
    pairs = re.findall(r"([^:=,;]+)[:=] *([^\s,;]+)", text)
    hints = [_flag(label, value, axis) for label, value in pairs]
    text = re.sub(r"(?i)(?<=north|south)(?=east|west)", " ", _BEARING.sub(" bearing ", text))
    text = re.sub(r"[,;|)\]]| - ", ".", re.sub(r"[=(\[]", ":", text.replace("°", " deg ")))
    tokens = " ".join(re.findall(r"[^\W\d_]+(?:'s)?|[.:]", text.casefold()))
    if any(sides_in(said[0]) & {*axis.sides} == {axis.negative} for said in _STATEMENT.finditer(tokens)):
        hints.append(Hint.STATED)
    elif re.search(rf"\b({_ANGLE}|{_PLACE})\b", tokens):
        alone = sides_in(" ".join(re.findall(rf"(?<!')\b{_SIDE}{_ENDS}", tokens)))
        hints.append(Hint.LOOSE if alone & {*axis.sides} == {axis.negative} else Hint.NONE)
    return max(hints, default=Hint.NONE)


def _flag(label: str, value: str, axis: Axis) -> Hint:
    """For a pair such as `West: yes`, `North: no` or `sign: -`."""
    label, value = re.sub(r"(?i)\by(es)?/no?\b", "", label), value.casefold()
    said = {*words(re.sub(r"\+ ?/? ?-|±", " sign ", label))}
    named = {name for name, pattern in AXIS_WORDS.items() if any(re.fullmatch(pattern, w) for w in said)}
    telling = {word for word in said if not _AROUND_A_FLAG.fullmatch(word)}
    sides = sides_in(label)
    if (
        (named and axis.name not in named)
        or not telling
        or not telling <= {*SIDE_WORDS, *_SIGN_WORDS, *_MINUS_WORDS, *_PLUS_WORDS}
        or (sides and len(sides.intersection(axis.sides)) != 1)  # the other axis, or `S/N`
    ):
        return Hint.NONE
    if axis.negative in sides or telling & _MINUS_WORDS:
        is_set = bool(_YES.fullmatch(value) or axis.negative in compass(value))
    elif sides or telling & _PLUS_WORDS:
        is_set = bool(not value or _NO.fullmatch(value) or _MINUS.fullmatch(value))
    else:
        is_set = bool(_MINUS.fullmatch(value))
    if not is_set:
        return Hint.NONE
    return Hint.STATED if named or any(re.fullmatch(_ANGLE, word) for word in said) else Hint.FLAG
