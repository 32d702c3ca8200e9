"""Each shard is a database of the tests' one PostgreSQL. tests/cluster has them on servers of their own."""

from contextlib import contextmanager, suppress
from itertools import count

import psycopg
import pytest

from support.servers import DAY, DENVER, Rsu, Vehicle, entries_of, sqlite_only, status_of
from tvss.errors import TvssError
from tvss_backend import resharding, store
from tvss_backend.service import pointers, redemptions, sealed
from tvss_server.client import Client
from tvss_server.database import Database
from tvss_server.errors import Unavailable

on_postgresql = pytest.mark.parametrize("database_option", ["postgresql"], indirect=True)


@pytest.fixture
def urls(postgres):
    return [postgres.new_database() for _ in range(3)]


@pytest.fixture
def sharded(empty_world, urls):
    return empty_world.set_up(backend_options=("--shard", urls[0], "--shard", urls[1]))


def held_by(url, table="redemptions"):
    """How many rows each layout has on a shard."""
    with psycopg.connect(url) as shard:
        found = shard.execute("SELECT schemaname FROM pg_tables WHERE tablename = %s", [table]).fetchall()
        return [shard.execute(f"SELECT count(*) FROM {name}.{table}").fetchone()[0] for (name,) in found]


def spend_many(van, rsu, windows=range(17)):
    rsu.upload(*(spent := [van.spend(rsu, ahead) for ahead in windows]))
    return spent


def records_of(world):
    return [sorted(world.backend.rows(table)) for table in (redemptions, sealed)]


@contextmanager
def down(url):
    name = url.partition("@/")[2].partition("?")[0]
    with psycopg.connect(url.replace(f"/{name}?", "/postgres?"), autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        admin.execute(
            "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = %s", [name]
        )
        yield
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")


@on_postgresql
def test_on_shards_clones_and_reports_are_revoked_and_the_purge_leaves_nothing(sharded, urls):
    world = sharded
    clear, sealing = Rsu(world), Rsu(world, DENVER, records="sealed")
    honest, clone, liar, known = (Vehicle(world) for _ in range(4))
    spend_many(honest, clear), spend_many(Vehicle(world), clear), spend_many(clone, sealing)
    clear.upload(clone.spend(clear, 1, as_clone=True))
    sealing.upload(lie := liar.spend(sealing))
    sealing.upload_report(honest.report(sealing, liar.sign(sealing, lie)))
    [report] = world.backend.run("reports", "list")["reports"]
    world.backend.run("reports", "accept", report["id"], "--reason", "it lied", "--wait", 0)
    [bought] = spend_many(known, clear, [3])
    world.backend.run("revoke", bought.claim.pc_id.hex(), "--reason", "it lied", "--wait", 0)
    world.settle()
    assert world.revoked_names() == {clone.name, liar.name, known.name}
    assert entries_of(lie) <= sealing.listed()
    assert all(held_by(url, table)[0] for url in urls[:2] for table in ("redemptions", "pointers"))
    assert [shard["fault"] for shard in world.backend.run("shard")["shards"]] == [None, None]
    world.now += 8 * DAY
    world.settle()
    assert [held_by(url, t.name) for url in urls[:2] for t in (redemptions, sealed, pointers)] == [[0]] * 6


@on_postgresql
def test_with_a_shard_down_uploads_wait_and_lists_go_on(sharded, urls):
    world = sharded
    rsu, van, stolen, clone = Rsu(world), Vehicle(world), Vehicle(world), Vehicle(world)
    stored, waiting = spend_many(clone, rsu), [van.spend(rsu, ahead) for ahead in range(17)]
    stored += spend_many(stolen, rsu) + spend_many(Vehicle(world), rsu)
    rsu.upload(*(clone.spend(rsu, ahead, as_clone=True) for ahead in range(17)))
    with down(urls[1]):
        assert status_of(rsu.upload, *waiting) == 503
        assert Client(world.backend.url, world.backend.pin).request("GET", "/health", None, {})[0] == 503
        assert [bool(shard["fault"]) for shard in world.backend.run("shard")["shards"]] == [False, True]
        world.ca.run("revoke", "vehicle", stolen.name, "--reason", "stolen")
        with pytest.raises(Unavailable):
            world.settle()
        assert rsu.refuses(stolen)
        assert rsu.refuses(clone)
        found = {"by slot": 0, "by PC id": 0}  # neither would find any, if it asked every shard
        for one in stored:
            with suppress(Unavailable), world.backend.core.database.read() as connection:
                found["by slot"] += len(store.spent(connection, [store.slot(one)]))
            with suppress(Unavailable), world.backend.core.database.read() as connection:
                found["by PC id"] += len(
                    store.pointed_to(connection, one.claim.pc_id, [one.claim.token.window])
                )
        assert all(0 < number < len(stored) for number in found.values())
    assert rsu.upload(*waiting) == {}
    world.settle()
    assert {row.record for row in world.backend.rows(redemptions)} >= {one.raw for one in waiting}


@on_postgresql
def test_a_move_that_is_cut_short_at_any_step_loses_no_record_and_can_be_run_again(world, urls, monkeypatch):
    monkeypatch.setattr(resharding, "ROWS_AT_ONCE", 10)
    clear, sealing, vans = Rsu(world), Rsu(world, records="sealed"), [Vehicle(world) for _ in range(2)]
    first = spend_many(vans[0], clear, range(12)), spend_many(vans[1], sealing, range(12))
    write, fuse = Database.write, [0]

    @contextmanager
    def failing(database, **options):
        with write(database, **options) as connection:
            yield connection
            fuse[0] -= 1
            if fuse[0] == 0:
                raise Unavailable("killed")

    monkeypatch.setattr(Database, "write", failing)
    for added in (urls[:2], urls[2:]):
        for step in count(1):
            world.now += 900
            spend_many(vans[0], clear, [12]), spend_many(vans[1], sealing, [12])
            before, fuse[0] = records_of(world), step
            with suppress(TvssError):
                shown = world.backend.run("shard", *added)
                break
            assert records_of(world) == before
        fuse[0] = 0
        assert step > 8
        assert (records_of(world), shown["unfinished"], shown["warnings"]) == (before, [], [])
    assert len(shown["shards"]) == 3
    shares = [held_by(url) for url in urls]
    assert sum(share for (share,) in shares) == len(before[0])
    with world.backend.core.database.read() as connection:
        for row in (*before[0], *before[1]):
            assert store.pointed_to(connection, row[2], [int.from_bytes(row.slot[:4], "big")]) == [row.slot]
    clear.upload(vans[1].spend(clear, 12, as_clone=True))
    world.settle()
    assert world.revoked_names() == {vans[1].name}
    assert world.backend.run("shard", "--remove", urls[0])["unfinished"] == []
    assert held_by(urls[0]) == []
    assert {one.raw for one in first[0]} <= {row.record for row in world.backend.rows(redemptions)}


@on_postgresql
def test_a_backup_of_shards_restores_onto_sqlite_and_onto_other_shards(sharded, urls):
    world = sharded
    clear, sealing, van = Rsu(world), Rsu(world, records="sealed"), Vehicle(world)
    spend_many(Vehicle(world), clear), spend_many(van, sealing)
    before, backup = records_of(world), world.backend.backup()
    assert urls[0].encode() not in world.backend.everything_stored()
    world.backend.directory = world.path / "plain"
    world.backend.run("restore", backup)
    world.backend.start()
    assert records_of(world) == before
    world.backend.directory, main = world.path / "again", world.database_option()
    with pytest.raises(TvssError, match="in use already"):
        world.backend.run("restore", backup, *main, "--shard", urls[0])
    world.backend.run("restore", backup, *main, "--shard", urls[2])
    world.backend.start()
    assert (records_of(world), held_by(urls[2], "sealed")) == (before, [17])
    clear.upload(van.spend(clear, as_clone=True))
    world.settle()
    assert world.revoked_names() == {van.name}


@on_postgresql
def test_a_shard_that_will_not_do_is_named_and_nothing_changes(sharded, urls):
    world, secret = sharded, urls[2].replace("tvss@", "tvss:hunter2@")
    for words, message in (
        (["mysql://host/name"], "should look like postgresql"),
        ([secret.replace("port=5432", "port=1")], "database .*:1/tvss"),
        ([world.backend.home.read_json("server.json")["database"]], "in use already"),
        ([urls[0].replace("&port", "/&port")], "under another name"),
        (["--remove", urls[0], "--remove", urls[1]], "leave no shard"),
    ):
        with pytest.raises(TvssError, match=message) as error:
            world.backend.run("shard", *words)
        assert "hunter2" not in str(error.value)
    shown = world.backend.run("shard", urls[0])
    assert (len(shown["shards"]), shown["unfinished"]) == (2, [])


@sqlite_only
def test_sqlite_has_no_shards_and_says_what_to_do(world):
    assert world.backend.run("shard")["shards"] == []
    with pytest.raises(TvssError, match="need a main database on PostgreSQL"):
        world.backend.run("shard", "postgresql://host/name")
