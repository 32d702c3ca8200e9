"""The real command, on a backend that the in-process servers have filled, and its page in Chromium."""

import http.client
import json
import re
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

from support.servers import DAY, DENVER, EVANSTON, Rsu, Vehicle
from tvss.errors import TvssError
from tvss_lab.bench.servers_console import add_rsus
from tvss_lab.harness.servers import Server
from tvss_lab.harness.world import World

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Three RSUs, one of them flagged and one long silent; a clone; and three reports."""
    with World(tmp_path_factory.mktemp("console")) as world:
        world.now = time.time() - DAY
        world.set_up()
        Rsu(world, EVANSTON, "Silent Street").poll()
        world.now += DAY
        here, there = Rsu(world, name=MARKUP), Rsu(world, DENVER, "Colfax")
        clone, world.liars = Vehicle(world), [Vehicle(world) for _ in range(3)]
        here.upload(clone.spend(here))
        there.upload(clone.spend(there), b"rubbish")
        for liar in world.liars:
            spent = liar.spend(here)
            here.upload(spent)
            evidence = liar.sign(here, spent, f"{MARKUP} {liar.name}".encode())
            here.upload_report(Vehicle(world).report(here, evidence, f"\u202e{MARKUP}"))
        world.settle()
        here.poll()
        yield world


@contextmanager
def console(world, *options):
    words = Server("tvss-backend", world.backend.directory).command(
        "console", "--listen", "127.0.0.1:0", *options
    )
    words.remove("--json")
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.terminate()
        assert (process.wait(), process.stderr.read()) == (0, "")


def fetch(link, path, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(link).netloc)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("POST" if body else "GET", path, body, headers)
    with connection.sock, connection.getresponse() as response:
        return response.status, response.headers, response.read()


def waiting(world):
    return [report["id"] for report in world.backend.run("reports", "list")["reports"]]


def test_only_the_browser_that_opened_the_link_gets_in_and_only_from_the_page(fleet):
    with console(fleet) as link:
        origin, _, query = link.rpartition("/")
        assert fetch(link, "/")[0] == fetch(link, "/?ticket=wrong")[0] == 403
        assert fetch(link, f"/{query}", Host="attacker.example")[0] == 403
        _, headers, _ = fetch(link, f"/{query}")
        root, cookie = headers["location"], headers["set-cookie"].partition(";")[0]
        assert f"Path={root};" in headers["set-cookie"]
        assert "set-cookie" not in fetch(link, f"/{query}")[1]

        status, headers, _ = fetch(link, f"{root}api/status", Cookie=cookie)
        assert (status, headers["content-security-policy"][:18]) == (200, "default-src 'none'")
        for wrong in (
            {"Cookie": ""},
            {"Cookie": cookie + "x"},
            {"Host": "localhost.attacker.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Sec_Fetch_Site": "same-site"},
        ):
            assert fetch(link, f"{root}api/status", **{"Cookie": cookie, **wrong})[0] == 403, wrong
        assert fetch(link, "/api/status", Cookie=cookie)[0] == 403
        assert fetch(link, f"{root}../gate.py", Cookie=cookie)[0] == 404

        before, decide = waiting(fleet), f"{root}api/decide"
        decision = {"action": "dismiss", "ids": before[:1], "reason": "no"}
        assert fetch(link, decide, json.dumps(decision), Cookie=cookie)[0] == 403
        assert fetch(link, decide, json.dumps(decision), Cookie=cookie, Origin="null")[0] == 403
        for change in ({"reason": " "}, {"reason": None}, {"ids": [*before, "f00"]}, {"action": "purge"}):
            assert fetch(link, decide, json.dumps(decision | change), Cookie=cookie, Origin=origin)[0] == 400
        assert fetch(link, decide, "[", Cookie=cookie, Origin=origin)[0] == 400
        assert waiting(fleet) == before


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--listen", "0.0.0.0:0", "no TLS"),
        ("--tiles", "https://tiles.example/map.png", "should look like"),
        ("--tiles", "https://a; script-src */{z}/{x}/{y}", "should look like"),
        ("--names", __file__, "is not what"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(fleet, option, value, cause):
    with pytest.raises(TvssError, match=cause):
        fleet.backend.run("console", option, value)


def test_a_list_of_names_that_was_cut_short_draws_a_warning(fleet, tmp_path):
    (tmp_path / "names").write_text(fleet.ca.output("list", "rsus", "--json", "--limit", 2))
    with pytest.raises(TvssError, match="names only the first 2 RSUs; raise the --limit"):
        fleet.backend.run("console", "--names", tmp_path / "names", "--tiles", "so that it stops")


class Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers["referer"]))
        self.send_response(200)
        self.send_header("Content-Type", "image/svg+xml")
        self.end_headers()
        self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg"/>')

    def log_message(self, *_):
        pass


def test_tiles_come_from_the_server_that_the_operator_names(fleet, browser):
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles:
        tiles.asked = []
        threading.Thread(target=tiles.serve_forever, args=(0.02,), daemon=True).start()
        template = f"http://127.0.0.1:{tiles.server_port}/t/{{z}}/{{x}}/{{y}}.png"
        with console(fleet, "--tiles", template, "--attribution", MARKUP) as link:
            browser.get(link)
            path, referrer = browser.until(lambda: tiles.asked)[0]
            assert MARKUP in browser.text("#map")
            browser.get("about:blank")
        tiles.shutdown()
    assert (path[:3], referrer) == ("/t/", link.partition("?")[0])


def test_an_operator_sees_the_fleet_and_decides_reports(fleet, browser):
    click, shows = browser.click, browser.shows

    def unflag(reason):
        click("#unflag")
        browser.find_element("css selector", "#confirm input").send_keys(reason)
        click("#yes")

    def decide(id, reason, *buttons):
        click(f"[data-id='{id}'] code")
        evidence = shows("#evidence", f"\\u{{202e}}{MARKUP}")
        browser.find_element("id", "reason").send_keys(reason)
        for button in buttons:
            click(button)
        browser.until(lambda: not browser.find_elements("css selector", f"[data-id='{id}']"))
        return evidence

    browser.errors()
    with console(fleet) as link:
        browser.get(link)
        rows = " ".join(shows("#view-rsus tbody", "Colfax").split())
        assert re.match(f"Colfax flagged.* Silent Street stale .*ago.* {re.escape(MARKUP)} outdated", rows)
        click("#view-rsus tbody tr")
        assert "1 \u00d7 malformed" in shows("#pole", "Colfax")
        unflag(" ")
        shows("#pole", "1 to 1000")
        unflag("new disk")
        browser.until(lambda: "flagged" not in browser.text("#view-rsus tbody"))
        assert fleet.backend.run("audit", "--subject", "malformed")["entries"][0]["reason"] == "new disk"
        assert ["400" in error for error in browser.errors()] == [True]
        click(".chip.bad")
        assert "Silent Street" in browser.text("#view-rsus tbody")
        assert browser.text("#view-rsus .pager").strip() == "1 RSU"

        click("nav [href='#cases']")
        assert all(name in shows("#view-cases", "clone") for name in (MARKUP, "Colfax"))
        click("#view-cases [href*=',']")
        shows("#view-rsus .pager", "2 RSUs")
        assert MARKUP in browser.text("#view-rsus tbody")

        click("nav [href='#reports']")
        first, second, third = waiting(fleet)
        decide(first, "it did brake", "#dismiss")
        evidence = decide(second, MARKUP, "#accept", "#yes")
        click("nav [href='#audit']")
        shows("#view-audit", MARKUP)
        assert browser.find_elements("css selector", "main b, main img") == browser.errors() == []
    click("nav [href='#cases']")
    shows("#fault", "does not answer")

    fleet.settle()
    assert (
        {liar.name for liar in fleet.liars} & fleet.revoked_names()
        == {liar.name for liar in fleet.liars if f"{liar.name}\n" in evidence}
        != set()
    )
    fleet.backend.run("reports", "dismiss", third, "--reason", "it did brake")
    by_page, by_command = (fleet.backend.run("audit", "--subject", id)["entries"] for id in (first, third))
    assert [[row[key] for key in ("actor", "action", "reason")] for row in by_page] == [
        [row[key] for key in ("actor", "action", "reason")] for row in by_command
    ]


def test_ten_thousand_rsus_make_one_canvas_and_one_page_of_rows(tmp_path, browser):
    with World(tmp_path) as world:
        world.set_up()
        add_rsus(world.backend.core.database, world.ca.core.reload_keys(), 10_000)
    (tmp_path / "names").write_text(json.dumps({"rsus": [{"number": 9876, "name": "Elm"}]}))
    with console(world, "--names", tmp_path / "names") as link:
        browser.get(link)
        browser.until(lambda: browser.text("#view-rsus .pager").startswith("10,000 RSUs, page 1"))
        assert browser.execute_script("return document.querySelectorAll('*').length") < 2000
        browser.find_element("id", "search").send_keys("9876")
        browser.until(lambda: browser.text("#view-rsus tbody").split()[:2] == ["Elm", "outdated"])
