#!/usr/bin/python3
"""`settings FILE SECTION.OPTION...` prints one value a line, so scripts see what the daemon will."""

import sys
from operator import attrgetter

from tvss.errors import TvssError
from tvss.system.config import load_settings

try:
    settings = load_settings(sys.argv[1])
except TvssError as error:
    sys.exit(str(error))
for name in sys.argv[2:]:
    print(attrgetter(name)(settings))
