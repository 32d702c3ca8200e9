"""warm_tvss.py FOLDER: runs `tvss radio` for each request, so that emulation pays for the imports once.

A request is a line of JSON on the pipe FOLDER/in: [uid, arguments]. The reply is on FOLDER/out.
"""

import contextlib
import io
import json
import os
import sys
import traceback

import pyroute2

import tvss.cli.radio
from tvss.cli.main import main


def serve(uid, words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            os.setuid(uid)
            status = diagnose(words[1:]) if words[0] == "diagnose" else main(["radio", *words])
        except BaseException:
            traceback.print_exc()
            status = 99
    return [status, out.getvalue(), err.getvalue()]


def diagnose(words):
    findings = tvss.radio.diagnose(tvss.cli.radio.RadioSettings(**json.loads(words[0])))
    print(json.dumps({finding.check: str(finding) for finding in findings if not finding.ok}))
    return 0


os.chdir(sys.argv[1])
with open("version", "w") as version:
    version.write(pyroute2.__file__)
while True:
    with open("in") as pipe:
        request = json.load(pipe)
    if os.fork() == 0:
        with open("out", "w") as pipe:
            json.dump(serve(*request), pipe)
        os._exit(0)
    os.wait()
