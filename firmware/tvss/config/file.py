"""Config files to `Settings` and back. Names, types and limits all come from settings.py."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

from tvss.config import uci
from tvss.config.settings import CHOICES, DEFAULT_PATH, RANGES, Settings
from tvss.config.uci import UciError, shown
from tvss.errors import TvssError

_DEFAULTS: dict[str, Any] = Settings._field_defaults
_SECTION_ALIASES = {"tvss": "main"}
_PATH_ENDINGS = ("_dir", "_file", "_log", "_path", "_socket")
_TRUE = ("1", "on", "true", "yes", "enabled")
_FALSE = ("0", "off", "false", "no", "disabled")
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff]")
_PASTED_QUOTES = "\u2018\u2019\u201c\u201d`"
_SHAPES = {
    "country": (r"[A-Z]{2}|00", "a two-letter country code such as 'DE'"),
    "interface": (r"[!-.0-9;-~]{1,15}", "an interface name of up to 15 characters, such as 'ocb0'"),
    "backend_url": (r"(?i)https://[^\s/]\S*", "a URL such as 'https://HOST:PORT'"),
}

_Given = dict[str, dict[str, uci.Option]]


def load_settings(path: str) -> Settings:
    """Reads a config file. Any fault is a TvssError with the file, the line and the cause."""
    try:
        with open(path, "rb") as file:
            data = file.read(uci.MAX_BYTES + 1)
    except OSError as error:
        raise TvssError(f"cannot read the config {path}: {error.strerror}") from None
    return parse_settings(data, path)


def load_settings_or_defaults(path: str) -> Settings:
    """For commands that need no config: the default one may be missing, but not one that was named."""
    return Settings(path) if path == DEFAULT_PATH and not os.path.lexists(path) else load_settings(path)


def parse_settings(data: bytes, path: str) -> Settings:
    """The settings in `data`, with relative paths taken from the folder of `path`."""
    folder = os.path.dirname(os.path.abspath(path))
    try:
        given = _gather(uci.parse(data))
        sections = {
            kind: defaults._replace(
                **{
                    name: _convert(name, option, getattr(defaults, name), folder)
                    for name, option in given[kind].items()
                }
            )
            for kind, defaults in _DEFAULTS.items()
        }
        return _with_position_source(Settings(path, **sections), given["position"])
    except UciError as error:
        raise TvssError(f"{path}, line {error.line}: {error.cause}") from None


def dump_settings(settings: Settings) -> str:
    """UCI text for the values that differ from the defaults."""
    blocks = []
    for kind, defaults in _DEFAULTS.items():
        options = [
            f"\toption {name} {uci.quote(str(int(value) if isinstance(value, bool) else value))}\n"
            for name, value in getattr(settings, kind)._asdict().items()
            if value != getattr(defaults, name)
        ]
        if options:
            blocks.append(f"config {kind} '{kind}'\n" + "".join(options))
    return "\n".join(blocks)


def _gather(sections: list[uci.Section]) -> _Given:
    """Options by section type. Sections of one type add up, unless they contradict each other."""
    given: _Given = {kind: {} for kind in _DEFAULTS}
    for section in sections:
        kind = _SECTION_ALIASES.get(section.type, section.type)
        if kind not in given:
            raise UciError(section.line, f"unknown section type {_with_nearest(section.type, given)}")
        for name, option in section.options.items():
            if name not in _DEFAULTS[kind]._fields:
                raise UciError(option.line, _unknown_option(name, kind))
            earlier = given[kind].setdefault(name, option)
            if earlier.value != option.value:
                raise UciError(option.line, f"'{name}' has another value on line {earlier.line}: keep one")
    return given


def _unknown_option(name: str, kind: str) -> str:
    for home, defaults in _DEFAULTS.items():
        if name in defaults._fields:
            return f"'{name}' belongs under 'config {home}', not 'config {kind}'"
    return f"unknown {kind} option {_with_nearest(name, _DEFAULTS[kind]._fields)}"


def _with_nearest(word: str, names: Iterable[str]) -> str:
    import difflib  # slow to load, and a sound config never needs it

    known = list(names)
    lower = word.lower()[:60]
    nearest = difflib.get_close_matches(lower, known, 1) or [name for name in known if name.startswith(lower)]
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"use one of {', '.join(known)}"
    return f"{shown(word)}: {advice}"


def _convert(name: str, option: uci.Option, default: object, folder: str) -> object:
    if not isinstance(option.value, str):
        raise UciError(option.line, f"'{name}' takes one value: write 'option', not 'list'")
    text = option.value.strip()
    if not text:
        return default
    try:
        value = _typed(name, text, default)
        _check_limits(name, value)
    except ValueError as wanted:
        raise UciError(option.line, f"'{name}' must be {wanted}, not {shown(text)}") from None
    return os.path.normpath(os.path.join(folder, text)) if name.endswith(_PATH_ENDINGS) else value


def _typed(name: str, text: str, default: object) -> object:
    """A value of the default's type. A ValueError says what was wanted."""
    if _UNPRINTABLE.search(text):
        raise ValueError("UTF-8 text on one line (is a quote missing?)")
    if text[0] in _PASTED_QUOTES:
        raise ValueError("in straight quotes")
    if isinstance(default, bool):
        if text.lower() not in _TRUE + _FALSE:
            raise ValueError(f"one of {', '.join(_TRUE)} or {', '.join(_FALSE)}")
        return text.lower() in _TRUE
    if isinstance(default, int):
        if not _INTEGER.fullmatch(text):
            raise ValueError("a whole number in digits alone")
        return int(text)
    if isinstance(default, str):
        return text.upper() if name == "country" else text.lower() if name in CHOICES else text
    if not _DECIMAL.fullmatch(text):
        raise ValueError("a number such as 4.5, with a point and no unit")
    return float(text)


def _check_limits(name: str, value: Any) -> None:
    if name in CHOICES and value not in CHOICES[name]:
        raise ValueError("one of " + ", ".join(str(choice) for choice in CHOICES[name] if choice != ""))
    if name in RANGES and not RANGES[name][0] <= value <= RANGES[name][1]:
        raise ValueError("from {} to {}".format(*RANGES[name]))
    if name in _SHAPES and not re.fullmatch(_SHAPES[name][0], value):
        raise ValueError(_SHAPES[name][1])


def _with_position_source(settings: Settings, given: dict[str, uci.Option]) -> Settings:
    """Coordinates are either in force or an error, so that none is silently ignored."""
    position = settings.position
    missing = [name for name in ("latitude", "longitude") if getattr(position, name) is None]
    if len(missing) == 2 and position.source != "fixed":
        return settings
    line = next(given[name].line for name in ("source", "latitude", "longitude") if name in given)
    if "source" in given and position.source != "fixed":
        raise UciError(line, "source 'gpsd' would ignore the coordinates: remove them, or use source 'fixed'")
    if missing:
        raise UciError(line, f"a fixed position needs {' and '.join(map(repr, missing))}")
    return settings._replace(position=position._replace(source="fixed"))
