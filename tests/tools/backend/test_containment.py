"""One stolen RSU or backend, against the real servers and the real state machines."""

import os

from support.air import Air
from support.pole import Pole, revoke
from support.servers import DENVER, EVANSTON, Rsu, Vehicle, entries_of, sqlite_only
from tvss.errors import Reason
from tvss.obu.machine import Obu
from tvss.obu.wallet import Wallet
from tvss.pki.redemption import Claim, Redemption
from tvss.revocation.pcrl import MAX_RSUS, Pcrl, SignedLists
from tvss.revocation.tbl import TblDelta
from tvss.rsu.machine import Rsu as Machine
from tvss_backend import need
from tvss_backend.listing import PCS_PER_TOKEN_AND_RSU
from tvss_backend.service import redemptions

KANKAKEE = (41.12, -87.86)


def keys_for_one_token(world, rsu, van, count):
    (token, holder), now = van.token(van.window + 1), int(world.now)
    claims = [
        Claim.make(token, holder, os.urandom(32), bytes(16), rsu.certificate, now) for _ in range(count)
    ]
    return [Redemption(now, 17, rsu.certificate, claim) for claim in claims]


def test_an_rsu_gets_a_small_share_for_one_token_is_flagged_and_takes_its_entries_with_it(world):
    rogue, denver, mule, crook = Rsu(world), Rsu(world, DENVER), Vehicle(world), Vehicle(world)
    denver.upload(bought := crook.spend(denver))
    revoke(world, "vehicle", crook)
    for _ in range(3):
        rogue.upload(*keys_for_one_token(world, rogue, mule, 20))
        world.settle()
    assert len(denver.listed()) == 1 + PCS_PER_TOKEN_AND_RSU
    [flagged] = world.backend.run("rsus", "--flagged")["rsus"]
    assert (flagged["number"], flagged["last_fault"]) == (rogue.number, "keys_for_one_token")
    revoke(world, "rsu", rogue)
    assert denver.listed() == entries_of(bought)


@sqlite_only
def test_one_rsu_with_many_vehicles_pushes_no_other_rsus_pc_off_a_full_list(world, monkeypatch):
    monkeypatch.setattr(need, "MAX_PCS", 8)
    rogue, far, crook = Rsu(world), Rsu(world, KANKAKEE), Vehicle(world)
    far.upload(bought := crook.spend(far, 2))
    for _ in range(3):
        rogue.upload(*keys_for_one_token(world, rogue, Vehicle(world), 4))
    revoke(world, "vehicle", crook)
    listed = Rsu(world).listed()
    assert (len(listed), bought.claim.list_entry in listed) == (8, True)


@sqlite_only
def test_a_pc_that_a_revoked_rsu_issued_too_stays_listed(world):
    rogue, honest, crook = Rsu(world), Rsu(world), Vehicle(world)
    rogue.upload(crook.spend(rogue))
    honest.upload(bought := crook.spend(honest))
    revoke(world, "vehicle", crook)
    revoke(world, "rsu", rogue)
    assert honest.listed() == entries_of(bought)


@sqlite_only
def test_a_batch_of_rubbish_is_not_kept(world):
    rsu = Rsu(world)
    real = Vehicle(world).spend(rsu).raw
    rsu.upload(*[b"\1" + real[:129] + os.urandom(16) + real[145:] for _ in range(20)])
    assert world.backend.rows(redemptions) == []


@sqlite_only
def test_after_the_cure_boxes_recover_from_a_stolen_backend_unaided_and_refuse_its_lists(world, tmp_path):
    rsu, stolen_rsu, van, crook = Rsu(world), Rsu(world, EVANSTON), Vehicle(world), Vehicle(world)
    obu = Obu(Wallet(van.anchor, van.certificate, van.key, van.ratchet))
    obu.set_position(rsu.certificate.position)
    pole, thief = (
        Pole(world, rsu, tmp_path),
        (world.backend.core.keys.signing, world.backend.core.view.certificate),
    )
    lies = Pcrl(0, {}, dict.fromkeys([rsu.number, *range(1 << 31, (1 << 31) + MAX_RSUS - 1)], 2**32 - 1))
    delta = TblDelta(0, 1 << 62, int(world.now), False, b"").sign(*thief)
    pole.call = lambda *_: {"tbl": delta, "pcrl": lies.sign(*thief), "ca_keys": []}
    pole.sync.step(hold=False)
    Air(pole.machine, obu, now=world.now).run(1, until=lambda: obu.drops[Reason.RSU_REVOKED])
    assert rsu.number in obu.verifier.revocations.rsus

    world.ca.run("revoke", "backend", "north", "--reason", "stolen")
    world.backend.directory = tmp_path / "south"
    code = world.ca.run("invite", "backend", "south")["code"]
    world.backend.run("init", "--ca", world.ca.url, "--pin", world.ca.pin, "--code", code)
    world.backend.start()
    token, _ = crook.token(crook.window)
    revoke(world, "vehicle", crook)
    revoke(world, "rsu", stolen_rsu)
    pole.call, world.now = rsu.call, world.now + 5
    pole.sync.step(hold=False)
    pole.sync.step(hold=False)
    Air(pole.machine, obu, now=world.now).run(0.5)
    assert pole.machine.blacklist.lists(token.window, token.id)
    assert list(obu.verifier.revocations.rsus) == [stolen_rsu.number]

    accomplice = Rsu(world)
    replayer = Machine(accomplice.anchor, accomplice.certificate, accomplice.key)
    replayer.lists.install(SignedLists(lies.sign(*thief)), world.now)
    Air(replayer, obu, now=world.now + 5).run(0.5)
    assert (obu.drops[Reason.BACKEND_REVOKED], list(obu.verifier.revocations.rsus)) == (
        1,
        [stolen_rsu.number],
    )
