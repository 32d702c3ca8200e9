"""What the operator sees of another road operator."""

from support.roaming import two_operators
from support.servers import Vehicle


def test_a_report_on_another_operators_pc_says_so_and_its_case_names_that_backend(desk):
    (north, south), browser = two_operators(desk.world), desk.browser
    south.run("configure", "--referrals", 0)
    report = north.report(south.message_of(Vehicle(desk.world)))
    desk.open(f"reports/{report}")
    browser.shows("#evidence", "refers it to the backend that has that RSU")
    north.run("reports", "accept", report, "--reason", "it lied", "--wait", 0)
    desk.world.settle()
    browser.click("nav [href='#cases']")
    assert "south holds it for its own operator" in browser.shows("#view-cases", "referred to south")


def test_a_referral_that_is_held_shows_who_sent_it_and_why_and_can_be_accepted(desk):
    (north, south), browser, van = two_operators(desk.world), desk.browser, Vehicle(desk.world)
    north.run("configure", "--referrals", 0)
    south.accept(north.message_of(van))
    desk.world.settle()
    desk.open(f"reports/{north.reports()[0]['id']}")
    shown = browser.shows("#evidence", "seen on camera")
    assert ("south" in shown, "brake!" in shown) == (True, True)
    desk.type("#reason", "we saw it too")
    desk.confirm("#accept", "we saw it too")
    browser.shows("#outcome", "1 report accepted")
    desk.world.settle()
    assert (desk.world.revoked_names(), south.cases()) == ({van.name}, [("revoked", "revoked")])
