"""What a release stored, as its own processes left it, under today's."""

import subprocess

import pytest

from support import fleets
from support.daemons import calm_window
from support.fleets import blacklists, lists, new_fleet, open_reports, pseudonym, uploaded, verdict
from tvss_lab.harness.boxes import Box, wait_for
from tvss_lab.harness.fleet import CHICAGO

pytestmark = pytest.mark.compat

ENTRIES = 4096


@pytest.fixture
def old_fleet(pythons, database_option, tmp_path):
    fleet = new_fleet(tmp_path, *database_option(), backend_options=database_option())
    fleet.python = fleet.ca.python = fleet.backend.python = pythons["old"]
    with fleet:
        yield fleet


def test_a_whole_fleet_is_upgraded_in_place_and_loses_nothing(old_fleet, pythons):
    fleet = old_fleet
    [rsu] = fleets.rsus(fleet, rsu=CHICAGO)
    witness, liar, accused, late = vans = fleets.vehicles(
        fleet, **dict.fromkeys(("witness", "liar", "accused", "late"), CHICAGO)
    )
    fleet.load_tokens(late)
    fleet.start(rsu, witness, liar, accused)
    ids = {van: pseudonym(van)["id"] for van in (witness, liar, accused)}
    uploaded(rsu)
    fleet.backend.run("revoke", ids[liar], "--reason", "it lied", "--wait", "60s")
    blacklists(rsu, 1), lists(witness, 3)
    witness.client.report(accused.client.sign(b"ice ahead"), "with the operator")
    [waiting] = open_reports(fleet, 1)
    code = fleet.ca.run("invite", "vehicle", "witness", "--again", "--reason", "sold")["code"]
    # Work in hand: redemptions in the RSU's spool, and a report in the vehicle.
    fleet.backend.stop()
    fleet.start(late)
    ids[late] = pseudonym(late)["id"]
    fleet.leave(witness)
    witness.client.report(late.client.sign(b"fog ahead"), "in the vehicle")
    before = {box: box.client.status() for box in (rsu, *vans)}
    for part in (*before, fleet.ca):
        part.stop()

    for part in (*before, fleet.ca, fleet.backend):
        part.python = pythons["new"]
    fleet.start(*before, in_range=False)
    for van in vans:
        status = van.client.status()
        for field in ("tokens", "pseudonyms_ahead", "reports_queued"):
            assert status[field] == before[van][field]
        assert (status["pseudonym"]["id"], status["problems"].get("storage")) == (ids[van], None)
    assert rsu.client.status()["tbl"]["entries"] == 1
    assert verdict(liar, witness) == verdict(liar, rsu) == "pc_revoked"
    assert verdict(accused, witness) == "accepted"

    fleet.ca.start(), fleet.backend.start(), fleet.arrive(rsu), fleet.arrive(witness)
    assert {report["pc"] for report in open_reports(fleet, 2)} == {ids[accused], ids[late]}
    uploaded(rsu)
    fleet.backend.run("reports", "accept", waiting["id"], "--reason", "no ice", "--wait", "60s")
    fleet.backend.run("revoke", ids[late], "--reason", "no fog", "--wait", "60s")
    blacklists(rsu, 3)
    # Not by the count of entries, which has a PC once for the stored list and once for the new.
    wait_for("the list", lambda: {verdict(van, witness) for van in (liar, accused, late)} == {"pc_revoked"})
    assert fleets.revoked(fleet) == {"liar", "accused", "late"}
    witness.stop()
    fleet.tvss(witness, "enrol", "online", *fleet.at_ca, "--code", code)
    fleet.start(witness)
    assert pseudonym(witness)["id"] != ids[witness]


def test_servers_restored_from_a_releases_backups_serve_its_boxes(old_fleet, pythons, database_option):
    fleet = old_fleet
    [rsu], (van, thief) = fleets.rsus(fleet, rsu=CHICAGO), fleets.vehicles(fleet, van=CHICAGO, thief=CHICAGO)
    fleet.load_tokens(thief)
    fleet.ca.run("revoke", "vehicle", "thief", "--reason", "stolen")
    for server in (fleet.backend, fleet.ca):
        backup = server.run("backup", fleet.directory / f"{server.program}-backup")["backup"]
        server.stop()
        server.python, server.directory = pythons["new"], fleet.directory / f"{server.program}-restored"
        server.run("restore", backup, *database_option())
    fleet.ca.start(), fleet.backend.start(), fleet.start(rsu, van)
    assert pseudonym(van)["issuer"] == rsu.client.status()["rsu"]
    blacklists(rsu, 1)
    assert fleets.revoked(fleet) == {"thief"}


@pytest.mark.parametrize(("rsu_age", "obu_age"), [("old", "new"), ("new", "old"), ("new", "new")])
def test_a_stored_list_of_many_pieces_reaches_a_vehicle(pythons, tmp_path, rsu_age, obu_age):
    sizes = ["--window", str(calm_window(3600)), "--tokens", "8", "--pcrl-entries", str(ENTRIES)]
    subprocess.run([*pythons["old"], "-m", "tvss_lab", "provision", tmp_path, *sizes], check=True)
    link = f"local:{tmp_path / 'air'}"
    with Box("rsu", tmp_path / "rsu0.conf", link) as rsu, Box("obu", tmp_path / "obu0.conf", link) as obu:
        rsu.python, obu.python = pythons[rsu_age], pythons[obu_age]
        rsu.start(), obu.start()
        lists(obu, ENTRIES)
        assert pseudonym(obu)["issuer"] == rsu.client.status()["rsu"]
