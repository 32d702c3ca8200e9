import pytest

from support.durability import Flushes
from support.servers import sqlite_only
from tvss.errors import TvssError
from tvss_server.home import COPIED_FILES, SERVER, write_private


@sqlite_only
def test_both_servers_keys_outlast_a_power_cut_after_init_and_rollover(empty_world, monkeypatch):
    flushes, world = Flushes(monkeypatch), empty_world
    world.set_up().ca.run("rollover")
    for server in (world.ca, world.backend):
        for name in (*COPIED_FILES, SERVER):
            assert flushes.at_risk(server.directory / name, server.directory) == []


def test_a_mistyped_directory_is_named_and_not_made(tmp_path):
    with pytest.raises(TvssError, match="there is no directory"):
        write_private(tmp_path / "mistyped" / "codes.csv", b"secret")
    assert list(tmp_path.iterdir()) == []
