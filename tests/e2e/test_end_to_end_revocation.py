"""Revoke, from the radio to the CA and back, with every party a real process."""

import pytest

from support.fleets import (
    EVANSTON,
    MIAMI,
    blacklists,
    drops,
    identity,
    lists,
    open_reports,
    pseudonym,
    redemptions,
    revoked,
    rsus,
    uploaded,
    vehicles,
    verdict,
)
from tvss.config.file import dump_settings, load_settings
from tvss.config.settings import RsuSettings
from tvss.errors import TvssError
from tvss_lab.harness.fleet import CHICAGO, DENVER, state_of


def test_a_clone_is_listed_nearby_and_refused_by_every_rsu_and_the_ca(fleet):
    *nearby, distant = every = rsus(fleet, chicago=CHICAGO, evanston=EVANSTON, denver=DENVER, miami=MIAMI)
    van, bystander = vehicles(fleet, van=CHICAGO, bystander=CHICAGO)
    tokenless = fleet.copy(van, "tokenless", MIAMI)
    fleet.load_tokens(van)
    clone = fleet.copy(van, "clone", DENVER)
    latecomers = [fleet.copy(van, f"copy{n}", fleet.places[rsu]) for n, rsu in enumerate(every)]
    fleet.start(*every, van, bystander)
    pseudonym(van), pseudonym(bystander), uploaded(*every)
    assert verdict(van, bystander) == "accepted"

    fleet.start(clone)
    for rsu in every:
        blacklists(rsu, 1)
    for box in (*nearby[:2], bystander):
        lists(box, 3)
    clone.wait_until("its PC on Denver's list", lambda s: s["pseudonym"] and s["pseudonym"]["revoked"])
    assert verdict(van, bystander) == verdict(clone, nearby[2]) == "pc_revoked"
    assert verdict(bystander, van) == "accepted"

    fleet.start(*latecomers, tokenless)
    for copy in latecomers:
        drops(copy, "token_blacklisted")
        assert copy.client.status()["pseudonym"] is None
    assert distant.client.status()["pcrl"]["entries"] == distant.client.status()["issued"] == 0
    status = tokenless.wait_until("the CA's word", lambda status: status["tokens_refused"])
    assert (status["tokens_refused"], status["tokens"]) == ("ec_blacklisted", 0)
    with pytest.raises(TvssError, match="ec_blacklisted"):
        fleet.load_tokens(van)
    assert revoked(fleet) == {"van"}


def test_a_report_revokes_nobody_until_the_operator_accepts_it(fleet):
    [rsu] = rsus(fleet, rsu=CHICAGO)
    witness, liar, slandered = vans = vehicles(fleet, witness=CHICAGO, liar=CHICAGO, slandered=CHICAGO)
    fleet.start(rsu, *vans)
    ids = {van: pseudonym(van)["id"] for van in vans}
    fleet.leave(witness)
    for van in (liar, slandered):
        evidence = fleet.tvss(van, "sign", stdin=b"ice ahead")
        fleet.tvss(witness, "report", "--note", "the road is dry", stdin=evidence)
    witness.stop()
    fleet.start(witness)
    reports = {report["pc"]: report["id"] for report in open_reports(fleet, 2)}
    shown = fleet.backend.run("reports", "show", reports[ids[liar]])
    assert (shown["evidence"]["text"], shown["note"]) == ("ice ahead", "the road is dry")
    assert (shown["redemption"], shown["reporter"]["pc"]) == ("found", ids[witness])
    assert verdict(liar, witness) == "accepted"

    fleet.backend.run("reports", "dismiss", reports[ids[slandered]], "--reason", "there was ice")
    fleet.backend.run("reports", "accept", reports[ids[liar]], "--reason", "there was none", "--wait", "60s")
    lists(witness, 3), blacklists(rsu, 1)
    assert (verdict(liar, witness), verdict(slandered, witness)) == ("pc_revoked", "accepted")
    assert revoked(fleet) == {"liar"}


def test_a_new_owner_starts_afresh_and_the_old_owners_copy_is_dead(fleet):
    [rsu] = rsus(fleet, rsu=CHICAGO)
    [van] = vehicles(fleet, van=CHICAGO)
    fleet.start(rsu, van)
    before = pseudonym(van)
    van.stop()
    old = fleet.copy(van, "old", CHICAGO)
    code = fleet.ca.run("invite", "vehicle", "van", "--again", "--reason", "sold")["code"]
    fleet.tvss(van, "enrol", "online", *fleet.at_ca, "--code", code)
    fleet.start(van, old)

    assert pseudonym(van)["id"] != before["id"]
    blacklists(rsu, 1), lists(van, 3), uploaded(rsu)
    assert (verdict(old, van), verdict(van, rsu)) == ("pc_revoked", "accepted")
    old.client.prefetch(4)
    drops(old, "token_blacklisted")
    assert len({redemption.claim.token.id for redemption in redemptions(fleet)}) == 6
    assert revoked(fleet) == set()


def test_a_stolen_rsu_is_refused_with_its_pcs_and_its_customers_get_others(fleet):
    stolen, sound = rsus(fleet, stolen=CHICAGO, sound=CHICAGO)
    customer, witness = vehicles(fleet, customer=CHICAGO, witness=CHICAGO)
    fleet.start(stolen, customer)
    before = pseudonym(customer)
    assert before["issuer"] == identity(stolen).certificate.number
    fleet.leave(customer), fleet.leave(stolen), uploaded(stolen)
    fleet.start(sound, witness)
    pseudonym(witness)
    assert verdict(customer, witness) == "accepted"

    fleet.ca.run("revoke", "rsu", "stolen", "--reason", "taken from its pole")
    witness.wait_until("the list", lambda status: status["pcrl"]["revoked_rsus"])
    stolen.wait_until("the backend's no", lambda status: "revoked" in status["problems"].get("backend", ""))
    stolen.wait_until("its silence", lambda status: status["silenced_by"] == "rsu_revoked")
    # The thief has it forget that, and call the backend no more.
    stolen.stop()
    (state_of(stolen) / "revoked").unlink()
    stolen.config.write_text(dump_settings(load_settings(str(stolen.config))._replace(rsu=RsuSettings())))
    stolen.start(), fleet.arrive(stolen)
    drops(witness, "rsu_revoked")
    assert verdict(customer, witness) == "rsu_revoked"

    fleet.arrive(customer)
    customer.wait_until(
        "another PC", lambda s: s["pseudonym"] and s["pseudonym"]["issuer"] != before["issuer"]
    )
    uploaded(sound)
    assert verdict(customer, witness) == "accepted"
    assert fleet.backend.run("cases")["cases"] == []
