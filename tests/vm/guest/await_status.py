"""await_status.py CONFIG CONDITION ...: for each pair in turn, waits until the condition holds of that
daemon's status, and prints the status as a line of JSON. A condition is Python, over the status's
fields, `box`, the client, and `is_heard_by`.
"""

import json
import sys
import time

from tvss.client import Client, NoDaemonError

TIMEOUT = 120


def is_heard_by(listener):
    """One try: a broadcast can be missed."""
    messages = Client.from_config(listener, TIMEOUT).listen(2)
    box.send(b"hard braking")
    return next(messages, None)


for config, condition in zip(sys.argv[1::2], sys.argv[2::2]):
    box, deadline = Client.from_config(config, TIMEOUT), time.monotonic() + TIMEOUT
    while True:
        try:
            status = box.status()
            if eval(condition, {**status, "box": box, "is_heard_by": is_heard_by}):
                break
        except NoDaemonError as error:
            status = str(error)
        if time.monotonic() > deadline:
            sys.exit(f"never true of {config}: {condition}\n{status}")
        time.sleep(0.2)
    print(json.dumps(status))
