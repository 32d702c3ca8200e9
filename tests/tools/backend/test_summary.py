from support.servers import DAY, Rsu, sqlite_only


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
