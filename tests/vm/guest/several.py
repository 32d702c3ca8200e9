"""several.py LINE ...: runs `tvss LINE` for each, so that emulation pays for the imports once.

Prints a line of JSON for each: [status, stdout, stderr]. A line that starts with ! is for the shell.
"""

import contextlib
import io
import json
import shlex
import subprocess
import sys

from tvss.cli.main import main

for line in sys.argv[1:]:
    if line.startswith("!"):
        done = subprocess.run(line[1:], shell=True, capture_output=True, text=True)
        print(json.dumps([done.returncode, done.stdout, done.stderr]))
        continue
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(shlex.split(line))
    print(json.dumps([status, out.getvalue(), err.getvalue()]))
