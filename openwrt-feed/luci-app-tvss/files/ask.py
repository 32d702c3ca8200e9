#!/usr/bin/python3
"""What the pages ask of the firmware, so that they have no rules of their own to fall out of step.

ask options CONFIG    describes the options, and shows those in force with no secret
ask identity CONFIG   says who the box is
ask check CONFIG      says what would be wrong if the config in its input took CONFIG's place
"""

import json
import re
import sys

from tvss.config.file import load_settings, parse_settings
from tvss.config.settings import CHOICES, RANGES, Settings
from tvss.config.uci import UciError, without_login
from tvss.diagnose.config_check import find_faults
from tvss.diagnose.service import installed_roles
from tvss.errors import TvssError
from tvss.storage.identity import RsuIdentity, find_identity, role_of


def options(path):
    try:
        settings = load_settings(path)
    except TvssError as error:
        settings, faults = None, [{"section": "", "cause": str(error)}]
    else:
        faults = [fault._asdict() for fault in find_faults(settings, settings.main.role)]

    def describe(kind, name, default):
        value = getattr(getattr(settings, kind), name) if settings else None
        shown = without_login(value) if isinstance(value, str) else value
        limits = {"choices": CHOICES.get(name), "range": RANGES.get(name)}
        return {"name": name, "default": default, "value": shown, **limits}

    sections = {
        kind: [describe(kind, *option) for option in section._asdict().items()]
        for kind, section in Settings._field_defaults.items()
    }
    return {"sections": sections, "faults": faults, "roles": installed_roles(Settings(path))}


def identity(path):
    try:
        settings = load_settings(path)
        found = find_identity(settings.main.state_dir)
    except TvssError as error:
        return {"fault": str(error)}
    known = {"role": settings.main.role, "switched_on": settings.main.enabled}
    if found is None:
        return known
    certificate = found.certificate
    place = certificate.position.degrees if isinstance(found, RsuIdentity) else None
    enrolled = {"role": role_of(found), "number": certificate.number, "until": certificate.not_after}
    return {**known, "enrolled": {**enrolled, "place": place}}


def check(path):
    text = json.load(sys.stdin).get("config", "")
    try:
        settings = parse_settings(text.encode(errors="replace"), path)
    except TvssError as error:
        return {"faults": [without_its_line(error, text)]}
    faults = [fault._asdict() for fault in find_faults(settings, settings.main.role)]
    return {"faults": faults or list(loss_of_identity(path, settings.main))}


def without_its_line(error, text):
    """A form has no lines, so name the section that the line is in."""
    fault = error.__context__
    if not isinstance(fault, UciError):
        return {"section": "", "cause": str(error)}
    above = re.findall(r"^config '(\w+)", "\n".join(text.split("\n")[: fault.line]), re.M)
    return {"section": "".join(above[-1:]), "cause": re.sub(r" on line \d+", " further up", fault.cause)}


def loss_of_identity(path, main):
    """A box may be switched on before it is enrolled. An enrolled one must not lose its keys by a slip."""
    now = identity(path).get("enrolled")
    if not (now and main.enabled):
        return
    try:
        then = find_identity(main.state_dir)
    except TvssError:
        then = None
    if then is None:
        cause = f"'state_dir' {main.state_dir} does not hold this box's keys"
    elif main.role and main.role != role_of(then):
        cause = f"'role' is {main.role}, but this box is enrolled as {role_of(then)}"
    else:
        return
    yield {"section": "main", "cause": f"{cause}; to change it, switch the box off, save, and enrol it again"}


answer = {"options": options, "identity": identity, "check": check}[sys.argv[1]](sys.argv[2])
print(json.dumps({"json": json.dumps(answer)}))  # as text, since ubus has no null
