#!/usr/bin/python3
"""What the settings form asks of the firmware, so that it has no rules of its own to fall out of step.

`form options` prints each section's options. `form check` says what is wrong with the config in its input.
"""

import json
import re
import sys

from tvss.config.file import parse_settings
from tvss.config.settings import CHOICES, DEFAULT_PATH, RANGES, Settings
from tvss.diagnose.config_check import find_faults
from tvss.errors import TvssError


def options():
    return {
        kind: [
            {"name": name, "default": default, "choices": CHOICES.get(name), "range": RANGES.get(name)}
            for name, default in section._asdict().items()
        ]
        for kind, section in Settings._field_defaults.items()
    }


def fault(config):
    try:
        settings = parse_settings(config.encode(errors="replace"), DEFAULT_PATH)
    except TvssError as error:
        return re.sub(r"^\S+, line \d+: ", "", str(error))  # a form has no lines
    return "\n".join(found.cause for found in find_faults(settings, settings.main.role))


if sys.argv[1] == "options":
    print(json.dumps({"options": json.dumps(options())}))  # as text, since ubus has no null
else:
    print(json.dumps({"fault": fault(json.load(sys.stdin).get("config", ""))}))
