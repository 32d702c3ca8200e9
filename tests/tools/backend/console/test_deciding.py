"""A revocation cannot be undone, so the page must decide just what it has shown."""

import pytest

from support.servers import Rsu, Vehicle
from support.v2x import j2735, pack
from tvss.pki.message import typed
from tvss.pki.report import report_payload, sign_rsu_report
from tvss_backend import decisions


@pytest.fixture
def accuse(world):
    """Reports a vehicle's one PC for a message that holds its name, and returns the report's id."""
    rsu, known, spent = Rsu(world), set(), {}

    def accuse(van):
        rsu.upload(spent.setdefault(van, van.spend(rsu)))
        rsu.upload_report(Vehicle(world).report(rsu, van.sign(rsu, spent[van], f"I am {van.name}".encode())))
        [id] = {row["id"] for row in world.backend.run("reports", "list")["reports"]} - known
        known.add(id)
        return id

    return accuse


def pick(desk, id):
    desk.browser.click(f"[data-id='{id}'] code")
    desk.browser.shows("#evidence", "I am")
    desk.type("#reason", "it lied")


def revoked(world):
    world.settle()
    return world.revoked_names()


def test_the_evidence_shown_is_that_of_the_reports_to_be_decided_and_the_dialog_names_them(desk, accuse):
    world, browser = desk.world, desk.browser
    a, b = accuse(Vehicle(world, "Ann")), accuse(Vehicle(world, "Ben"))
    desk.open("reports")
    pick(desk, a)
    browser.click(f"[data-id='{b}'] input")
    assert "I am Ann" in browser.shows("#evidence", "I am Ben")
    browser.click(f"[data-id='{b}'] input")
    assert "Ben" not in browser.shows("#evidence", "I am Ann")
    browser.click("#accept")
    question = browser.shows("#confirm", a)
    assert "I am Ann" in question
    assert world.backend.run("reports", "show", a)["pc"] in question
    assert b not in question
    browser.click("#cancel")
    assert revoked(world) == set()
    desk.confirm("#accept", "it lied")
    browser.shows("#outcome", "1 report accepted")
    assert revoked(world) == {"Ann"}


def test_a_colleagues_dismissal_is_a_conflict_until_the_report_is_reopened(desk, accuse):
    world, browser, id = desk.world, desk.browser, accuse(Vehicle(desk.world, "Ann"))
    desk.open("reports")
    pick(desk, id)
    browser.click("#accept")
    decisions.dismiss(world.backend.core, [id], "operator cy", "it did brake")
    browser.click("#yes")
    browser.shows("#outcome", "dismissed by operator cy (it did brake)")
    browser.shows("#evidence", "This report was dismissed by operator cy")
    assert (revoked(world), desk.is_enabled("#accept")) == (set(), False)
    browser.click("#reopen")
    browser.shows("#outcome", "reopened")
    pick(desk, id)
    desk.confirm("#accept", "the camera shows otherwise")
    browser.shows("#outcome", "accepted")
    assert revoked(world) == {"Ann"}


def test_no_report_can_be_accepted_while_its_evidence_has_not_loaded(desk, accuse):
    browser, a, b = desk.browser, accuse(Vehicle(desk.world)), accuse(Vehicle(desk.world))
    desk.open("reports")
    pick(desk, a)
    assert desk.is_enabled("#accept")
    desk.lose_calls.add("evidence")
    browser.click(f"[data-id='{b}'] input")
    assert not desk.is_enabled("#accept")
    browser.shows("#evidence", "did not load")
    assert not desk.is_enabled("#accept")
    desk.lose_calls.clear()
    desk.refresh()
    browser.until(lambda: desk.is_enabled("#accept"))


def test_each_report_on_one_pc_is_in_the_audit_log_with_a_link_to_the_case(desk, accuse):
    world, browser, van = desk.world, desk.browser, Vehicle(desk.world)
    first, second, unticked = ids = [accuse(van) for _ in range(3)]
    desk.open("reports")
    pick(desk, first)
    browser.click(f"[data-id='{second}'] input")
    browser.until(lambda: desk.is_enabled("#accept"))
    desk.confirm("#accept", "ghost braking")
    browser.shows("#outcome", "2 reports accepted")
    [case] = world.backend.run("cases")["cases"]
    browser.click("nav [href='#audit']")
    browser.shows("#view-audit tbody", f"closed with report {first}")
    rows = [row for row in browser.text("#view-audit tbody").splitlines() if "\taccept\t" in row]
    assert [sum(f"report {id}, case {case['id']}\tghost braking" in row for row in rows) for id in ids] == [
        1
    ] * 3
    browser.click(f"#view-audit [href='#reports/{unticked}']")
    browser.shows("#evidence", "This report was accepted by operator")
    browser.click("#evidence [href^='#cases/']")
    assert case["id"] in browser.shows("#view-cases", "misbehaviour")


def test_the_page_finds_out_what_became_of_a_decision_that_got_no_answer(desk, accuse):
    world, browser, id = desk.world, desk.browser, accuse(Vehicle(desk.world, "Ann"))
    desk.open("reports")
    pick(desk, id)
    desk.lose_calls.add("decide")
    desk.confirm("#accept", "it lied")
    browser.shows("#outcome", "nothing has been decided so far")
    assert revoked(world) == set()

    browser.click("#accept")
    desk.lose_calls, desk.lose_answers = {"evidence"}, {"decide"}
    browser.click("#yes")
    browser.shows("#outcome", "may have gone through")
    desk.lose_calls.clear()
    desk.refresh()
    browser.shows("#outcome", f"Report {id} is accepted by operator")
    assert revoked(world) == {"Ann"}


def test_clearing_a_flag_clears_only_the_faults_that_were_shown(desk):
    world, browser, rsu = desk.world, desk.browser, Rsu(desk.world)
    rsu.upload(b"rubbish")
    desk.open(f"rsus/{rsu.number}")
    browser.shows("#pole", "1 \u00d7 malformed")
    rsu.upload(*[b"rubbish"] * 2)
    desk.refresh()
    browser.shows("#pole", "3 \u00d7 malformed")
    browser.click("#unflag")
    rsu.upload(*[b"rubbish"] * 40)
    desk.refresh()
    browser.shows("#pole", "43 \u00d7 malformed")
    assert "Clear 3 faults" in browser.text("#confirm")
    desk.lose_answers.add("unflag")
    desk.type("#confirm input", "new disk")
    browser.click("#yes")
    assert "40 \u00d7 malformed" in browser.shows("#pole", "the page has looked. Cleared the 3 faults shown")
    assert world.backend.run("rsus")["rsus"][0]["faults"] == 40


def test_an_rsus_report_of_a_bsm_under_a_blank_shows_position_speed_and_heading(desk):
    world = desk.world
    rsu, van = Rsu(world, name="Elm Street", records="blanks"), Vehicle(world)
    place = (418_800_000 + 900_000_000, 31), (-876_300_000 + 1_799_999_999, 32)
    core = (0, 3), (5, 7), (1, 32), (0, 16), *place, (0, 51), (1250, 13), (28_800, 15), (0, 93)
    evidence = van.sign(rsu, van.spend(rsu), typed(0x20, j2735(20, pack(*core))))
    payload = report_payload(evidence, "in a car park")
    rsu.upload_report(sign_rsu_report(rsu.key, rsu.certificate, rsu.window, payload, world.now))
    world.settle()
    desk.open("reports")
    desk.browser.click("[data-id] code")
    shown = " ".join(desk.browser.shows("#evidence", "a BSM").split())
    assert "Position 41.880000, -87.630000 Speed 25.0 m/s, or 90 km/h Heading unavailable" in shown
    assert "Issuer hidden by a blank Redemption sealed" in shown
    assert shown.endswith("UTC RSU Elm Street")
