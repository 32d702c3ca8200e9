"""What the CA gives an RSU, and opens for a backend."""

import pytest

from support.air import flip
from support.servers import DAY, Rsu, new_key, sqlite_only, status_of
from tvss.pki import blank
from tvss.pki.stock import BLANKS_PER_REPLY, Delivery
from tvss_server import ca_api

pytestmark = sqlite_only


def straight_to_the_ca(world, request):
    return world.backend.link.call(ca_api.STOCK, {"request": request})["reply"]


def test_an_rsu_gets_blanks_for_this_epoch_and_the_next_alone_and_no_past_key(world):
    rsu = Rsu(world)
    deliveries = [rsu.stock(2, ahead) for ahead in (-1, 0, 1, 2)]
    assert [len(delivery.blanks) for delivery in deliveries] == [0, 2, 2, 0]
    assert {delivery.keys.epoch for delivery in deliveries} == {rsu.anchor.epoch(rsu.window)}
    stored = world.ca.everything_stored()
    assert not any(blank.unfold(held)[0].public in stored for held in deliveries[1].blanks)


def test_each_rsu_has_a_quota_for_each_epoch_which_a_copied_order_does_not_use_up(world):
    world.ca.run("configure", "--blanks", BLANKS_PER_REPLY + 10)
    rsu, other = Rsu(world), Rsu(world)
    request, reply_key = rsu.order(1000)
    assert len(Delivery.open(reply_key, straight_to_the_ca(world, request)).blanks) == BLANKS_PER_REPLY
    assert status_of(straight_to_the_ca, world, request) == 409
    given = [rsu.stock(20), rsu.stock(20), rsu.stock(20, 1), other.stock(20)]
    assert [len(delivery.blanks) for delivery in given] == [10, 0, 20, 20]


@pytest.mark.parametrize(
    ("fault", "status"),
    [("revoked", 403), ("expired", 409), ("stale", 409), ("a blank", 409), ("not its key", 422)],
)
def test_the_ca_itself_refuses_an_order_whatever_the_backend_lets_through(world, fault, status):
    rsu = Rsu(world)
    if fault == "revoked":
        world.ca.run("revoke", "rsu", rsu.name, "--reason", "stolen")
    elif fault == "expired":
        world.now = rsu.certificate.not_after
    elif fault == "a blank":
        rsu.certificate, rsu.key = blank.unfold(*rsu.stock(1).blanks)
    elif fault == "not its key":
        rsu.key = new_key()
    request, _ = rsu.order(1)
    world.now += 301 * (fault == "stale")
    assert status_of(straight_to_the_ca, world, request) == status


def test_an_rsu_that_is_retired_or_of_too_short_a_reach_gets_its_keys_and_no_blanks(world):
    retired, short = Rsu(world), Rsu(world, (40, -90), None, "--max-reach", blank.BLANK_REACH - 1)
    world.ca.run("retire", retired.name, "--reason", "the road has closed")
    world.settle()
    assert (retired.stock(1).blanks, short.stock(1).blanks) == ([], [])


def test_a_ca_that_has_never_given_blanks_voids_none(empty_world):
    world = empty_world.set_up(("--blanks", 0))
    world.ca.run("revoke", "rsu", Rsu(world).name, "--reason", "stolen")
    world.settle()
    assert world.backend.core.refresh().revoked_blanks == []


def test_the_ca_opens_only_a_recent_pc_of_an_issuer_that_it_signed_and_a_repeat_costs_no_ration(world):
    world.ca.run("configure", "--openings", 1)
    rsu = Rsu(world)
    issuer, _ = blank.unfold(*rsu.stock(1).blanks)
    usual = {"issuer": issuer.raw, "window": rsu.window, "subject": bytes(32), "cause": "misbehaviour"}

    def ask(changes=()):
        return world.backend.link.call(ca_api.OPEN, {**usual, **dict(changes)})

    assert (ask()["rsu"], ask()) == (rsu.number, ask())
    refused = [
        {"subject": b"another"},
        {"issuer": flip(issuer.raw)},
        {"window": rsu.window + 24},
        {"issuer": rsu.certificate.raw, "window": rsu.window + 5000},
        {"cause": "seen at Elm Street"},
    ]
    assert [status_of(ask, changes) for changes in refused] == [429, 422, 422, 422, 400]
    world.now += 31 * DAY
    assert status_of(ask) == 422


def test_each_blank_that_the_ca_traces_costs_ration_even_under_one_subject(world):
    world.ca.run("configure", "--openings", 1)
    rsu = Rsu(world)
    usual = {"window": rsu.window, "subject": bytes(32), "cause": "misbehaviour"}
    first, second = ({**usual, "issuer": blank.unfold(held)[0].raw} for held in rsu.stock(2).blanks)
    assert world.backend.link.call(ca_api.OPEN, first)["rsu"] == rsu.number
    assert status_of(world.backend.link.call, ca_api.OPEN, second) == 429
