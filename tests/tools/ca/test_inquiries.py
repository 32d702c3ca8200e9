"""A curious backend asks the CA about tokens, to learn whose they are."""

from support.servers import DAY, WINDOW, Rsu, Vehicle, sqlite_only
from tvss.pki import chain
from tvss_ca import keys
from tvss_server import ca_api
from tvss_server.client import Rejected
from tvss_server.database import audit


def ask(world, path, **document):
    """The CA's answer, or its reason for giving none."""
    try:
        return world.backend.link.call(path, document)
    except Rejected as rejection:
        return rejection.text


def hand_over(world, token):
    answer = ask(world, ca_api.REVOKE, token=token.raw, cause="clone")
    return answer if isinstance(answer, str) else answer["receipt"]


def feed(world):
    return ask(world, ca_api.REVOCATIONS, after=0, ca_keys=1)["entries"]


def current(van):
    return van.token(van.window)[0]


def retired_tokens(world, *vans):
    tokens = [current(van).raw for van in vans]
    world.ca.run("rollover", "--retire-in", "10m")
    world.now += WINDOW
    return tokens


@sqlite_only
def test_the_ca_audits_each_token_that_it_is_asked_to_make_again(world):
    for token in retired_tokens(world, Vehicle(world), Vehicle(world)):
        assert ask(world, ca_api.REISSUE, token=token)["token"] != token
    [entry] = [row for row in world.ca.rows(audit) if row.action == "reissue"]
    assert (entry.actor, entry.reason[:7]) == ("backend 'north'", "2 times")


@sqlite_only
def test_making_a_token_again_takes_as_many_steps_whenever_its_vehicle_enrolled(world, monkeypatch):
    vans = []
    for _ in range(3):
        vans.append(Vehicle(world))
        world.now += 5 * DAY
    tokens, step, steps = retired_tokens(world, *vans), chain.step, []

    def counted(pair):
        steps[-1] += 1
        return step(pair)

    monkeypatch.setattr(chain, "step", counted)
    for token in tokens:
        steps.append(0)
        assert ask(world, ca_api.REISSUE, token=token)["token"] != token
    assert steps[0] == steps[1] == steps[2] > 15 * 96


@sqlite_only
def test_the_ca_does_not_say_whether_two_old_tokens_are_one_vehicles(world):
    van, stranger = Vehicle(world), Vehicle(world)
    first = current(van).raw
    world.now += 2 * DAY
    rivals = [current(owner).raw for owner in (stranger, van)]
    world.now += WINDOW + ca_api.COMPARABLE_SECONDS
    answers = [ask(world, ca_api.COMPARE, token=first, rivals=[rival]) for rival in rivals]
    assert (answers, feed(world)) == ([{"revoked": False}] * 2, [])


def test_revoking_does_not_say_whether_two_old_tokens_are_one_vehicles(world):
    van, stranger = Vehicle(world), Vehicle(world)
    first = current(van)
    world.now += 2 * DAY
    tokens = [first, current(van), current(stranger)]
    world.now += DAY
    receipts = [hand_over(world, token) for token in tokens]
    entries = feed(world)
    assert [entry["receipt"] for entry in entries] == receipts
    assert len({(len(e["receipt"]), e["window"], e["until"], len(e["pair"]), *e) for e in entries}) == 1
    assert len({entry["pair"] for entry in entries}) == len(set(receipts)) == 3
    assert ([hand_over(world, token) for token in tokens], feed(world)) == (receipts, entries)
    assert (world.revoked_names(), world.ca.run("status")["revocations"]) == ({van.name, stranger.name}, 2)
    assert [row.action for row in world.ca.rows(audit)].count("refuse") == 1


@sqlite_only
def test_one_vehicle_has_only_so_many_decoys_and_a_restored_ca_takes_them_back(world, monkeypatch):
    monkeypatch.setattr(keys, "DECOYS_PER_VEHICLE", 2)
    van, backup = Vehicle(world), world.ca.backup()
    tokens = [van.token(van.window + ahead)[0] for ahead in range(4)]
    world.now += 4 * WINDOW
    *receipts, refusal = (hand_over(world, token) for token in tokens)
    assert (len(set(receipts)), refusal) == (3, "ec_blacklisted")
    world.settle()
    world.ca.restore(backup)
    world.settle()
    assert [entry["receipt"] for entry in feed(world)] == receipts
    assert Rsu(world).poll()["tbl"]


def test_a_backend_that_repeats_itself_adds_one_audit_entry_a_day_for_each_subject(world):
    van = Vehicle(world)
    past, _ = van.token(van.window)
    world.now += WINDOW
    present, _ = van.token(van.window)
    hand_over(world, present)
    before = len(world.ca.rows(audit))
    for times in (12, 3):
        for _ in range(times):
            hand_over(world, past)
            ask(world, ca_api.COMPARE, token=present.raw, rivals=[])
        world.now += DAY
    added = sorted(world.ca.rows(audit))[before:]
    assert [(row.action, row.reason.partition(",")[0]) for row in added] == [
        ("refuse", "from before its revocation; 12 times"),
        ("compare", "12 times"),
        ("refuse", "from before its revocation; 3 times"),
        ("compare", "3 times"),
    ]


@sqlite_only
def test_a_token_older_than_the_evidence_age_revokes_nobody(world):
    van = Vehicle(world)
    token, _ = van.token(van.window)
    for _ in range(2):
        world.now += 16 * DAY
        world.settle()
    assert (hand_over(world, token), world.revoked_names()) == ("token_expired", set())
