"""A release's boxes and servers ("old") at work with today's ("new").

Each pair of servers has an old and a new RSU, far apart, with an old and a new vehicle at each.
"""

import time
from itertools import product
from types import SimpleNamespace

import pytest

from support import fleets
from support.daemons import heard
from support.fleets import EVANSTON, blacklists, lists, new_fleet, open_reports, pseudonym, uploaded, verdict
from support.servers import Rsu
from tvss import __version__
from tvss.wire.backhaul import RECORDS
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import CHICAGO

pytestmark = pytest.mark.compat

AGES = ("old", "new")
PAIRS = list(product(AGES, AGES))
PLACES = {"old": CHICAGO, "new": EVANSTON}


@pytest.fixture(scope="module", params=PAIRS, ids="{0[0]} CA, {0[1]} backend".format)
def road(request, pythons, tmp_path_factory):
    """`vans[a, b]` is a vehicle of age `a` at the RSU of age `b`. All its tokens came over the air."""
    fleet, rsus, vans = new_fleet(tmp_path_factory.mktemp("road")), {}, {}
    fleet.ca.python, fleet.backend.python = (pythons[age] for age in request.param)
    with fleet:
        for age in AGES:
            fleet.python = pythons[age]
            [rsus[age]] = fleets.rsus(fleet, **{age: PLACES[age]})
            added = fleets.vehicles(fleet, **{f"{age}-at-{at}": PLACES[at] for at in AGES})
            vans.update(zip(product([age], AGES), added))
        fleet.start(*rsus.values(), *vans.values())
        for van in vans.values():
            pseudonym(van)
        yield SimpleNamespace(fleet=fleet, rsus=rsus, vans=vans)


def test_each_vehicle_gets_tokens_and_pcs_through_each_rsu_and_the_backend_takes_the_records(road):
    for (_, at), van in road.vans.items():
        assert pseudonym(van)["issuer"] == road.rsus[at].client.status()["rsu"]
    uploaded(*road.rsus.values())
    spent = {redemption.claim.pc_id.hex() for redemption in fleets.redemptions(road.fleet)}
    assert {pseudonym(van)["id"] for van in road.vans.values()} <= spent
    assert [rsu["faults"] for rsu in road.fleet.backend.run("rsus")["rsus"] if rsu["faults"]] == []


def test_a_backend_shows_what_it_can_of_rsus_of_both_ages(road, request):
    ca, backend = request.node.callspec.params["road"]

    def shown():
        rows = {row["number"]: row for row in road.fleet.backend.run("rsus")["rsus"]}
        old, new = (rows.get(road.rsus[age].client.status()["rsu"], {}) for age in AGES)
        return [
            bool(old.get("last_contact")),
            bool(new.get("last_contact")),
            old.get("conditions"),
            new.get("release"),
            new.get("name"),
        ]

    old_conditions, release = (["outdated", "online"], __version__) if backend == "new" else (None, None)
    expected = [True, True, old_conditions, release, "new" if ca == backend == "new" else None]
    wait_for(f"{expected}", lambda: shown() == expected, pause=0.5)
    servers = SimpleNamespace(ca=road.fleet.ca, backend=road.fleet.backend, now=time.time())
    assert Rsu(servers).call(RECORDS, {"records": [], "health": {"problems": {"radio": "gone"}}}) == {}


def test_a_plain_send_is_heard_by_vehicles_and_rsus_of_both_ages(road):
    for (age, at), van in road.vans.items():
        for listener in (road.rsus[at], road.vans["new" if age == "old" else "old", at]):
            message = heard(van, listener, b"braking: " + van.name.encode())
            assert message.pseudonym == pseudonym(van)["id"]
    for signer, verifier in product(road.vans.values(), [*road.vans.values(), *road.rsus.values()]):
        assert verdict(signer, verifier) == "accepted"


def test_a_report_from_each_revokes_and_every_box_gets_its_list(road):
    fleet = road.fleet
    [liar] = fleets.vehicles(fleet, liar=CHICAGO)
    fleet.start(liar)
    pseudonym(liar)
    for van in road.vans.values():
        van.client.report(liar.client.sign(b"ice ahead of " + van.name.encode()), "the road is dry")
    reports = [report["id"] for report in open_reports(fleet, len(road.vans))]
    fleet.backend.run("reports", "accept", reports[0], "--reason", "no ice", "--wait", "60s")
    for rsu in road.rsus.values():
        blacklists(rsu, 1)
    for box in (*road.rsus.values(), *road.vans.values()):
        lists(box, 3)
        assert verdict(liar, box) == "pc_revoked"
    assert fleets.revoked(fleet) == {"liar"}

    fleets.rsus(fleet, stolen=CHICAGO)
    fleet.ca.run("revoke", "rsu", "stolen", "--reason", "taken from its pole")
    for box in (*road.rsus.values(), *road.vans.values()):
        box.wait_until("the stolen RSU", lambda status: status["pcrl"]["revoked_rsus"] == 1)
    liar.stop()


@pytest.mark.parametrize("age", AGES)
def test_a_vehicle_gets_tokens_at_the_depot(road, pythons, age):
    road.fleet.python = pythons[age]
    [van] = fleets.vehicles(road.fleet, **{f"{age}-parked": CHICAGO})
    road.fleet.load_tokens(van)
    assert van.start().client.status()["tokens"] == fleets.STOCK
    van.stop()


def test_a_new_daemons_status_has_every_field_of_an_old_ones(road):
    def fields(document):
        nested = {name: value for name, value in document.items() if isinstance(value, dict)}
        counters = ("drops", "problems")
        return {*document, *((name, key) for name in nested if name not in counters for key in nested[name])}

    for old, new in (road.rsus.values(), (road.vans["old", "new"], road.vans["new", "new"])):
        assert fields(old.client.status()) - fields(new.client.status()) == set()
