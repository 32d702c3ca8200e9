"""The console: what one refresh of its map costs the server. The browser's share is not measured."""

from __future__ import annotations

import gzip
import json
import subprocess
import time
from contextlib import closing
from random import randrange
from statistics import median
from typing import Any
from urllib.request import HTTPCookieProcessor, OpenerDirector, ProxyHandler, build_opener

from tvss import __version__
from tvss.pki.authority import Authority
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.region import Position
from tvss.wire.health import Health
from tvss_backend import service
from tvss_backend.contacts import Contacts
from tvss_lab.bench import servers_rig as rig
from tvss_server.database import Database, insert_new
from tvss_server.home import Home
from tvss_server.service import DAY

REFRESHES = 9
REFRESHES_PER_POLL = 60  # the page asks every 5 s, and an idle RSU calls every 300


def add_rsus(database: Database, authority: Authority, total: int, at: float | None = None) -> None:
    """Fills the roster to `total` RSUs that have just called, on a grid of a tenth of a degree."""
    now, rows = int(at or time.time()), []
    for number in range(1, total + 1):
        place = Position.from_degrees(35 + number // 100 / 10, -99 + number % 100 / 10)
        raw = authority.certify_rsu(bytes(KEY_SIZE), now, now + DAY, number, place, 17).raw
        rows.append({"number": number, "certificate": raw, "max_reach": 17, "last_contact": now})
    with database.write() as connection:
        insert_new(connection, service.rsus, rows)


def refresh(database: str, quick: bool = False) -> dict[str, Any]:
    """The real command, asked over loopback as its page asks: for every RSU, then for what has changed."""
    figures: dict[str, Any] = {}
    with rig.running(database) as (servers, ca):
        stored = Home(service.SERVICE, servers.backend.directory).open_database()
        command = servers.backend.command("console", "--listen", "127.0.0.1:0")
        with closing(stored), subprocess.Popen(command, stdout=subprocess.PIPE) as console:
            try:
                assert console.stdout is not None
                browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())
                with browser.open(json.loads(console.stdout.readline())["url"]) as page:
                    url = f"{page.url}api/status?since="
                browser.addheaders = [("Accept-Encoding", "gzip")]
                sizes = {"small": 100, "medium": 150 if quick else 2000, "large": 200 if quick else 10_000}
                for name, total in sizes.items():
                    add_rsus(stored, ca.reload_keys(), total)
                    figures[name] = _refreshes(browser, url, stored, total)
            finally:
                console.terminate()
    ratio = figures["large"]["median_seconds"] / figures["small"]["median_seconds"]
    return {**figures, "time_ratio": round(ratio, 1), "load_average": rig.load_average()}


def _refreshes(browser: OpenerDirector, url: str, database: Database, total: int) -> dict[str, Any]:
    """Between two of them, as many RSUs call as would in an idle fleet."""
    contacts, version, seconds, sizes = Contacts(database, time.time), "", [], []
    for turn in range(REFRESHES + 1):
        for number in range(1 + turn, total + 1, REFRESHES_PER_POLL):
            contacts.note_call(number)
            contacts.note_health(number, Health(__version__, randrange(90 * DAY), {}, 0, randrange(30), None))
        contacts.store()
        started = time.perf_counter()
        with browser.open(url + version) as answer:
            body = answer.read()
        seconds.append(time.perf_counter() - started)
        sizes.append(len(body))
        changes = json.loads(gzip.decompress(body) if answer.headers["content-encoding"] else body)["changes"]
        assert version or len(changes["rows"]) == total
        version = changes["version"]
    later = {"median_seconds": round(median(seconds[1:]), 4), "bytes": max(sizes[1:])}
    return {"rsus": total, "first_bytes": sizes[0], **later}
