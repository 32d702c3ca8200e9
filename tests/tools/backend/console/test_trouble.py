"""The page shows what is wrong, with the fleet and with its own view of it."""

import re
import threading

import pytest

from support.servers import CHICAGO, DENVER, EVANSTON, Rsu, Vehicle
from tvss.errors import TvssError
from tvss_backend import pulse
from tvss_backend.console import calls
from tvss_backend.service import rsus
from tvss_lab.bench.servers_console import add_rsus

ROWS = "#view-rsus tbody"
LONG_NAME = "Interstate_55_northbound_at_the_interchange_with_Route_83_mile_274_" + "W" * 60
# What sticks out of the window, or out of a box that would cut it off. Leaflet clips its own layers.
CUT_OFF = """
return [...document.querySelectorAll("header *, #fault *, main *, dialog[open] *")].filter((each) => {
  if (each.closest("#map") || !each.checkVisibility()) return false;
  const frame = each.parentElement.closest(".scroll, .panel, dialog, html");
  const edge = frame.getBoundingClientRect().left + frame.clientLeft + frame.clientWidth;
  return each.getBoundingClientRect().right > edge + 1;
}).map((each) => each.outerHTML.slice(0, 80));
"""


@pytest.fixture
def well(desk):
    rsu = Rsu(desk.world, name="Elm Street")
    rsu.report_health()
    desk.world.settle()
    desk.open("rsus")
    desk.browser.shows(ROWS, "online")
    assert desk.browser.text("#fault") == ""
    return rsu


def recovers(desk):
    desk.beat()
    desk.refresh()
    desk.browser.until(lambda: not desk.browser.text("#fault") and "online" in desk.browser.text(ROWS))


def test_the_page_says_that_the_ca_is_down_and_that_serve_is(desk, well):
    world, browser, began = desk.world, desk.browser, desk.world.now
    world.ca.app = None
    world.now += 180
    with pytest.raises(TvssError) as failure:
        world.backend.link.step()
    desk.beat(ca=pulse.Task(began, str(failure.value)))
    desk.refresh()
    assert "It last worked 3 min ago" in browser.shows("#fault", "revocations wait: cannot reach https://")
    assert "online" in browser.text(ROWS)

    world.now += 60
    desk.refresh()
    browser.shows("#fault", "serve is not running")
    assert "online" not in browser.shows(ROWS, "unknown")
    recovers(desk)


def test_the_page_says_that_the_database_hangs_and_how_old_its_view_is(desk, well, monkeypatch):
    database, is_back = desk.world.backend.core.database, threading.Event()
    held = []

    def hang():
        held.append(threading.current_thread())
        return is_back.wait()

    with monkeypatch.context() as patch:
        patch.setattr(calls, "ANSWER_SECONDS", 0.2)
        patch.setattr(database, "read", lambda read=database.read: hang() and read())
        try:
            desk.refresh()
            assert "What is shown is from" in desk.browser.shows("#fault", "The database does not answer")
            assert "online" not in desk.browser.text(ROWS)
            assert desk.browser.until(lambda: held)[0].daemon  # or Ctrl-C could not end the console
        finally:
            is_back.set()
    recovers(desk)


def test_a_stalled_tunnel_times_out_and_nothing_can_be_decided_meanwhile(desk, well):
    desk.browser.click(f"{ROWS} tr")
    assert desk.is_enabled("#retire")
    desk.tunnel.forget(also=1000)
    desk.refresh()
    assert "What is shown is from" in desk.browser.shows("#fault", "The console does not answer")
    assert "online" not in desk.browser.text(ROWS)
    assert not desk.is_enabled("#retire")
    desk.tunnel.recover()
    recovers(desk)


def test_an_rsu_that_dies_in_a_long_poll_is_last_heard_when_it_called(desk, well):
    world = desk.world
    with well.held_poll():
        world.now += 600
    world.now += 180
    desk.beat()
    desk.refresh()
    assert "13 min ago" in desk.browser.shows(ROWS, "silent")


@pytest.mark.parametrize("database_option", ["sqlite", "postgresql"], indirect=True)
def test_cases_faults_and_the_audit_log_say_when_where_and_why(desk):
    world, browser = desk.world, desk.browser
    here, there, clone = Rsu(world, name="Elm Street"), Rsu(world, DENVER, "Colfax"), Vehicle(world)
    here.upload(clone.spend(here), b"rubbish")
    world.now += 120
    there.upload(clone.spend(there))
    here.upload(b"rubbish")
    world.settle()
    desk.open("cases")
    case = browser.shows("#view-cases", "clone")
    assert re.search(r"1,47\d km in 120 s, or 44,\d+ km/h", case)
    assert re.search("00:01:00 UTC at Elm Street\n.*00:03:00 UTC at Colfax", case)

    browser.click(f"#view-cases [href='#rsus/{here.number}']")
    faults = browser.shows("#pole", "2 \u00d7 malformed")
    assert re.search("00:01:00 UTC to .*00:03:00 UTC\nIt uploaded a record that cannot be read", faults)
    desk.confirm("#unflag", "new disk")
    browser.shows("#pole", "Cleared")

    browser.click("nav [href='#audit']")
    for words, actions in {
        "elm street": ["unflag"],
        "detection": ["revoke"],
        "INIT": ["init"],
        "disk operator": ["unflag"],
        "tbl": ["revoked"],
    }.items():
        desk.type("#words", words)
        browser.until(
            lambda want=actions: re.findall(r"UTC\t.*?\t(\w+)", browser.text("#view-audit")) == want
        )
    browser.click("#view-audit [href^='#cases/']")
    assert "Colfax" in browser.shows("#view-cases", "Showing one case")


def test_the_gravest_rsu_lies_on_top_of_the_map_and_heads_the_table(desk):
    world, browser = desk.world, desk.browser
    Rsu(world, CHICAGO, "Z dead").report_health(problems={"radio": "there is no such interface"})
    for name in "AB":
        Rsu(world, CHICAGO, f"{name} unheard"), Rsu(world, CHICAGO, f"{name} well").report_health()
    world.settle()
    desk.open("rsus")
    assert browser.shows(ROWS, "B well").split()[:4] == ["Z", "dead", "unhealthy", "radio"]
    assert browser.text("#count-rsus") == "3"
    browser.click("#map")
    assert "there is no such interface" in browser.shows("#pole", "Z dead")


@pytest.mark.parametrize("width", [390, 1024])
def test_nothing_is_cut_off(desk, width):
    world, browser = desk.world, desk.browser
    rsu, far, van, clone = Rsu(world, name=LONG_NAME), Rsu(world, DENVER), Vehicle(world), Vehicle(world)
    rsu.report_health(release="0.2.0-" + "r" * 26, problems={"w" * 99: "W" * 999, "blanks": "it is short"})
    rsu.upload(clone.spend(rsu), *[b"rubbish"] * 200)
    far.upload(clone.spend(far))
    rsu.upload_report(Vehicle(world).report(rsu, van.sign(rsu, van.spend(rsu), b"W" * 300), "W" * 100))
    world.settle()
    [report] = world.backend.run("reports", "list")["reports"]
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        desk.open("rsus")
        for view, text in (
            (f"rsus/{rsu.number}", "it is short"),
            ("cases", "km in 0 s"),
            ("audit", "clone detection"),
            (f"reports/{report['id']}", "Redemption"),
        ):
            browser.execute_script("location.hash = arguments[0]", view)
            browser.shows("main", text)
            assert browser.execute_script(CUT_OFF) == [], view
        desk.type("#reason", "it lied")
        browser.click("#accept")
        assert browser.execute_script(CUT_OFF) == []
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_refresh_of_2000_rsus_sends_only_what_has_changed(desk):
    world, core = desk.world, desk.world.backend.core
    add_rsus(core.database, world.ca.core.reload_keys(), 2000, world.now)
    desk.open("rsus")
    desk.browser.shows("#view-rsus .pager", "2,000 RSUs")
    with core.database.write() as connection:
        connection.execute(rsus.update().where(rsus.c.number <= 33).values(last_contact=int(world.now) - 900))
    desk.refresh()
    desk.browser.shows("#filters", "silent 33")
    assert desk.browser.text("#view-rsus .pager").startswith("2,000 RSUs")
    assert max(desk.sizes[1:]) < 1000


def test_a_pole_is_retired_and_replaced(desk, well):
    world, browser = desk.world, desk.browser
    Rsu(world, EVANSTON, "Oak Street")
    browser.click(f"{ROWS} tr")
    browser.shows("#pole", "tvss-ca replace --reason WHY -- 'Elm Street'")
    desk.confirm("#retire", "lightning")
    browser.shows("#pole", "at this backend")
    desk.confirm("#reinstate", "it was only the fuse")
    browser.shows(ROWS, "online")

    new = well.replacement()
    world.settle()
    desk.refresh()
    assert "by the CA" in browser.shows("#pole", "Replaced by")
    assert not browser.find_element("id", "reinstate").is_displayed()
    assert re.findall("Street\t(.*?)\t", browser.text(ROWS)) == ["never called", "never called", "retired"]
    browser.click(f"#pole [href='#rsus/{new.number}']")
    assert "never called" in browser.shows("#pole", f"RSU {well.number}")
