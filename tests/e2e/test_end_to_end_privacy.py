"""After a day's work with every kind of event in it, each party's files hold only what it may know."""

from base64 import b64encode, urlsafe_b64encode

from support.fleets import (
    blacklists,
    identity,
    lists,
    open_reports,
    pseudonym,
    redemptions,
    rsus,
    uploaded,
    vehicles,
)
from tvss_lab.harness.fleet import CHICAGO, DENVER, name_of, state_of


def contents(*paths):
    """Raw files, so that deleted rows and write-ahead logs count too."""
    files = [file for path in paths for file in (path, *path.rglob("*")) if file.is_file()]
    return b"".join(file.read_bytes() for file in files)


def found(secrets, data):
    """Those that are there as bytes, or as any text that we write bytes in."""

    def forms(raw):
        whole = raw[: len(raw) // 3 * 3]
        return raw, raw.hex().encode(), repr(raw)[2:-1].encode(), b64encode(whole), urlsafe_b64encode(whole)

    return {secret for secret in secrets if any(form in data for form in forms(secret))}


def test_each_database_log_and_rsu_holds_only_what_it_may_know(fleet):
    roadside = chicago, denver = rsus(fleet, chicago=CHICAGO, denver=DENVER)
    names = ("WVW-honest", "WVW-lying", "WVW-cloned")
    honest, liar, cloned = vans = vehicles(fleet, **dict.fromkeys(names, CHICAGO))
    clone = fleet.copy(cloned, "clone", DENVER)
    fleet.start(*roadside, *vans)
    for van in vans:
        pseudonym(van)
    honest.client.report(liar.client.sign(b"ice on Wacker Drive"), "Wacker Drive is dry")
    [report] = open_reports(fleet, 1)
    fleet.backend.run("reports", "accept", report["id"], "--reason", "seen on Wacker Drive", "--wait", "60s")
    fleet.start(clone)
    blacklists(chicago, 2), blacklists(denver, 2), lists(honest, 6), uploaded(*roadside)

    spent, owners = redemptions(fleet), [identity(van) for van in vans]
    pcs = {value for r in spent for value in (r.claim.pc_id, r.claim.public)}
    tokens = {r.claim.token.id for r in spent}
    numbers = [owner.certificate.number for owner in owners]
    ec_keys = {owner.certificate.public for owner in owners}
    ecs = {*ec_keys, *(name_of(van).encode() for van in vans)}
    ecs |= {form for n in numbers for form in (str(n).encode(), n.to_bytes(7, "big"))}
    seeds = {identity(box).key.seed for box in (*vans, *roadside)} | {
        owner.ratchet.secret for owner in owners
    }
    assert len(tokens) == 9

    ca = contents(fleet.ca.directory, fleet.ca.log)
    backend = contents(fleet.backend.directory, fleet.backend.log)
    logs = contents(fleet.ca.log, fleet.backend.log, *(box.log for box in (*roadside, *vans, clone)))
    # What each does hold shows that the search can find it.
    assert found(ec_keys, ca) == ec_keys
    assert found(pcs | {b"Wacker"}, backend) == pcs | {b"Wacker"}
    assert found(seeds, contents(state_of(chicago))) == {identity(chicago).key.seed}

    assert found(pcs | seeds | {b"Wacker"}, ca) == set()
    assert found(ecs | seeds, backend) == set()
    assert found(ecs, contents(*map(state_of, roadside), *(rsu.log for rsu in roadside))) == set()
    assert found(pcs | tokens | seeds | ec_keys, logs) == set()
    about_vehicles = [str(entry) for entry in fleet.ca.run("audit", "--subject", "WVW")["entries"]]
    assert len(about_vehicles) == 3 + 3 + 2  # invited, enrolled, revoked
    places = [word for rsu in roadside for word in (name_of(rsu), str(identity(rsu).certificate.number))]
    assert not [entry for entry in about_vehicles if any(place in entry for place in places)]
