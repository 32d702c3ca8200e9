import csv

import pytest

from support.servers import Vehicle, new_key, sqlite_only
from tvss.errors import TvssError
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss_ca import fleet

CLEAN = "name,latitude,longitude\nPont Noël,48.85,2.35\nLoop 9,41.88,-87.63\n"
EXPECTED = [("Pont Noël", (48.85, 2.35)), ("Loop 9", (41.88, -87.63))]
HOSTILE = ["=HYPERLINK(1)", "x'); DROP TABLE enrolments;--", "%s {0} :name", '<b>"a";=1</b>']


def read(tmp_path, data, **options):
    (tmp_path / "f.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    rows = fleet.read(str(tmp_path / "f.csv"), "rsu", **options)
    return [(row.applicant.name, row.applicant.site.position.degrees) for row in rows]


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Roadside units, north,\n,,\n\n" + CLEAN.replace("\n", "\n,,\n") + "\n \n",
        CLEAN.replace("name,latitude,longitude", " NAME , Lat ,Longitude (°)"),
        CLEAN.replace("ë", "e\u0308").replace("-", "\u2212").replace("Loop 9", "Loop\u00a09\u00a0"),
        'Notes,LNG,Name,Latitude\n"a,\nb", "2,35" ,"Pont Noël",48.85° N\n,87.63 W,Loop 9,+41.88,\n',
    ],
)
def test_each_way_of_saving_reads_as_the_clean_file(tmp_path, data):
    assert read(tmp_path, data) == EXPECTED


def test_a_code_page_is_asked_for_and_never_guessed(tmp_path):
    with pytest.raises(TvssError, match=r"line 2: .*--encoding"):
        read(tmp_path, CLEAN.encode("cp1252"))
    assert read(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252") == EXPECTED


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN + "Elm,48,85,2,35\n", "line 4: a cell lies under no heading"),
        (CLEAN + "Elm,98.1,2\n", "line 4: the latitude '98.1' is beyond"),
        (CLEAN + "Elm,nan,2\n", "line 4: the latitude 'nan'"),
        (CLEAN + "Elm,48 E,2 N\n", "line 4: the latitude"),
        (CLEAN + "Elm,48.1\n", "line 4: the longitude ''"),
        (CLEAN + ",48,2\n", "line 4: the name must be"),
        (CLEAN + "Total,60,2\n", "line 4: .*footer"),
        (CLEAN + "Loop 9,48,2\n", "line 4: .* on line 3 too"),
        (CLEAN + '"Elm\nINFO all well",48,2\n', "line 4: .* line break"),
        (CLEAN + '"Elm,48,2\nOak,48,2\n', "line 4: .*quotation"),
        (CLEAN + "1.23457E+16,48,2\n", "line 4: .*spreadsheet rounded"),
        ("name,lat,lon,max_reach\nElm,1,2,0\n", "line 2: max_reach"),
        ("name,lat,lon,max_raech\nElm,1,2,3\n", "line 1: .*meant to be 'max_reach'"),
        ("name,lat,latitude,lon\nElm,1,2,3\n", "line 1: there are two columns"),
        ("name\nElm\n", "line 1: RSUs need"),
        ("name,lat,lon\n", "no rows"),
        ("", "no header row"),
    ],
)
def test_a_fault_names_its_line_and_cause(tmp_path, data, message):
    with pytest.raises(TvssError, match=message):
        read(tmp_path, data)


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
