"""gpsd.py LATITUDE LONGITUDE: stands in for gpsd on its usual port, with a fix twice a second."""

import json
import socket
import sys
import threading
import time
from contextlib import suppress

latitude, longitude = map(float, sys.argv[1:])


def report(client):
    with client, suppress(OSError):
        while True:
            now = time.time()
            moment = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(now)) + f".{int(now % 1 * 1000):03}Z"
            fix = {"class": "TPV", "mode": 3, "lat": latitude, "lon": longitude, "time": moment}
            client.sendall(json.dumps(fix).encode() + b"\n")
            time.sleep(0.5)


server = socket.create_server(("127.0.0.1", 2947))
while True:
    threading.Thread(target=report, args=server.accept()[:1], daemon=True).start()
