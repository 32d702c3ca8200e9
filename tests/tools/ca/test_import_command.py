import csv
import re

import pytest

from support.servers import DAY, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import TvssError
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss_ca.__main__ import main
from tvss_server import ca_api
from tvss_server.client import Client

HOSTILE = ["=HYPERLINK(1)", "x'); DROP TABLE enrolments;--", "%s {0} :name", '<b>"a";=1</b>']


def import_poles(world, capsys, rows, *options):
    """The result for each name, and the warnings."""
    sheet, out = world.path / "poles.csv", world.path / "codes.csv"
    sheet.write_text("name,lat,lon\n" + "".join(f"{name},41.9,{east}\n" for name, east in rows.items()))
    out.unlink(missing_ok=True)
    assert (
        main(["import", "rsus", *map(str, (sheet, "--out", out, "--dir", world.ca.directory, *options))]) == 0
    )
    results = csv.DictReader(out.read_text("utf-8-sig").splitlines())
    return {row["name"]: row for row in results}, capsys.readouterr()


def enrol(world, result):
    document = {"request": EnrolmentRequest.make("rsu", new_key())}
    answer = Client(world.ca.url, world.ca.pin).call(ca_api.ENROL, document, f"Bearer {result['code']}")
    return Credential.read(answer["credential"]).certificate.position.degrees[1]


def test_a_corrected_row_is_never_lost_and_its_old_code_stops_working(world, capsys):
    first, said = import_poles(world, capsys, {"elm": 87.6, "oak": 87.7, "ash": -87.6, "fir": 87.8})
    assert re.search(r"warning: .*line 4: rsu 'ash' is 10,\d+ km from any other\n", said.err)
    enrol(world, first["elm"]), enrol(world, first["fir"])
    world.ca.run("revoke", "rsu", "fir", "--reason", "stolen")
    corrected = {"elm": -87.6, "oak": -87.7, "ash": -87.6, "fir": -87.8}
    second, said = import_poles(world, capsys, corrected)
    assert "line 2: rsu 'elm' stays at 41.9, 87.6" in said.err
    assert said.out.startswith("enrolled: 0\ninvited: 2\nskipped: 0\ndiffers: 2\n")
    assert status_of(enrol, world, first["oak"]) == 401
    assert (enrol(world, second["oak"]), enrol(world, first["ash"])) == (-87.7, -87.6)
    third, _ = import_poles(world, capsys, corrected, "--correct")
    assert [row["outcome"] for row in third.values()] == ["invited", "skipped", "skipped", "differs"]
    assert enrol(world, third["elm"]) == -87.6


@sqlite_only
@pytest.mark.parametrize(("east", "doubted"), [(87.6, ["elm", "oak"]), (1.6, [])])
def test_poles_that_lost_their_sign_together_draw_a_warning(world, capsys, east, doubted):
    _, said = import_poles(world, capsys, {"ash": -east, "fir": -east, "elm": east, "oak": east})
    assert re.findall(r"rsu '(\w+)'", said.err) == doubted
    assert said.err.count("lost a minus sign") == len(doubted)


@sqlite_only
def test_a_pole_whose_angles_changed_places_draws_a_warning(world, capsys):
    (sheet := world.path / "poles.csv").write_text(
        "name,lat,lon\nelm,52.5,13.4\noak,52.6,13.4\nash,13.3,52.5\n"
    )
    main(["import", "rsus", str(sheet), "--check", "--dir", str(world.ca.directory)])
    assert re.findall(r"rsu '(\w+)' .*swapped", capsys.readouterr().err) == ["ash"]


@sqlite_only
def test_columns_that_the_import_does_not_know_reach_the_results_as_text(world):
    sheet, out = world.path / "in.csv", world.path / "out.csv"
    sheet.write_text("Plate,name,Code,=note,PIN,Code\n007,van,A7,=1+1,1234,-5\nCD 4,bus\n")
    world.ca.run("import", "vehicles", sheet, "--out", out, "--ignore", "PIN")
    header, van, bus = csv.reader(out.read_text("utf-8-sig").splitlines())
    assert header[3:] == ["code", "credential", "Plate", "Code (2)", "'=note", "Code (3)"]
    assert (van[0], van[5:], bus[5:]) == ("van", ["007", "A7", "'=1+1", "-5"], ["CD 4", "", "", ""])


def test_the_ca_lists_and_counts_by_expiry_and_part_of_a_name_and_withdraws_codes(world):
    def names(*words):
        return [row["name"] for row in world.ca.run("list", *words)[words[0]]]

    for name in ("North van", "south VAN", "bus 100%", "stolen van"):
        Vehicle(world, name)
        world.now += DAY
    world.ca.run("revoke", "vehicle", "stolen van", "--reason", "stolen")
    world.now += 1062 * DAY
    assert names("vehicles", "--expiring", "30d") == ["North van", "south VAN"]
    assert world.ca.output("list", "vehicles", "--search", "van", "--count") == "3\n"
    assert names("vehicles", "--search", "%") == ["bus 100%"]
    for name in ("North van", "new"):
        world.ca.run("invite", "vehicle", name, "--again")
    status = world.ca.run("status")
    assert (status["expiring"]["vehicles"], status["codes"]) == (2, 2)
    with pytest.raises(TvssError, match="no unused code"):
        world.ca.run("withdraw", "vehicle", "new", "south VAN")
    world.ca.run("withdraw", "vehicle", "North van")
    assert (names("codes"), world.revoked_names()) == (["new"], {"stolen van"})


def import_vehicles(world, rows, out="out.csv"):
    with (world.path / "in.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("name", "request"), *rows])
    world.ca.run("import", "vehicles", world.path / "in.csv", "--out", world.path / out)
    with (world.path / out).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_an_import_signs_requests_invites_the_rest_and_can_be_repeated(world):
    Vehicle(world, "old")
    keys = [new_key() for _ in range(105)]
    rows = [(f"van {n}", EnrolmentRequest.make("obu", key)) for n, key in enumerate(keys)]
    *signed, invited, skipped = import_vehicles(world, [*rows, ("bus", ""), ("old", "")])
    assert [Credential.read(row["credential"]).certificate.public for row in signed] == [
        k.public for k in keys
    ]
    assert (len(invited["code"]), skipped["outcome"], skipped["code"]) == (23, "skipped", "")
    assert (world.path / "out.csv").stat().st_mode & 0o077 == 0
    with pytest.raises(TvssError, match="exists"):
        import_vehicles(world, rows)
    assert import_vehicles(world, rows, "again.csv") == signed
    listed = world.ca.run("list", "vehicles", "--limit", 105)
    assert (len(listed["vehicles"]), listed["more"]) == (105, True)


@sqlite_only
def test_one_bad_row_stops_an_import_before_it_changes_anything(world):
    good = EnrolmentRequest.make("obu", new_key())
    rows = [("a", good), ("b", good), ("c", good[:-9]), ("d", EnrolmentRequest.make("rsu", new_key()))]
    with pytest.raises(
        TvssError, match=r"(?s)line 3: the same.*line 4: this is not a whole.*line 5: .*role rsu"
    ):
        import_vehicles(world, rows)
    assert world.ca.run("status")["vehicles"] == 0


def test_names_stay_text_in_sql_csv_and_the_audit_log(world):
    results = import_vehicles(world, [(name, EnrolmentRequest.make("obu", new_key())) for name in HOSTILE])
    assert [row["name"] for row in results] == ["'=HYPERLINK(1)", *HOSTILE[1:]]
    world.ca.run("revoke", "vehicle", *HOSTILE, "--reason", "100% '; --")
    assert world.revoked_names() == set(HOSTILE)
    assert len(world.ca.run("audit", "--subject", "%")["entries"]) == 2
    with pytest.raises(TvssError, match="control character"):
        Vehicle(world, "van\x1b[2J")
    Vehicle(world, "van\u202egnp")
    assert "van\\u202egnp" in world.ca.output("list", "vehicles")
