"""A pole from the desk, with every party a real process."""

from support.fleets import EVANSTON, pseudonym, rsus, vehicles, verdict
from tvss import __version__
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import CHICAGO


def test_a_retired_pole_goes_off_the_air_its_pcs_stay_good_and_a_problem_reaches_the_desk(fleet):
    def row(name, holds):
        def found():
            return [row for row in fleet.backend.run("rsus", name)["rsus"] if holds(row)]

        return wait_for(f"the state of {name}", found, pause=0.3)[0]

    elm, oak = rsus(fleet, elm=CHICAGO, oak=EVANSTON)
    [van] = vehicles(fleet, van=CHICAGO)
    row("elm", lambda row: row["conditions"] == ["never_called"])
    fleet.start(elm, oak, van)
    pseudonym(van)
    assert row("oak", lambda row: row["conditions"] == ["online"])["release"] == __version__

    fleet.ca.run("retire", "elm", "--reason", "lightning")
    elm.wait_until(
        "its silence", lambda status: status["silenced_by"] and "certificate" in status["problems"]
    )
    retired = row("elm", lambda row: "certificate" in row["problems"] and row["last_pc"])
    assert (retired["conditions"], "retired" in retired["problems"]["certificate"]) == (["retired"], True)
    assert (verdict(van, oak), oak.client.status()["pcrl"]["revoked_rsus"]) == ("accepted", 0)
