"""samples/N holds both servers as format N stored them. Never edit one: add the next. Its keys are public."""

import json
import runpy
import shutil
import sqlite3
from argparse import Namespace
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations

from support.servers import Rsu, Vehicle, new_key, sqlite_only
from tvss.errors import TvssError
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import EnrolmentCertificate, RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.redemption import Redemption
from tvss.pki.setup import EnrolmentRequest
from tvss_backend import store
from tvss_backend.service import redemptions, sealed, slot_of, watched
from tvss_server import ca_api, cli, schema
from tvss_server.client import Client
from tvss_server.database import COMMON

SAMPLES = sorted(Path(__file__).with_name("samples").iterdir())


def box(kind, certificate, world, stored, ca_key):
    made = kind.__new__(kind)
    made.servers, made.anchor = world, Anchor([bytes.fromhex(ca_key)])
    made.key = SigningKey(bytes.fromhex(stored["seed"]))
    made.certificate = certificate(bytes.fromhex(stored["certificate"]))
    made.tokens, made.sequence, made.tbl, made.raw_pcrl = {}, 0, [], None
    made.client = Client(world.backend.url, world.backend.pin)
    return made


def restored(world, sample, backend_sql=""):
    boxes = json.loads((sample / "boxes.json").read_text())
    world.now = boxes["now"] + 10
    for server in (world.ca, world.backend):
        shutil.copytree(sample / server.service.program, server.directory)
        cli.make_transport_secrets(Namespace(home=server.home, host=[]))
        with closing(sqlite3.connect(server.directory / "database.sqlite")) as database:
            database.executescript((server.directory / "database.sql").read_text())
            database.executescript(backend_sql if server is world.backend else "")
        server.restore(server.directory)
    rsu = box(Rsu, RsuCertificate, world, boxes["rsu"], boxes["ca_key"])
    van = box(Vehicle, EnrolmentCertificate, world, boxes["vehicle"], boxes["ca_key"])
    return world, rsu, van, boxes


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_what_an_earlier_release_stored_still_works(empty_world, sample):
    world, rsu, van, boxes = restored(empty_world, sample)
    assert van.token(van.window)[0].id.hex() == boxes["token_id"]
    assert rsu.poll()["pcrl"].hex() == boxes["pcrl"]
    assert [pair[:16].hex() for _, _, pair in rsu.tbl] == [boxes["clone_token_id"]]
    request = {"request": EnrolmentRequest.make("obu", new_key())}
    assert Client(world.ca.url, world.ca.pin).call(ca_api.ENROL, request, f"Bearer {boxes['code']}")
    [report] = world.backend.run("reports", "list")["reports"]
    world.backend.run("reports", "accept", report["id"], "--reason", "it lied", "--wait", 0)
    world.settle()
    assert world.revoked_names() == {"clone", "liar"}


@pytest.mark.parametrize("sample", SAMPLES[:1], ids=lambda path: path.name)
def test_a_record_stored_before_tags_matches_a_sealed_one_and_the_ca_gives_no_blanks_unasked(
    empty_world, sample
):
    world, rsu, _, _ = restored(empty_world, sample)
    before = world.backend.rows(redemptions)
    assert before
    assert world.backend.rows(watched)
    for row in before:
        rsu.upload(rsu.seal(Redemption.parse(row.record)))
    assert (world.backend.rows(sealed), sorted(world.backend.rows(redemptions))) == ([], sorted(before))
    assert all(
        slot_of(int.from_bytes(row.slot[:4], "big"), row.token) == row.slot
        for row in world.backend.rows(watched)
    )
    assert rsu.stock(1).blanks == []


@sqlite_only
def test_an_rsu_that_an_earlier_release_flagged_keeps_its_faults_and_gains_its_name(empty_world):
    flagging = "UPDATE rsus SET faults = 3, last_fault = 'malformed';"
    world, *_ = restored(empty_world, Path(__file__).with_name("samples") / "1", flagging)
    world.settle()
    rows = world.backend.run("rsus", "--flagged")["rsus"]
    assert [(row["name"], row["faults"], row["last_fault"]) for row in rows] == [("pole", 3, "malformed")]


def test_the_migrations_make_the_tables_that_the_code_expects(world):
    for server in (world.ca, world.backend):
        with server.core.database.read() as connection:
            context = MigrationContext.configure(connection)
            assert context.get_current_revision() == server.service.revision
            assert compare_metadata(context, [COMMON, server.service.tables]) == []


def test_a_database_from_a_later_release_is_left_alone(world):
    with world.ca.core.database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = 'ca_99'"))
    with pytest.raises(TvssError, match=r"'ca_99'.*later release"):
        world.ca.run("status")


def test_init_overwrites_neither_keys_nor_a_database(world):
    keys, url = world.ca.home.read("keys.json"), world.ca.home.read_json("server.json")["database"]
    with pytest.raises(TvssError, match="already holds"):
        world.ca.run("init")
    assert world.ca.home.read("keys.json") == keys
    assert all(path.stat().st_mode & 0o077 == 0 for path in world.ca.directory.iterdir())
    url, world.ca.directory = url or f"sqlite:///{world.ca.directory}/database.sqlite", world.path / "second"
    with pytest.raises(TvssError, match="in use"):
        world.ca.run("init", "--database", url)


def test_a_restore_that_was_cut_short_can_be_run_again(world, monkeypatch):
    van, backup, copy = Vehicle(world), world.ca.backup(), schema.copy_rows
    world.ca.directory, option = world.path / "new", world.database_option()

    def crash(*arguments):
        copy(*arguments)
        raise TvssError("crash")

    with monkeypatch.context() as patch:
        patch.setattr(schema, "copy_rows", crash)
        with pytest.raises(TvssError, match="crash"):
            world.ca.run("restore", backup, *option)
    with pytest.raises(TvssError, match="holds no server"):
        world.ca.run("status")
    world.ca.run("restore", backup, *option)
    assert [row["name"] for row in world.ca.run("list", "vehicles")["vehicles"]] == [van.name]


@sqlite_only
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "later release"),
        ({"token_secret": "00" * 32}, "damaged"),
        ({"seeds": ["00" * 32]}, "damaged"),
        ({"ca_keys": 5}, "damaged"),
        ({"program": "tvss-backend"}, "belongs to"),
    ],
)
def test_a_key_file_that_is_not_right_is_named(world, change, message):
    keys = world.ca.directory / "keys.json"
    keys.write_text(json.dumps(json.loads(keys.read_text()) | change))
    with pytest.raises(TvssError, match=message):
        world.ca.run("status")


@sqlite_only
def test_a_database_that_cannot_be_reached_is_named_without_its_password(empty_world):
    url = f"postgresql://ca:hunter2@/ca?host={empty_world.path}"
    with pytest.raises(TvssError, match=r"database postgresql://ca:\*\*\*@/ca") as error:
        empty_world.ca.run("init", "--database", url)
    assert "hunter2" not in str(error.value)


def test_records_from_before_pointers_are_found_by_their_clues(world):
    database, slots = world.backend.core.database, [slot_of(7, bytes([n]) * 16) for n in range(2)]
    with database.write() as connection:
        migration = MigrationContext.configure(connection)
        for table in reversed(schema.all_tables(world.backend.service)):
            table.drop(connection)
        if not database.is_sqlite:
            connection.exec_driver_sql("DROP FUNCTION spent, notable")
        with Operations.context(migration):
            for number in range(1, 8):
                if number == 7:
                    connection.execute(redemptions.insert().values((slots[0], b"a", b"id", b"")))
                    connection.execute(redemptions.insert().values((slots[0], b"b", b"id", b"")))
                    connection.execute(sealed.insert().values((slots[1], b"c", b"look", 1, b"")))
                runpy.run_path(str(world.backend.service.migrations / f"backend_{number}.py"))["upgrade"]()
        assert [store.pointed_to(connection, clue, [7]) for clue in (b"id", b"look")] == [[s] for s in slots]


@sqlite_only
def test_a_referred_case_takes_its_answer_from_a_bundle_that_was_stored_at_the_ca(empty_world):
    world, *_ = restored(empty_world, Path(__file__).with_name("samples") / "3")

    def answers():
        return [
            (one["backend"], one["answer"])
            for case in world.backend.run("cases")["cases"]
            for one in case["answers"]
        ]

    assert answers() == [("south", "held")]
    world.settle()
    assert answers() == [("south", "dismissed")]
