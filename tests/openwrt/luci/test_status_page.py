import json
import os
import re
import subprocess
import sys

import pytest

from support.daemons import Daemons
from support.luci import MARKUP
from tvss.storage.identity import RsuIdentity, save_identity
from tvss_lab.harness.boxes import wait_for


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


def write_status(luci, status):
    file = luci.box.write("var/run/tvss/status.json", json.dumps(status))
    # The box's clock stands still, so that a slow test does not find the status stale.
    script = luci.box / "usr/libexec/tvss/last-status"
    script.write_text(script.read_text().replace("$(date +%s)", "1000"))
    os.utime(file, (1000, 1000))
    return file


def open_status(page, luci, status=None):
    if status:
        write_status(luci, status)
    page.get(luci.url("status"))
    page.until(lambda: page.find_elements("css selector", "#tvss-doctor :is(details, pre)"))
    return poll(page)


def poll(page):
    page.execute_async_script("pollOnce().then(arguments[0])")
    return page.text("#tvss-state")


def test_a_vehicle_shows_its_pseudonym_position_radio_lists_and_drops(page, luci, statuses):
    status = {**statuses["obu"], "drops": {"bad_signature": 7}}
    luci.set_findings(("frequency", "the frequency is 5890 MHz", None))
    text = open_status(page, luci, status)
    assert text.startswith("Ready\n")
    place = "{latitude:.5f}, {longitude:.5f} (fixed)".format_map(status["position"])
    for fact in (status["pseudonym"]["id"], place, "5890 MHz", "0 pseudonyms, 0 RSUs", "bad_signature 7"):
        assert fact in text
    assert not re.search("undefined|NaN|null", text)
    for revoked in (
        {"revoked": True, "pseudonym": None},
        {"state": "revoked"},
    ):
        write_status(luci, status | revoked)
        assert poll(page).startswith("Revoked")


def test_an_rsu_warns_that_it_has_no_backend_and_polling_runs_no_command(page, luci, statuses):
    status = {**statuses["rsu"], "tbl": {**statuses["rsu"]["tbl"], "entries": 1}}
    text = open_status(page, luci, status)
    assert text.startswith("Ready, with a warning")
    for fact in ("has no backend", f"{status['issued']} since the start", "1 vehicle,"):
        assert fact in text
    assert not re.search("undefined|NaN|null", text)
    file = write_status(luci, {**status, "issued": 4321})
    assert "4321 since the start" in poll(page)
    assert luci.calls() == ["tvss doctor --json"]
    os.utime(file, (940, 940))  # as a daemon that has hung or been killed leaves it
    assert poll(page).startswith("Not running")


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
    write_status(luci, status | {"refused_rsu": {"cause": "RSU 7 is certified 6.0 km away"}})
    text = poll(page)
    assert ("6.0 km away" in text, "no RSU is in range" in text) == (True, False)


def test_a_cut_link_shows_no_stale_state_and_the_doctor_looks_again_after_any_change(page, luci, statuses):
    open_status(page, luci, statuses["obu"])
    luci.cut = lambda method: True
    assert poll(page).startswith("Unknown")
    assert "Ready" not in page.text()
    assert page.text("#tvss-doctor") == ""
    luci.cut = lambda method: False
    page.until(lambda: poll(page).startswith("Ready") and "passed" in page.text("#tvss-doctor"))
    luci.set_findings(("interface", "ocb0 is down", "run `tvss radio up`"))
    write_status(luci, {**statuses["obu"], "problems": {"radio": "gone"}})
    page.until(lambda: poll(page) and "Restart the service under Status." in page.text("#tvss-doctor"))


def test_what_a_box_lacks_is_kept_up_with_a_shell_and_its_last_error_is_shown(page, luci, real):
    luci.install("rsu")
    luci.box.write("doctor.output", f"Traceback\n{MARKUP}")
    text = open_status(page, luci)
    assert "Not enrolled: enrol the box." in text
    assert "Switched off: tick “Switched on” under Settings." in text
    assert MARKUP in page.text("#tvss-doctor")
    assert len(luci.calls("tvss rsu")) == 1  # not at each poll
    save_identity(str(luci.box / "etc/tvss"), RsuIdentity(real.pki.anchor, *real.pki.enrol_rsu()))
    assert "Not enrolled" not in poll(page)
    luci.install("rsu", more="option enabled 1\nconfig radio\noption country DE")
    assert "Nothing stands in its way" in poll(page)
    words = [
        "--config",
        luci.config,
        "--interface",
        "absent0",
        "--status-file",
        luci.box / "var/run/tvss/status.json",
    ]
    assert subprocess.run([sys.executable, "-m", "tvss", "rsu", *words], capture_output=True).returncode == 1
    assert "Its last error: there is no interface 'absent0'" in poll(page)
    (luci.box / "var/run/tvss-rsu.started").unlink()
    assert poll(page).startswith("Stopped")
    page.click("#tvss-restart")
    page.until(lambda: "tvss-rsu restart" in luci.calls())
    (luci.box / "etc/init.d/tvss-rsu").unlink()
    assert "install tvss-rsu or tvss-obu" in poll(page)


def test_the_link_test_shows_each_rsu_or_why_it_cannot_run(page, luci):
    def shown(line, words):
        luci.box.write("link.output", f"{line}\n")
        return page.until(
            lambda: poll(page) == "" and words in page.text("#tvss-link") and page.text("#tvss-link")
        )

    near = {"rsu": 7, "beacons_lost": 0.25, "silent_seconds": 0, "signal_dbm": -61, "distance_metres": 140.2}
    near |= {"seconds_to_pc": 0.031, "waiting_for_pc": False, "fault": None}
    far = {**near, "rsu": 8, "signal_dbm": None, "distance_metres": 6000, "fault": MARKUP}
    luci.box.write("link.output", "")
    page.get(luci.url("link"))
    page.until(lambda: page.text("#tvss-link"))
    text = " ".join(shown(json.dumps({"rsus": [near, far], "no_signal": None}), "dBm").split())
    assert "7 25% -61 dBm 140 m 31 ms 8 25%" in text
    assert f"6.0 km {MARKUP}" in text
    shown("tvss: no daemon answers", "No daemon answers.")
