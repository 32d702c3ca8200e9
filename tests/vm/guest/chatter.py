"""chatter.py CONFIG PSEUDONYMS: broadcasts until it has sent ten messages under each of that many PCs."""

import sys
import time
from collections import Counter
from contextlib import suppress

from tvss.client import Client, Refused

box, sent = Client.from_config(sys.argv[1]), Counter()
while sum(count >= 10 for count in sent.values()) < int(sys.argv[2]):
    with suppress(Refused):
        box.send(b"hard braking")
        sent[box.status()["window"]] += 1
    time.sleep(0.05)
