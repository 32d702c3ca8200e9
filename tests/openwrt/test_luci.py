"""The packaged pages in Chromium, over the packaged ubus object. LuCI and `tvss` are stand-ins."""

import json
import os
import re
import subprocess
import sys

import pytest
from selenium.webdriver.support.select import Select

from support.browser import browser  # noqa: F401
from support.daemons import Daemons
from support.luci import Luci
from tvss.config.settings import Settings
from tvss_lab.harness.boxes import wait_for

MARKUP = "<img src=x onerror=\"document.title='run'\"> \\ &amp;"
CODE, PIN, CA = "ABCDE-23456-FGHJK-789MN", "5a" * 32, "https://ca.example.org:8443"
RECORD = 'echo "${0##*/} $*" >>"$ROOT/calls"'
TVSS = f'#!/bin/sh\n{RECORD}\ncat "$ROOT/$1.output"; [ ! -e "$ROOT/$1.fails" ]'


@pytest.fixture(scope="module")
def statuses(tmp_path_factory):
    """What two real daemons wrote in their status files, once the vehicle held a PC."""
    folder = tmp_path_factory.mktemp("boxes")

    def written(role, key):
        file = folder / f"{role}.json"
        status = json.loads(file.read_text()) if file.exists() else {}
        return status.get(key) and status

    with Daemons(folder) as real:
        for box in (real.rsu(), real.obu()):
            flags = ["--config", box.config, "--interface", real.link, "--status-file", f"{box.role}.json"]
            daemon = subprocess.Popen([sys.executable, "-m", "tvss", box.role, *flags], cwd=folder)
            real.enter_context(daemon)
            real.callback(daemon.terminate)
        seen = {"obu": wait_for("a PC", lambda: written("obu", "ready"))}
        seen["rsu"] = wait_for("its count", lambda: written("rsu", "issued"))
    assert not list(folder.glob("*.json"))
    return seen


@pytest.fixture
def luci(box, unpacked):
    box.install(unpacked)
    box.write("usr/bin/tvss", TVSS).chmod(0o755)
    box.write("etc/init.d/tvss-obu", f"#!/bin/sh\n{RECORD}")
    (box / "etc/init.d/tvss-rsu").unlink()
    set_findings(box, ("config", "it is sound", None))
    with Luci(unpacked, box) as server:
        server.set_config((unpacked / "etc/config/tvss").read_bytes())
        yield server


@pytest.fixture
def page(browser, luci):  # noqa: F811
    yield browser
    assert browser.errors() == []
    assert (browser.title, browser.find_elements("tag name", "img")) == ("", [])
    browser.get("about:blank")


def set_findings(box, *findings):
    checks = [
        {"check": name, "detail": detail, "cure": cure, "ok": not cure} for name, detail, cure in findings
    ]
    box.write("doctor.output", json.dumps({"checks": checks}, indent=2))


def open_status(page, luci, status=None):
    if status:
        file = luci.box.write("var/run/tvss/status.json", json.dumps(status))
        # The box's clock stands still, so that a slow test does not find the status stale.
        script = luci.box / "usr/libexec/tvss/last-status"
        script.write_text(script.read_text().replace("$(date +%s)", str(int(file.stat().st_mtime))))
    page.get(luci.url("status"))
    page.until(lambda: page.find_elements("css selector", "#tvss-doctor :is(details, pre)"))
    return poll(page)


def poll(page):
    page.execute_async_script("pollOnce().then(arguments[0])")
    return page.text("#tvss-state")


def element(page, id):
    return page.until(lambda: page.find_elements("id", id))[0]


def test_a_vehicle_shows_its_pseudonym_position_radio_lists_and_drops(page, luci, statuses):
    status = {**statuses["obu"], "drops": {"bad_signature": 7}}
    set_findings(luci.box, ("frequency", "the frequency is 5890 MHz", None))
    text = open_status(page, luci, status)
    assert text.startswith("Ready")
    place = "{latitude:.5f}, {longitude:.5f} (fixed)".format_map(status["position"])
    for fact in (status["pseudonym"]["id"], place, "5890 MHz", "0 pseudonyms, 0 RSUs", "bad_signature 7"):
        assert fact in text
    assert not re.search("undefined|NaN|null", text)


def test_an_rsu_shows_what_it_has_issued_and_polling_runs_no_command(page, luci, statuses):
    text = open_status(page, luci, statuses["rsu"])
    assert f"{statuses['rsu']['issued']} since the start" in text
    assert not re.search("undefined|NaN|null", text)
    file = luci.box / "var/run/tvss/status.json"
    written = file.stat().st_mtime
    file.write_text(json.dumps({**statuses["rsu"], "issued": 4321}))
    os.utime(file, (written, written))
    assert "4321 since the start" in poll(page)
    os.utime(file, (written, written - 60))  # as a daemon that has hung or been killed leaves it
    assert poll(page).startswith("Not running")
    assert (luci.box / "calls").read_text() == "tvss doctor --json\n"


def test_a_box_that_is_not_ready_says_why_and_its_text_stays_text(page, luci, statuses):
    status = {**statuses["obu"], "ready": False, "pseudonym": None, "rsus_in_range": 0, "interface": MARKUP}
    status |= {"problems": {MARKUP: MARKUP}, "drops": {MARKUP: 1}}
    failure = {"check": MARKUP, "detail": MARKUP, "ok": False, "cure": MARKUP}
    warning = {"check": "congestion", "detail": "off", "ok": True, "cure": None, "warning": MARKUP}
    luci.box.write("doctor.output", json.dumps({"checks": [failure, warning]}))
    text = open_status(page, luci, status)
    assert text.startswith("Not ready")
    assert "no RSU is in range" in text
    assert (text.count(MARKUP), page.text("#tvss-doctor").count(MARKUP)) == (4, 4)
    assert "1 of 2 checks passed" in page.text("#tvss-doctor")  # a warning fails nothing


def test_a_box_with_no_daemon_says_what_it_lacks(page, luci):
    luci.box.write("var/run/tvss.faults", f"not enrolled\n{MARKUP}\n")
    luci.box.write("doctor.output", f"Traceback\n{MARKUP}")
    assert f"not enrolled\n{MARKUP}" in open_status(page, luci)
    assert MARKUP in page.text("#tvss-doctor")
    (luci.box / "etc/init.d/tvss-obu").unlink()
    assert "install tvss-rsu or tvss-obu" in poll(page)


def test_a_pasted_invitation_enrols_the_box_while_its_service_is_stopped(page, luci):
    def enrol():
        element(page, "tvss-enrol").click()
        page.until(lambda: "Asking" not in page.text("#tvss-outcome"))
        return page.text("#tvss-outcome")

    luci.box.write("etc/config/tvss", "config main\noption role obu")
    page.get(luci.url("enrol"))
    assert enrol().startswith("Still needed: One-time code")
    paste = """const clipboardData = new DataTransfer(); clipboardData.setData('text', arguments[1]);
        arguments[0].dispatchEvent(new ClipboardEvent('paste', { clipboardData }))"""
    page.execute_script(paste, element(page, "tvss-code"), f"At {CA}.\r\nrole: obu\ncode: {CODE}\npin: {PIN}")
    luci.box.write("enrol.output", MARKUP)
    fails = luci.box.write("enrol.fails", "")
    assert enrol() == MARKUP
    fails.unlink()
    luci.box.write("enrol.output", "enrolled as obu 7")
    assert enrol().startswith("enrolled as obu 7")
    calls = [call for call in (luci.box / "calls").read_text().splitlines() if "enabled" not in call]
    online = f"tvss enrol online --ca={CA} --pin={PIN} --code={CODE}"
    stop, start, tokens = "tvss-obu stop", "tvss-obu start", f"tvss tokens online --ca={CA} --pin={PIN}"
    assert calls == [stop, online, start, stop, online, tokens, start]
    page.get(luci.url("enrol?read-only"))
    assert not element(page, "tvss-enrol").is_enabled()


def save(page):
    element(page, "save").click()
    return page.until(lambda: page.text("#saved"))


def saved(luci):
    return {
        f"{section['.type']}.{name}": value
        for section in luci.sections
        for name, value in section.items()
        if name[0] != "."
    }


def test_the_form_has_words_for_every_option_and_saves_only_what_the_box_accepts(page, luci):
    page.get(luci.url("settings"))
    element(page, "main.enabled").click()
    labels = page.execute_script(
        "return [...document.querySelectorAll('label')].map(l => [l.htmlFor, l.innerText])"
    )
    sections = Settings._field_defaults
    assert {id for id, _ in labels} == {
        f"{kind}.{name}" for kind in sections for name in sections[kind]._fields
    }
    assert [id for id, title in labels if id.endswith(f".{title}")] == []
    element(page, "radio.country").send_keys("it's")
    assert save(page).startswith("'country' must be a two-letter country code")
    assert "set" not in luci.calls
    element(page, "radio.country").clear()
    element(page, "radio.country").send_keys("DE")
    Select(element(page, "radio.width")).select_by_value("20")
    assert save(page) == "saved"
    expected = {"main.enabled": "1", "radio.country": "DE", "radio.width": "20", "radio.congestion": "auto"}
    assert expected.items() <= saved(luci).items()


def test_an_older_config_in_other_words_keeps_its_meaning_and_gains_the_new_sections(page, luci):
    luci.set_config(b"config tvss 'box'\noption enabled Off\noption role OBU\nconfig rsu r\noption workers 3")
    page.get(luci.url("settings"))
    element(page, "gateway.enabled").click()
    assert not page.find_elements("id", "r.workers")
    assert save(page) == "saved"
    assert saved(luci) == {
        "tvss.role": "obu",
        "rsu.workers": "3",
        "gateway.enabled": "1",
    }


def test_the_acl_allows_just_what_the_pages_use_and_a_reader_can_change_nothing(luci, unpacked):
    views = "".join(file.read_text() for file in unpacked.glob("www/**/*.js"))
    used = set(re.findall(r"declare\('(\w+)'", views))
    read, write = (luci.acl[right] for right in ("read", "write"))
    assert {*read["ubus"]["luci.tvss"], *write["ubus"]["luci.tvss"]} == used == set(luci.plugin("list"))
    assert "enrol" not in read["ubus"]["luci.tvss"]
    for rights in (read, write):
        assert (set(rights), set(rights["ubus"]), rights["uci"]) == ({"ubus", "uci"}, {"luci.tvss"}, ["tvss"])
    assert luci.menu["admin/services/tvss"]["depends"] == {"acl": ["luci-app-tvss"]}


def test_no_call_reads_a_file_of_the_callers_or_the_daemons_choosing(luci):
    secret = luci.box.write("var/run/secret", '{"done": true}')
    (luci.box / "var/run/luci-tvss").mkdir()
    assert luci.plugin("call", "result", arguments={"job": "../secret"}) == {"done": False}
    (luci.box / "var/run/tvss").mkdir()
    (luci.box / "var/run/tvss/status.json").symlink_to(secret)
    assert luci.plugin("call", "status")["daemon"] == []
