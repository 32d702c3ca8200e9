"""How a fleet's table is read."""

import io
import re
import tracemalloc
from datetime import date, timedelta

import openpyxl
import pytest

from support import tables
from tvss.errors import TvssError
from tvss_ca import fleet, sheets
from tvss_ca.headings import Choices

CLEAN = "name,latitude,longitude\nPont Noël,48.85,2.35\nLoop 9,41.88,-87.63\n"
EXPECTED = [("Pont Noël", (48.85, 2.35)), ("Loop 9", (41.88, -87.63))]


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
        CLEAN.replace("name,latitude,longitude", "RSU Name,GPS_Lat,Longitude (+E / -W)"),
        CLEAN.replace("name,latitude,longitude", "Pole ID,Y,X"),
        CLEAN.replace("longitude", "Longitude (west is negative)").replace("latitude", "Lat (N/S)"),
        "name,lat,N/S,lon,E/W\nPont Noël,48.85,N,2.35,E\nLoop 9,41.88,N,87.63,W\n",
        "name,lat,lon,Hemisphere\nPont Noël,48.85,2.35,NE\nLoop 9,41.88,87.63,north-west\n",
        "name,lat (d m s),dir,lon (e.g. 2),dir\nPont Noël,48.85,N,2.35,E\nLoop 9,41.88,N,87.63,W\n",
        "name;Coordinates (N/S E/W)\nPont Noël;48.85 2.35\nLoop 9;41.88 -87.63\n",
        "name,lat,lon,Direction\nPont Noël,48.85,2.35,S\nLoop 9,41.88,-87.63,W\n",
        "name,Lat Deg,Lat Min,Lon Deg,Lon Min,Lon Sec\nPont Noël,48,51,2,21,\nLoop 9,41,52.8,-87,37,48\n",
        "name,lat,lon,Address\nPont Noël,48.85,2.35,1 West Street\nLoop 9,41.88,-87.63,Long Lane W\n",
        'Site,Coordinates\nPont Noël,"48.85, 2.35"\nLoop 9,41°52\'48"N 87°37\'48"W\n',
        "name;Position (lon, lat)\nPont Noël;2.35,48.85\nLoop 9;-87.63,41.88\n",
    ],
)
def test_each_way_of_saving_reads_as_the_clean_file(tmp_path, data):
    assert read(tmp_path, data) == EXPECTED


def test_each_of_a_wide_set_of_tables_is_read_as_it_is_meant(tmp_path):
    right = set(tables.rightly_read(tmp_path))
    assert [text for index, (_, text, _) in enumerate(tables.tables()) if index not in right] == []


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
        (CLEAN + "Elm,0.0,0\n", "line 4: .*no fix"),
        ("name,lat,lon,a,b\nElm,48,85,2,35\n", "line 2: .*decimal comma"),
        ("name,lat,lon,max_reach\nOak,48.86,2.36,\nElm,48.85,2,35,\n", "line 3: .*decimal comma"),
        ("name,lat,lon,a,b\nElm,48.86,2.36\nOak,48,85,2,35\n", "line 3: .*decimal comma"),
        ("name,lat,lon,notes\nRoute, 9,48.85,2.35\n", "line 2: .*whole degree"),
        ("name,lat,Longitude (W)\nElm,48.1,-2.1\nOak,48.1,0.2\n", "line 2: .*both a sign and"),
        ("name,lat,Longitude (W)\nElm,48.1,2.1 E\n", "line 2: .*both E and W"),
        ("name,lat,lon,E/W\nElm,48.1,2.1,\n", "line 2: .*hemisphere is empty"),
        ("name,lat,lon,E/W\nElm,48.1,2.1,O\n", "line 2: .*none of"),
        *(
            (f"name,lat,lon,Other\nElm,48.1,2.1,{cell}\n", "line 2: .* under 'Other' may say")
            for cell in ("deg W", "longitude is west", "Southern hemisphere", "west of Greenwich")
        ),
        ("name,lat,lon,Half of the longitudes\nElm,48.1,2.1,W\n", "line 2: .*may say"),
        ('name,geometry\nElm,"[13.4,52.5]"\n', "line 2: .*longitude first.*--order"),
        ("name,WKT\nElm,13.4 52.5\n", "line 2: .*longitude first.*--order"),
        ("name;gps\nElm;41.8,-87.6\nOak;141.8,-87.6\nAsh;41.7,-87.6\n", "line 3: .*beyond 90.*swapped"),
        (CLEAN + "Count,2,2\n", "line 4: .*footer"),
        ("name,lat,lon\na,10.5,1.5\nb,10.6,1.6\nSum,21.1,3.1\n", "line 4: .*footer"),
        (CLEAN + "Total 2\n", "line 4: .*footer"),
        ("name,lat,lon,Lon sign\nElm,48.1,2.1,-\n", "line 2: .*none of"),
        ("All longitudes are west\nname,lat,lon\nElm,48.1,2.1\n", "line 1: this may say"),
        (",North,West\nname,lat,lon\nElm,48.1,2.1\n", "line 1: this may say"),
        ("name,lat,lon (+W/-E)\nElm,48.1,2.1\n", "line 1: .*in doubt"),
        ("name,lat (rad),lon\nElm,0.8,2.1\n", "line 1: .*in doubt"),
        ("name,lat,min,lon,sec\nElm,48,1,2,1\n", "line 1: .*part of an angle"),
        ("Pole Name,RSU Name,lat,lon\na,b,1.1,2.2\n", "line 1: .*--column name="),
        ("name\nElm\n", "line 1: RSUs need"),
        ("name,lat,lon\n", "no rows"),
        ("", "no header row"),
    ],
)
def test_a_fault_names_its_line_and_cause(tmp_path, data, message):
    with pytest.raises(TvssError, match=message):
        read(tmp_path, data)


@pytest.mark.parametrize("heading", ["Longitude (W)", "lon_w", "LongW", "West longitude", "Lon [°W]", "lonw"])
def test_a_hemisphere_in_the_heading_counts(tmp_path, heading):
    assert read(tmp_path, f"name,Lat (S),{heading}\nElm,33.4,70.6\n") == [("Elm", (-33.4, -70.6))]


@pytest.mark.parametrize(
    ("heading", "plain", "cell"),
    [
        *((heading, "no", "yes") for heading in ("West", "South", "isWest", "West? (Y/N)", "Negative", "W")),
        *((heading, "", "x") for heading in ("Southern hemisphere", "West of Greenwich", "lon_neg")),
        *((heading, "+", "-") for heading in ("sign", "+/-", "Sign of longitude")),
        *(("Notes", "-", cell) for cell in ("West: yes", "sign: -", "new, south=1", "negative")),
        ("North", "TRUE", "FALSE"),
        ("East", "x", ""),
        ("Sign", "1", "-1"),
    ],
)
def test_a_hemisphere_in_another_column_is_refused_at_its_row(tmp_path, heading, plain, cell):
    text = f'name,lat,lon,{heading}\nElm,48.1,2.1,{plain}\nOak,41.8,87.6,"{cell}"\n'
    with pytest.raises(TvssError, match=f"line 3: .*--ignore {re.escape(repr(heading))}") as error:
        read(tmp_path, text)
    assert "line 2" not in str(error.value)
    assert len(read(tmp_path, text, choices=Choices(ignored=[heading]))) == 2


@pytest.mark.parametrize("title", ["West: yes", "Sign:,-", "South,TRUE"])
def test_a_flag_above_the_header_is_refused(tmp_path, title):
    with pytest.raises(TvssError, match="line 1: this may say"):
        read(tmp_path, f"{title}\nname,lat,lon\nElm,48.1,2.1\n")


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        ("name,lat,lon,Side\nElm,48.1,2.1,W\n", "'W' under 'Side' may say that the longitude is W"),
        ("name,lat,lon,Notes\nElm,48.1,2.1,South\nOak,48.1,2.2,new\n", "the latitude is S"),
        ("name,lat,lon,Other\nElm,48.1,2.1,Northwest\n", "the longitude is W"),
        ("name,lat,lon,West\nElm,48.1,2.1,yes\nOak,48.1,2.2,\n", "the longitude is W"),
        ("RSU positions, West\nname,lat,lon\nElm,48.1,2.1\n", "each longitude is W"),
        ('name,coordinates\nElm,"[48.1, 2.1]"\n', "read with the latitude first.*--order"),
        ('name,Location\nElm,"48.1, 2.1"\n', "read with the latitude first.*--order"),
    ],
)
def test_an_unlikely_second_reading_draws_a_warning(tmp_path, data, doubt):
    warnings = []
    assert read(tmp_path, data, warnings=warnings)[0] == ("Elm", (48.1, 2.1))
    [(_, text)] = warnings
    assert re.search(doubt, text)


@pytest.mark.parametrize(
    "data",
    [
        "name,lat,lon,direction\nElm,48.1,2.1,N\nOak,48.1,2.2,S\n",
        "name,lat,lon,corner\nElm,48.1,2.1,NE\nOak,48.1,2.2,SW\n",
        "name,lat,lon,district\nElm,48.1,2.1,South\n",
        "RSU positions: South district\nname,lat,lon\nElm,48.1,2.1\n",
        "name,lat,lon,Notes\nElm,48.1,2.1,aimed 30 degrees west\n",
        "name,lat,lon,max_reach\nElm,48.1,2.1,\nCount 1,48,2,35\nTotal 66,48.2,2,33\n",
    ],
)
def test_a_table_with_one_reading_draws_no_word(tmp_path, data):
    warnings = []
    assert (read(tmp_path, data, warnings=warnings)[0], warnings) == (("Elm", (48.1, 2.1)), [])


@pytest.mark.parametrize(
    ("heading", "cell", "order"),
    [
        *((heading, "13.4, 52.5", None) for heading in ("LonLat", "lng/lat", "GPS (x, y)", "GPS (E, N)")),
        ("coordinates (GeoJSON)", "[13.4, 52.5]", None),
        ("the_geom", "POINT(13.4 52.5)", None),
        ("Position (lat, lon)", "[52.5, 13.4]", None),
        ("geometry", "[13.4,52.5]", True),
        ("WKT", "52.5 13.4", False),
        ("geometry", "SRID=4326;POINT Z (13.4 52.5 34)", False),
        ("geometry", '{""type"": ""Point"", ""coordinates"": [13.4, 52.5]}', None),
        ("coordinates", "13.4 E, 52.5 N", None),
    ],
)
def test_the_order_of_a_pair_is_taken_from_its_cell_its_heading_or_the_operator(
    tmp_path, heading, cell, order
):
    warnings, text = [], f'name,"{heading}"\nElm,"{cell}"\n'
    poles = read(tmp_path, text, choices=Choices(longitude_first=order), warnings=warnings)
    assert (poles, warnings) == ([("Elm", (52.5, 13.4))], [])


def test_longitudes_that_no_latitude_could_be_settle_the_order_of_their_column(tmp_path):
    text = "name;geometry\nElm;[-122.4,37.7]\nOak;[-104.8,41.1]\nAsh;[-87.6,41.9]\n"
    assert read(tmp_path, text)[2] == ("Ash", (41.9, -87.6))


def vehicles(tmp_path, text, **choices):
    (tmp_path / "f.csv").write_text(text)
    return [
        row.applicant.name for row in fleet.read(str(tmp_path / "f.csv"), "vehicle", None, Choices(**choices))
    ]


@pytest.mark.parametrize(
    "first", ["AB-123,Vehicle", "Alpha,Vehicle", "Alpha,Unit", "AB-123,Name", "AB-123,VIN"]
)
def test_a_value_that_reads_like_a_heading_does_not_displace_the_header(tmp_path, first):
    text = f"Plate,Type\n{first}\nCD-456,Trailer\nEF-789,Bus\n"
    assert vehicles(tmp_path, text) == [first.partition(",")[0], "CD-456", "EF-789"]


@pytest.mark.parametrize(
    "text",
    [
        "Kennzeichen,Art\nAB-123,Vehicle\nCD-456,Trailer\n",
        "AB-123,Vehicle\nCD-456,Trailer\n",
        "Call sign,Art\nAlpha,Vehicle\nBeta,Trailer\n",
        "Call sign,Art\nAlpha,Car\n\nBeta,Vehicle\nGamma,Bus\n",
        "Type,Call sign\nVehicle,Alpha\nTrailer,Beta\n",
    ],
)
def test_nor_is_it_taken_for_a_header_that_is_missing_or_unknown(tmp_path, text):
    with pytest.raises(TvssError, match="--column name="):
        vehicles(tmp_path, text)


def test_the_operator_can_keep_a_name_that_has_two_readings(tmp_path):
    text = "name\nvan 1\nvan 2\nTotal 2\n"
    with pytest.raises(TvssError, match=r"line 4: .*--keep 'Total 2'"):
        vehicles(tmp_path, text)
    assert vehicles(tmp_path, text, kept=["Total 2"])[2] == "Total 2"


def test_columns_that_agree_or_say_something_else_are_passed_over(tmp_path):
    text = "name,lat,lon,West,S/N,North,Sign,Notes,South lane\nElm,48.1,-2.1,yes,1,5327000,stop,-,yes\n"
    assert read(tmp_path, text) == [("Elm", (48.1, -2.1))]


def test_the_operator_can_name_columns_and_leave_one_out(tmp_path):
    choices = Choices({"name": "mast", "latitude": "Breite", "longitude": "Länge"}, ["Side"])
    text = "Name,Mast,Breite,Länge,Side\nMr Ott,A7,48.1,2.1,W\n"
    assert read(tmp_path, text, choices=choices) == [("A7", (48.1, 2.1))]


@pytest.mark.parametrize(
    "footer",
    [
        *("Total: 2 vehicles", "2 vehicles", "Total vehicles 2", "Total 1 vehicle", "Subtotal", "2 total"),
        *("Total vehicles in fleet: 2", "Fleet total - 2", "No. of vehicles: 2", "Vehicle count: two"),
        *("(2 rows affected)", "Page 1 of 1", "Exported on Monday", "#N/A"),
    ],
)
def test_a_footer_is_no_vehicle_though_a_name_may_start_like_one(tmp_path, footer):
    path = tmp_path / "f.csv"
    names = ["Total Energies 7", "Count Basie", "Total van 2", "Fleet number 12", "42"]
    path.write_text("Vehicle\nMake,VIN\n" + "".join(f"Ford,{name}\n" for name in names))
    assert [row.applicant.name for row in fleet.read(str(path), "vehicle")] == names
    path.write_text(f"VIN\nvan 1\n{footer}\n")
    with pytest.raises(TvssError, match="line 3"):
        fleet.read(str(path), "vehicle")


def workbook(formats=(), **titled):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in titled.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, number_format in formats:
            sheet[cell].number_format = number_format
    book.save(file)
    return file.getvalue()


def test_a_workbook_is_read_as_its_cells_are_shown(tmp_path):
    rows = [["Poles"], [], ["Name", "Lat", "Lon"], [42, 48, 2.35], ["b", timedelta(hours=41.88), 87.63]]
    data = workbook([("A4", "0000"), ("C4", "0.0"), ("C5", '0.0"° W"')], poles=rows, notes=[["no table"]])
    assert read(tmp_path, data) == [("0042", (48, 2.35)), ("b", (41.88, -87.63))]


def test_what_is_wrong_with_a_workbook_is_said(tmp_path, monkeypatch):
    header = ["name", "lat", "lon"]
    two = workbook(north=[header, ["a", 1.5, 2]], south=[header, [date(2026, 3, 4), 3, 4], [10**16, 3, 4]])
    assert read(tmp_path, two, title="north") == [("a", (1.5, 2))]
    for data, title, message in (
        (two, None, "'north', 'south'; give --sheet"),
        (two, "south", "(?s)line 2: .*spreadsheet.*line 3: .*spreadsheet"),
        (two, "west", "no sheet 'west'"),
        (two[:-99], None, "not a whole .xlsx"),
        (b"\xd0\xcf\x11\xe0", None, "an .xls file"),
    ):
        with pytest.raises(TvssError, match=message):
            read(tmp_path, data, title=title)
    monkeypatch.setattr(sheets, "MAX_FILE", len(two))
    with pytest.raises(TvssError, match="unpacks to more"):
        read(tmp_path, two)


def test_memory_follows_the_files_size_and_one_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheets.MAX_FILE + 1)
    tracemalloc.start()
    try:
        assert read(tmp_path, CLEAN) == EXPECTED
        with pytest.raises(TvssError, match="longer than"):
            fleet.read(str(tmp_path / "huge.csv"), "rsu")
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()
