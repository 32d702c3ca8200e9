"""The backend acts on each check that it makes."""

from support.servers import Rsu, sqlite_only, status_of
from tvss_backend import tbl

pytestmark = sqlite_only


def test_an_rsu_that_is_revoked_during_its_long_poll_gets_no_answer(world, monkeypatch):
    rsu, delta = Rsu(world), tbl.delta
    rsu.poll()

    def revoke_meanwhile(*arguments):
        monkeypatch.setattr(tbl, "delta", delta)
        world.ca.run("revoke", "rsu", rsu.name, "--reason", "stolen")
        world.settle()
        return delta(*arguments)

    monkeypatch.setattr(tbl, "delta", revoke_meanwhile)
    assert status_of(rsu.poll, 0.05) == 403
