"""A fleet's everyday life, with every party a real process: depots, renewal, blackouts and new CA keys."""

import json

from support.fleets import (
    EVANSTON,
    STOCK,
    identity,
    new_fleet,
    pseudonym,
    revoked,
    rsus,
    uploaded,
    vehicles,
    verdict,
)
from tvss_lab.harness.boxes import Box, wait_for
from tvss_lab.harness.fleet import CHICAGO, state_of


def test_a_vehicle_set_up_by_files_prefetches_up_to_the_rsus_cap(fleet, tmp_path):
    [rsu] = fleet.add_rsus({"rsu": CHICAGO}, max_look_ahead=6)
    config = tmp_path / "van.conf"
    config.write_text(
        "config main\n option role obu\n option state_dir van\n option control_socket van.sock\n"
        "config position\n option latitude 41.88\n option longitude -87.63\n"
        f"config obu\n option token_stock {STOCK}\n"
    )
    with Box("obu", config, fleet.links.interface("van")) as van:
        fleet.places[van] = CHICAGO
        credential = fleet.ca.run("sign", "van", "-", stdin=fleet.tvss(van, "enrol", "request").decode())
        fleet.tvss(van, "enrol", "install", "-", stdin=credential["credential"].encode())
        grant = fleet.ca.run("tokens", "-", stdin=fleet.tvss(van, "tokens", "request").decode())
        fleet.tvss(van, "tokens", "install", "-", stdin=grant["grant"].encode())
        fleet.ca.stop()
        fleet.start(rsu, van)
        pseudonym(van)
        assert json.loads(fleet.tvss(van, "status", "--json"))["pseudonyms_ahead"] == 2

        assert b"holding PCs for 6 windows ahead" in fleet.tvss(van, "prefetch", "--wait", 60)
        van.stop()
        fleet.start(van, in_range=False)
        assert van.client.status()["pseudonyms_ahead"] == 6
        assert rsu.client.status()["issued"] == 7


def test_an_rsu_renews_its_own_certificate_and_keeps_it(tmp_path):
    with new_fleet(tmp_path, "--rsu-validity", "6s") as fleet:
        [rsu] = rsus(fleet, rsu=CHICAGO)
        first = identity(rsu).certificate
        fleet.start(rsu)
        rsu.wait_until("a renewal", lambda status: status["certificate_expires"] > first.not_after)
        # No PC outlives its issuer's certificate, so the van's will show that the RSU has renewed again.
        fleet.ca.run("configure", "--rsu-validity", "1d")
        [van] = vehicles(fleet, van=CHICAGO)
        fleet.start(van)
        assert pseudonym(van)["issuer"] == first.number
        wait_for("it to be stored", lambda: identity(rsu).certificate.not_after > first.not_before + 80_000)
        rsu.stop(kill=True), fleet.backend.stop()
        fleet.start(rsu)
        assert rsu.client.status()["ready"]
        assert (identity(rsu).certificate.public, identity(rsu).certificate.position) == (
            first.public,
            first.position,
        )


def renewed(rsu, generation):
    wait_for("a certificate from the new key", lambda: identity(rsu).certificate.generation == generation)


def test_a_rollover_strands_neither_a_parked_vehicle_nor_an_offline_rsu(fleet):
    online, offline = rsus(fleet, online=CHICAGO, offline=EVANSTON)
    [parked] = vehicles(fleet, parked=CHICAGO)
    fleet.load_tokens(parked)
    fleet.start(online, offline)
    wait_for("its first lists on disk", lambda: (state_of(offline) / "last-sync").exists())
    offline.stop()
    fleet.ca.run("rollover")
    renewed(online, 1)
    [new] = vehicles(fleet, new=EVANSTON)
    fleet.load_tokens(new)

    fleet.backend.stop()
    fleet.start(offline, new, parked)
    assert pseudonym(new)["issuer"] == identity(offline).certificate.number
    assert pseudonym(parked)["issuer"] == identity(online).certificate.number
    assert verdict(new, parked) == verdict(parked, new) == "accepted"

    fleet.backend.start()
    renewed(offline, 1), uploaded(online, offline)
    assert [rsu["faults"] for rsu in fleet.backend.run("rsus")["rsus"]] == [0, 0]


def test_boxes_that_slept_through_two_keys_retiring_at_once_recover_unaided(fleet):
    [rsu] = rsus(fleet, rsu=CHICAGO)
    parked, witness = vehicles(fleet, parked=CHICAGO, witness=CHICAGO)
    fleet.start(rsu, parked)
    pseudonym(parked)
    parked.stop(), rsu.stop()
    for _ in range(2):
        fleet.ca.run("rollover", "--retire-in", "0s", "--reason", "the key has leaked")

    fleet.start(rsu, parked, witness)
    for van in (parked, witness):
        van.wait_until("new tokens", lambda s: s["ca_generation"] == 2 and s["tokens"] == STOCK)
        pseudonym(van)
    assert verdict(parked, witness) == verdict(witness, parked) == "accepted"
    uploaded(rsu)
    assert revoked(fleet) == set()
