"""Fleets' tables as operators write them, each with what it means."""

import csv
import io
from contextlib import suppress
from itertools import cycle
from pathlib import Path

from tvss.errors import TvssError
from tvss_ca import fleet

PLACES = {
    "Berlin": [(52.52, 13.405), (52.5163, 13.3777), (52.5076, 13.3904)],
    "Chicago": [(41.8781, -87.6298), (41.8902, -87.6241), (41.8661, -87.6389)],
    "Sydney": [(-33.8688, 151.2093), (-33.8568, 151.2153), (-33.8915, 151.2767)],
    "Santiago": [(-33.4489, -70.6693), (-33.4372, -70.6506), (-33.4263, -70.6203)],
    "London": [(51.5072, -0.1276), (51.4779, 0.0015), (51.5033, 0.0553)],
    "whole degrees": [(48, 2), (48.5, 3), (49, 2.25)],
}
NAMES = ["Elm", "Oak", "Ash"]
ODD_NAMES = [
    ["Count 1", "Count 2", "Count 3"],
    ["Elm", "Total 66", "Oak"],
    ["Elm", "Oak", "Total 66"],
    ["Vans 12", "Page 7", "Sum 41"],
    ["Count", "Sum", "Ash"],
    ["Vehicle", "Unit", "Site"],
    ["Elm", "Pole", "South"],
    ["0042", "17", "Total Energies 7"],
]
POLE_NAMES = [["End of Main", "Source: river", "Count"], ["20 poles east", "Exported on 5th", "Notes: x"]]
COLUMNS = {
    "direction": ["N", "S", "N"],
    "Direction": ["S"],
    "dir": ["W", "E", "W"],
    "heading": ["S", "W", "SW"],
    "corner": ["NE", "SW", "NW"],
    "district": ["South"],
    "Region": ["West", "West", "South-West"],
    "side": ["W"],
    "approach": ["NB", "SB", "WB"],
    "Notes": ["South", "new", ""],
    "Comment": ["turned 30 degrees west", "12° S of the road", "Long Lane W"],
    "Address": ["1 West Street", "South Road", "London West"],
    "West": ["Main St", "Mill Rd", ""],
    "South": ["yes", "no", "no"],
    "North": ["5327000", "5327100", "5327200"],
    "East": [""],
    "Sign": ["stop", "-", "yield"],
    "Test": ["negative"],
    "W": ["25", "40", "25"],
    "height": ["6", "8", "6"],
    "elevation": ["34.5", "36.25", "31.0"],
    "Lat ref": ["WGS84"],
    "Status": ["request", "ok", "ok"],
    "Sec": ["4", "12", "9"],
    "min": ["1", "2", "3"],
    "lat_min": ["40.5"],
    "Type": ["Vehicle", "Trailer", "Bus"],
    "Kind": ["Pole", "RSU", "Pole"],
    "Plate": ["AB-123", "CD-456", "EF-789"],
    "ID": ["1", "2", "3"],
    "Location": ["by the school", "", "depot"],
    "Position": ["left", "right", "left"],
    "2025": ["1200", "1300", "1100"],
    "x": ["1", "2", "3"],
}
BESIDE_SIGNS = {
    "N/S": ["N", "S", "N"],
    "E/W": ["E", "W", "E"],
    "NS": ["a.example"],
    "EW": [""],
    "West": ["x"],
}
TITLES = [
    "RSU positions: South district",
    "Pole coordinates - West side",
    "London South",
    "Latvia West",
    "Long Island South Shore",
    '"Latitude and longitude of poles, South region"',
    "Longitudes: west is negative",
    "St Mary's positions",
    ",South district,",
    "Vehicle",
    "Site,Depot North",
    "Fleet,North\nExported,2026-03-04",
    "Unit: degrees",
]
AXIS_HEADINGS = [
    ("latitude", "longitude"),
    ("Lat (WGS84)", "Long (WGS84)"),
    ("Latitude (N positive)", "Longitude (E positive)"),
    ("Latitude (south is negative)", "Longitude (negative = west)"),
    ("Latitude (-90 to 90)", "Longitude (-180 to 180)"),
    ("Lat (N)", "Lon (E)"),
    ("GPS_Lat", "GPS_Lon"),
    ("Y", "X"),
]
PAIRS = [
    ("coordinates", "{0}, {1}"),
    ("coordinates", "[{0}, {1}]"),
    ("Location", "({0},{1})"),
    ("geometry", "{0}, {1}"),
    ("WKT", "POINT ({1} {0})"),
    ("Position (lon, lat)", "{1}, {0}"),
    ("LatLng", "{0} {1}"),
    ("gps", "geo:{0},{1}"),
]


def _text(columns, title="", delimiter=","):
    text = io.StringIO()
    rows = zip(range(len(NAMES)), *map(cycle, (cells for _, cells in columns)))
    csv.writer(text, delimiter=delimiter).writerows([[name for name, _ in columns], *(r[1:] for r in rows)])
    return title + "\n" * bool(title) + text.getvalue()


def _pole_tables(city, places):
    north, east = zip(*places)
    plain = [("name", NAMES), ("lat", north), ("lon", east)]
    sides = [["NS"[n < 0] for n in north], ["EW"[e < 0] for e in east]]
    sizes = [[abs(n) for n in north], [abs(e) for e in east]]
    for column in (COLUMNS | (BESIDE_SIGNS if city in ("Chicago", "Santiago") else {})).items():
        yield NAMES, _text([*plain, column])
    for title in TITLES:
        yield NAMES, _text(plain, title)
    for names in ODD_NAMES + POLE_NAMES:
        yield names, _text([("name", names), *plain[1:]])
    for latitude, longitude in AXIS_HEADINGS:
        yield NAMES, _text([("Name", NAMES), (longitude, east), (latitude, north)])
    for heading, form in PAIRS if city != "whole degrees" else ():
        yield NAMES, _text([plain[0], (heading, [form.format(*place) for place in places])])
    yield NAMES, _text([*plain, ("max_reach", [33, 5, 97])])
    yield NAMES, _text([*plain, ("max_reach", [33, 5, 97]), ("height", [6])])
    yield NAMES, _text([*plain, ("max_reach", [33, 5, 97])]).replace("\r\n", ",\r\n").replace("h,", "h", 1)
    yield NAMES, _text([plain[0], plain[2], plain[1], ("max_reach", [33]), ("notes", ["new"])])
    yield NAMES, _text(plain, delimiter=";").replace(".", ",")
    for latitudes, longitudes in (sizes, (north, east)):
        yield (
            NAMES,
            _text([plain[0], ("lat", latitudes), ("N/S", sides[0]), ("lon", longitudes), ("E/W", sides[1])]),
        )
        both = ("Hemisphere", list(map(str.__add__, *sides)))
        yield NAMES, _text([plain[0], ("lat", latitudes), ("lon", longitudes), both])
        if city != "London":
            yield (
                NAMES,
                _text([plain[0], (f"Lat ({sides[0][0]})", latitudes), (f"Lon ({sides[1][0]})", longitudes)]),
            )


def _vehicle_tables():
    for heading in ("name", "Vehicle", "VIN", "Registration", "Unit", "Fleet No"):
        for title in TITLES:
            yield NAMES, _text([(heading, NAMES), ("Make", ["Ford"])], title)
        for column in COLUMNS.items():
            if column[0] not in ("Plate", "ID") or heading == "name":
                yield NAMES, _text([(heading, NAMES), column])
        for names in ODD_NAMES:
            yield names, _text([("Make", ["Ford"]), (heading, names)])
    for names in ODD_NAMES:
        yield names, _text([("name", names)])


def tables():
    """The role, the text, and each row's name with its latitude and longitude, if it has them."""
    for city, places in PLACES.items():
        for names, text in _pole_tables(city, places):
            yield "rsu", text, [[name, *place] for name, place in zip(names, places)]
    for names, text in _vehicle_tables():
        yield "vehicle", text, [[name] for name in names]


def rightly_read(folder):
    """The index of each table that the `tvss_ca` on the path reads as it is meant."""
    path, right = Path(folder) / "table.csv", []
    for index, (role, text, meant) in enumerate(tables()):
        path.write_text(text)
        with suppress(TvssError):
            boxes = [row.applicant for row in fleet.read(str(path), role)]
            if [[box.name, *(box.site.position.degrees if box.site else ())] for box in boxes] == meant:
                right.append(index)
    return right
