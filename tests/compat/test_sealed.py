"""Sealed records and blanks, beside a release that knows of neither."""

import pytest

from support import fleets
from support.daemons import heard
from support.fleets import blacklists, drops, new_fleet, open_reports, pseudonym, purchases, uploaded, verdict
from support.releases import Limit
from tvss.pki.certificates import FIRST_BLANK_NUMBER
from tvss_lab.harness.fleet import CHICAGO, DENVER

pytestmark = pytest.mark.compat(only_with=Limit.NO_SEALING)


def has_a_blank(van):
    return pseudonym(van)["issuer"] >= FIRST_BLANK_NUMBER


def problem(rsu, subject, words):
    rsu.wait_until(f"the problem {subject}", lambda status: words in status["problems"].get(subject, ""))


def restart(fleet, rsu):
    """To cut its back-off short."""
    rsu.stop()
    fleet.start(rsu)


def test_old_boxes_buy_verify_and_report_beside_an_rsu_with_blanks(pythons, tmp_path):
    with new_fleet(tmp_path) as fleet:
        [rsu] = fleet.add_rsus({"rsu": CHICAGO}, records="blanks", beacon_interval=100)
        [stolen], [new] = fleets.rsus(fleet, stolen=DENVER), fleets.vehicles(fleet, new=CHICAGO)
        fleet.python = pythons["old"]
        [old_rsu], [old] = fleets.rsus(fleet, old_rsu=CHICAGO), fleets.vehicles(fleet, old=CHICAGO)
        fleet.start(rsu, new, old)
        assert (has_a_blank(new), has_a_blank(old)) == (True, False)
        uploaded(rsu)
        assert (len(purchases(fleet, old, new)), fleets.redemptions(fleet)) == (6, [])
        fleet.start(old_rsu)
        assert heard(new, old, b"brake").pseudonym == pseudonym(new)["id"]
        assert verdict(new, old_rsu) == verdict(old, new) == "accepted"

        fleet.ca.run("revoke", "rsu", stolen.config.stem, "--reason", "taken from its pole")
        drops(old, "unknown_version")  # the notice, which harms nothing
        fleet.leave(rsu)  # so that each report goes through the old RSU
        for reporter, accused in ((old, new), (new, old)):
            reporter.client.report(accused.client.sign(b"ice ahead"), "the road is dry")
        reports = [report["id"] for report in open_reports(fleet, 2)]
        fleet.backend.run("reports", "accept", *reports, "--reason", "no ice", "--wait", "60s")
        blacklists(old_rsu, 2)
        old.wait_until("the list", lambda status: status["pcrl"]["entries"] >= 6)
        assert (verdict(new, old), fleets.revoked(fleet)) == ("pc_revoked", {"old", "new"})


def test_an_rsu_keeps_its_records_until_each_server_is_upgraded_and_they_then_match_old_ones(
    pythons, tmp_path
):
    fleet = new_fleet(tmp_path)
    fleet.python = fleet.ca.python = fleet.backend.python = pythons["old"]
    with fleet:
        [old_rsu] = fleets.rsus(fleet, old_rsu=CHICAGO)
        fleet.python = pythons["new"]
        [rsu] = fleet.add_rsus({"rsu": DENVER}, records="blanks", beacon_interval=100)
        van, late = fleets.vehicles(fleet, van=CHICAGO, late=DENVER)
        fleet.load_tokens(van)
        clone = fleet.copy(van, "clone", DENVER)
        fleet.start(old_rsu, rsu, van, clone)
        assert not any(map(has_a_blank, (van, clone)))
        uploaded(old_rsu)
        problem(rsu, "upload", "takes no sealed records")
        assert {r.rsu.number for r in fleets.redemptions(fleet)} == {old_rsu.client.status()["rsu"]}

        for server, complaint in (
            (fleet.backend, "the CA is of an earlier release"),
            (fleet.ca, "tvss-ca configure --blanks"),
        ):
            server.stop()
            server.python = pythons["new"]
            server.start()
            restart(fleet, rsu)
            problem(rsu, "blanks", complaint)
        blacklists(old_rsu, 1)
        assert fleets.revoked(fleet) == {"van"}

        fleet.ca.run("configure", "--blanks", 1000)
        restart(fleet, rsu)
        fleet.start(late)
        assert has_a_blank(late)
