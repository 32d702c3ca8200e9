#!/usr/bin/python3
"""`settings FILE SECTION.OPTION...` prints one value a line, so scripts see what the daemon will."""

import sys

from tvss.config.file import load_settings
from tvss.errors import TvssError

try:
    settings = load_settings(sys.argv[1])
except TvssError as error:
    sys.exit(str(error))
for name in sys.argv[2:]:
    section, option = name.split(".")
    values = getattr(settings, section)
    print("" if values is None else getattr(values, option))
