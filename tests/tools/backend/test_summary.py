import pytest

from support.servers import DAY, Rsu, sqlite_only
from tvss.errors import TvssError


@sqlite_only
def test_an_rsu_goes_silent_then_stale_then_expiring_and_a_revoked_one_is_not_missed(world):
    rsu, replaced = Rsu(world), Rsu(world)
    rsu.poll(), replaced.poll()
    world.ca.run("revoke", "rsu", replaced.name, "--reason", "replaced")
    world.settle()
    seen = []
    for wait in (600, 600, DAY, 70 * DAY):
        world.now += wait
        [row] = (row for row in world.backend.run("rsus")["rsus"] if row["number"] == rsu.number)
        seen.append((row["contact"], row["expiring"], world.backend.run("status")["silent_rsus"]))
    assert seen == [("online", False, 0), ("silent", False, 1), ("stale", False, 1), ("stale", True, 1)]


def test_a_flag_counts_until_the_rsu_is_cleared_or_revoked_and_a_new_fault_raises_it_again(world):
    def flagged():
        return world.backend.run("status")["flagged_rsus"]

    mended, stolen = Rsu(world), Rsu(world)
    mended.upload(b"rubbish", b"rubbish"), stolen.upload(b"rubbish")
    with pytest.raises(TvssError, match="RSU 7 is not flagged"):
        world.backend.run("unflag", mended.number, 7, "--reason", "new disk")
    assert flagged() == 2
    world.backend.run("unflag", mended.number, "--reason", "new disk")
    world.ca.run("revoke", "rsu", stolen.name, "--reason", "stolen")
    world.settle()
    assert flagged() == 0
    [entry] = world.backend.run("audit", "--subject", "faults: 2, the last malformed")["entries"]
    assert (entry["action"], entry["reason"]) == ("unflag", "new disk")
    mended.upload(b"rubbish")
    assert flagged() == 1
