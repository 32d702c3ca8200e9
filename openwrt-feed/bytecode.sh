#!/bin/sh
# The daemon may not write bytecode as it runs, so compile once, at install or first boot. The box's own
# Python is sure to match. Hashes, not dates, tell stale bytecode, because every release's files carry the
# same date. This uses py_compile, since compileall needs more than python3-light. A failure only slows start-up.
find /usr/lib/python3*/site-packages/@FOLDER@ -name __pycache__ -prune -exec rm -rf {} +
find /usr/lib/python3*/site-packages/@FOLDER@ -name '*.py' -exec python3 -c '
import py_compile, sys
for file in sys.argv[1:]:
    py_compile.compile(file, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH)
' {} +
exit 0
