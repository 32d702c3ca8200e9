"""The console: what one refresh of its map costs the server. The browser's share is not measured."""

from __future__ import annotations

import json
import subprocess
import time
from contextlib import closing
from statistics import median
from typing import Any
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

from tvss.pki.authority import Authority
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.region import Position
from tvss_backend import service
from tvss_lab.bench import servers_rig as rig
from tvss_server.database import Database, insert_new
from tvss_server.home import Home
from tvss_server.service import DAY

REFRESHES = 9


def add_rsus(database: Database, authority: Authority, total: int) -> None:
    """Fills the roster to `total` RSUs that have just called, on a grid of a tenth of a degree."""
    now, rows = int(time.time()), []
    for number in range(1, total + 1):
        place = Position.from_degrees(35 + number // 100 / 10, -99 + number % 100 / 10)
        raw = authority.certify_rsu(bytes(KEY_SIZE), now, now + DAY, number, place, 17).raw
        rows.append({"number": number, "certificate": raw, "max_reach": 17, "last_contact": now})
    with database.write() as connection:
        insert_new(connection, service.rsus, rows)


def refresh(database: str, quick: bool = False) -> dict[str, Any]:
    """The real command, asked over loopback for its counts and for every RSU, as its page asks."""
    figures: dict[str, Any] = {}
    with rig.running(database) as (servers, ca):
        stored = Home(service.SERVICE, servers.backend.directory).open_database()
        command = servers.backend.command("console", "--listen", "127.0.0.1:0")
        with closing(stored), subprocess.Popen(command, stdout=subprocess.PIPE) as console:
            try:
                assert console.stdout is not None
                browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())
                with browser.open(json.loads(console.stdout.readline())["url"]) as page:
                    urls = [f"{page.url}api/{name}" for name in ("status", "rsus")]
                for name, total in (("small", 100), ("large", 200 if quick else 10_000)):
                    add_rsus(stored, ca.reload_keys(), total)
                    seconds = []
                    for _ in range(REFRESHES):
                        started = time.perf_counter()
                        bodies = [browser.open(url).read() for url in urls]
                        seconds.append(time.perf_counter() - started)
                    assert len(json.loads(bodies[-1])["rows"]) == total
                    taken = {"median_seconds": round(median(seconds), 4), "bytes": sum(map(len, bodies))}
                    figures[name] = {"rsus": total, **taken}
            finally:
                console.terminate()
    ratio = figures["large"]["median_seconds"] / figures["small"]["median_seconds"]
    return {**figures, "time_ratio": round(ratio, 1), "load_average": rig.load_average()}
