import gzip
import io
import re
from datetime import datetime, timedelta

import openpyxl
import pytest

from support.tracks import EAST, MORNING, as_csv, iso, latitude
from tvss_lab.plan import gpx, progress

WAYS = {"van": [(0, 0), (600, 9000), (3600, 60_000)], "bus": [(60, 5000), (660, -3000)]}
POINTS = [(name, s, latitude(m)) for name, way in WAYS.items() for s, m in way]
POLES = [4000]


def table(header, row):
    def when(seconds):
        return datetime(2026, 3, 4, 7) + timedelta(seconds=seconds)

    rows = (row.format(v=v, t=when(s), s=MORNING + s, n=north, e=EAST) for v, s, north in POINTS)
    return "\n".join([header, *rows, ""])


def as_gpx(*tracks):
    def track(name, way):
        points = (f'<trkpt lat="{latitude(m)}" lon="{EAST}"><time>{iso(s)}</time></trkpt>\n' for s, m in way)
        return f"<trk><name>{name}</name><trkseg>\n{''.join(points)}</trkseg></trk>\n"

    root = '<?xml version="1.0"?>\n<gpx version="1.1"\n xmlns="http://www.topografix.com/GPX/1/1">\n'
    return root + "".join(track(*each) for each in tracks) + "</gpx>\n"


def as_fcd(points=POINTS, east=EAST):
    step = '<timestep time="{1:.2f}"><vehicle id="{0}" x="{3}" y="{2}"/><person x="1" y="1"/></timestep>\n'
    steps = "".join(step.format(*point, east) for point in sorted(points, key=lambda point: point[1]))
    return f'<?xml version="1.0"?>\n<!-- <configuration/> -->\n<fcd-export>\n{steps}</fcd-export>\n'


def as_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Plate", "Date", "Time", "Lat", "Lon"])
    for name, seconds, north in POINTS:
        when = datetime(2026, 3, 4, 7) + timedelta(seconds=seconds)
        book.active.append([name, when.date(), when.time(), north, EAST])
    book.save(file)
    return file.getvalue()


def essence(results):
    gaps = [(gap["vehicle"], gap["seconds"], gap["latitude"]) for gap in results["gaps"]]
    return results["covered_share"], results["driving_seconds"], gaps, results["warnings"]


FORMS = {
    "GPX": as_gpx(*WAYS.items()),
    "GPX in UTF-16": as_gpx(*WAYS.items()).encode("utf-16"),
    "GPX, a file to a vehicle": {f"{name}.gpx": as_gpx(("ACTIVE LOG 1", way)) for name, way in WAYS.items()},
    "SUMO": as_fcd(),
    "SUMO, gzipped": gzip.compress(as_fcd().encode()),
    "SUMO's CSV": table("timestep_time;vehicle_id;vehicle_x;vehicle_y", "{s}.00;{v};{e};{n}"),
    "a workbook": as_workbook(),
    "a mark and CRLF": as_csv(**WAYS).replace("\n", "\r\n").encode("utf-8-sig"),
    "a code page": table("vehicle,time,lat,lon,driver", "{v},{s},{n},{e},Noël").encode("cp1252"),
    "a title and numbered rows": table("Trips\n\nid,Device,Timestamp (UTC),Lng,Lat", "{s},{v},{t}Z,{e},{n}"),
    "German": table("Vehicle;Date;Time;Lat;Lon", "{v};{t:%d-DOT-%m-DOT-%Y;%H:%M};{n};{e}")
    .replace(".", ",")
    .replace("-DOT-", "."),
    "American": table("VIN,time,lat,lon", "{v},{t:%m/13/%Y %I:%M:%S %p} EST,{n},{e}"),
    "a month's name": table("name\ttime\tlat\tlon", "{v}\t{t:%b %d, %Y %H:%M} +0100\t{n}° N\t{e}° E"),
    "milliseconds": table("vehicle,time,lat,lon", "{v},{s}000,{n},{e}"),
    "digits of a date": table("vehicle,time,lat,lon", "{v},{t:%Y%m%d%H%M%S},{n},{e}"),
    "a time of day": table("vehicle,time,WKT", "{v},{t:%H:%M:%S},POINT ({e} {n})"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_plain_table(plan, form):
    expected = essence(plan(as_csv(**WAYS), POLES))
    assert 0.5 < expected[0] < 0.9
    assert essence(plan(FORMS[form], POLES)) == expected


def test_a_long_gpx_file_is_read_in_pieces_and_a_fault_keeps_its_line(plan, monkeypatch):
    monkeypatch.setattr(gpx, "PIECE", 150)
    assert essence(plan(FORMS["GPX"], POLES)) == essence(plan(as_csv(**WAYS), POLES))
    assert "line 11: the XML is broken" in plan.refusal(FORMS["GPX"].replace(iso(660), "&"))


def test_gpx_tracks_are_one_vehicles_unless_named_apart_or_driven_at_once(plan):
    def vehicles(*tracks):
        return plan(as_gpx(*tracks))["vehicles"]

    early, late = [(0, 0), (600, 9000)], [(2000, 9000), (2600, 0)]
    assert vehicles(("Track 1", early), ("2026-03-04 07:33", late)) == 1
    assert vehicles(("van 1", early), ("van 2", late)) == vehicles(("", early), ("", early)) == 2


def test_two_runs_of_sumo_do_not_share_their_vehicles(plan):
    assert plan({"a.xml": as_fcd(), "b.xml": as_fcd(east=13.5)})["vehicles"] == 4


def test_the_user_can_name_columns_and_the_order_of_a_date(plan):
    text = table("Kfz,Zeit,lat,lon", "{v},{t:%d/%m/%Y %H:%M},{n},{e}")
    named = "--track-column", "vehicle=Kfz", "--track-column", "time=Zeit"
    assert "line 1: there is no column for the time" in plan.refusal(text)
    assert "line 2: is the day or the month first in '04/03/2026'" in plan.refusal(text, *named)
    assert plan(text, POLES, *named, "--dates", "dmy") == plan(as_csv(**WAYS), POLES)


def test_a_heading_or_a_column_can_give_the_hemisphere(plan):
    [gap] = plan("time,Lat (S),lon,E/W\n0,33.4,70.6,W\n100,33.41,70.6,W\n")["gaps"]
    assert (gap["latitude"], gap["longitude"]) == (-33.4, -70.6)


def test_points_that_are_left_out_are_counted(plan):
    results = plan(as_csv(**WAYS) + f"van,5,0,0\nvan,6,,\nvan,{MORNING},53,13\n", POLES)
    assert [warning[-18:] for warning in results["warnings"]] == ["hey have no fix: 2", "t the same time: 1"]
    assert results["covered_share"] == plan(as_csv(**WAYS), POLES)["covered_share"]


def test_a_vehicle_that_is_spelt_two_ways_or_never_drives_draws_a_warning(plan):
    idle, alike = plan(as_csv(**WAYS, Van=[(0, 0)]))["warnings"]
    assert (idle[-14:], alike[:15]) == ("never drive: 1", "'van' and 'Van'")


CLEAN = as_csv(**WAYS)


@pytest.mark.parametrize(
    ("tracks", "cause"),
    [
        (as_fcd(east=1250.5), "line 4: x=1250.5 .*--fcd-output.geo"),
        (as_fcd([("a", s, 10 + s) for s in range(9)]), "--fcd-output.geo"),
        ("timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;a;1250.5;800.1\n", "line 2: .*--fcd-output.geo"),
        (as_fcd()[:-30], "line 8: .*cut short"),
        (as_fcd().replace(' x="13.4"', ""), "line 4: the attribute 'x' is missing"),
        (as_fcd().replace("13.4", "east"), "line 4: a value is no number"),
        (gzip.compress(as_fcd().encode())[:-20], "cannot read"),
        ("<routes></routes>", "starts with <routes>; .*--fcd-output"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "starts with <!DOCTYPE>"),
        (re.sub("<time>.*?</time>", "", FORMS["GPX"]), "no track point has a time"),
        (as_gpx().replace("</gpx>", '<rte><rtept lat="1" lon="2"/></rte></gpx>'), "it has no track"),
        (FORMS["GPX"].replace('lat="52', 'lat="152'), "no place in degrees"),
        (FORMS["GPX"].replace("13.4", "13,4"), "not valid GPX.*13,4"),
        (CLEAN + "van,soon,52,13\n", "line 7: the time 'soon'"),
        (CLEAN + "van,nan,52,13\n", "line 7: the time 'nan'"),
        (CLEAN + "van,1.77261E+12,52,13\n", "line 7: the time '1.77261E"),
        (CLEAN + "van,13/03/2026 07:00,52,13\nvan,03/14/2026 07:00,52,13\n", "line 8: the time '03/14"),
        (CLEAN + "van,1,152.1,13\n", "line 7: the latitude .*swapped"),
        (CLEAN + "van,1,52,1,13,4\n", "line 7: a cell lies under no heading"),
        (CLEAN + ",1,52,13\n", "line 7: the vehicle's cell is empty"),
        (CLEAN + '"van,1,52,13\n', "line 7: .*quotation"),
        ("time,coordinates\n0,13.4 52.5\n", "line 2: which angle is first"),
        ("vehicle,time,lat,Lat,lon\n", "line 1: 'lat' and 'Lat' could both"),
        (CLEAN.partition("\n")[2], "no header row such as vehicle,time"),
        (CLEAN.partition("\n")[0], "has no point"),
        (as_csv(van=[(0, 0)], bus=[(0, 0), (9000, 500)]), "no vehicle drives"),
        (bytes(range(256)) * 9, "not GPX"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_fault_names_its_cause(plan, tracks, cause):
    assert re.search(cause, plan.refusal(tracks))


def test_the_poles_are_read_as_the_ca_reads_them(plan, tmp_path):
    (poles := tmp_path / "gis.csv").write_text(f'Pole,geometry\nElm,"[{EAST},{latitude(4000)}]"\n')
    assert re.search(r"poles cannot be read:\n.*line 2: .*--order", plan.refusal(CLEAN, "--rsus", poles))
    assert plan(CLEAN, (), "--rsus", poles, "--order", "lon,lat")["rsus"][0]["passes"] == 2


def test_a_long_run_shows_progress_apart_from_its_results(plan, monkeypatch):
    assert plan.run(CLEAN, POLES)[2] == ""
    monkeypatch.setattr(progress, "DELAY", 0)
    _, out, error = plan.run(CLEAN, POLES, "--suggest", 1)
    assert all(step in error and step not in out for step in ("Reading", "Playing: 100%", "Choosing"))
