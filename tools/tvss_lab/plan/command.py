"""`tvss-lab plan`."""

from __future__ import annotations

import argparse
import json
import re
import sqlite3
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from tvss import __version__
from tvss.errors import TvssError
from tvss.obu.machine import ObuOptions
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS
from tvss_ca import fleet
from tvss_ca.commands import table_options
from tvss_lab.evaluate import stored
from tvss_lab.evaluate.arguments import add_numbers
from tvss_lab.plan import report, tables, tracks, words
from tvss_lab.plan.spool import Spool
from tvss_lab.plan.study import Plan, Study
from tvss_lab.plan.tally import Figures

# The field's passes were in range for 53 to 90 m of road on average, and the longest for 200 m.
RANGE = 50
ROWS_PRINTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tracks", nargs="+", metavar="TRACK", help="GPX, CSV or SUMO's floating car data")
    parser.add_argument("--rsus", metavar="FILE", help="the poles, as `tvss-ca import rsus` takes them")
    parser.add_argument("--online", action="store_true", help="add an online RSU, and show both results")
    add_numbers(
        parser,
        ("--suggest", 0, 1000, 0, "pick places on the tracks for so many more poles"),
        ("--range", 5, 1000, RANGE, "metres from which a pole is heard"),
        ("--look-ahead", 0, 8, ObuOptions().look_ahead, "the vehicles' `look_ahead`"),
        ("--window", 60, 86_400, DEFAULT_WINDOW_SECONDS, "the CA's window, in seconds"),
    )
    parser.add_argument("--real", action="store_true", help="play each contact through the real OBU and RSU")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write a page with a map, and GeoJSON")
    parser.add_argument("--json", action="store_true", help="print every figure")
    group = parser.add_argument_group("how a table of tracks is read")
    table_options.add_columns(group, "--track-column", tables.FIELDS)
    group.add_argument("--dates", choices=("dmy", "mdy"), help="the order of a date such as 03/04/2026")
    table_options.add_arguments(parser.add_argument_group("how the poles' file is read"))


def run(args: argparse.Namespace) -> int:
    if args.out:
        stored.check_writable(args.out, "--out")
    plan = Plan(_poles(args), args.range, args.window, args.look_ahead, args.online, args.suggest, args.real)
    layout = tables.Layout(dict(args.track_column), args.dates and args.dates == "dmy")
    try:
        # A database with no name is a temporary file, which goes when the process does.
        with closing(sqlite3.connect("")) as scratch, tempfile.TemporaryFile("w+") as features:
            spool, written = Spool(scratch), report.Report(features)
            tracks.read(args.tracks, layout, spool)
            study = Study(spool, scratch, written.add_gap if args.out else None)
            results = {**_question(args), **study.answer(plan)}
            results["warnings"] = list(_warnings(plan, results, spool, study))
            if args.out:
                written.write(args.out, results, study.tallies)
    except (sqlite3.OperationalError, OSError) as error:
        raise TvssError(f"cannot write: {error}; are TMPDIR and --out on a disk with room?") from None
    table_options.warn("tvss-lab", results["warnings"])
    print(json.dumps(results, indent=1) if args.json else "\n".join(words.lines(results, ROWS_PRINTED)))
    if args.out and not args.json:
        print(f"\nThe map is in {args.out / report.PAGE}")
    return 0


def _poles(args: argparse.Namespace) -> list[Figures]:
    try:
        rows = table_options.read(args, args.rsus, "rsu", "tvss-lab") if args.rsus else []
    except fleet.NoRows:
        return []
    except fleet.Faults as faults:
        raise TvssError(f"the poles cannot be read:{faults}") from None
    sites = {row.applicant.name: row.applicant.site for row in rows if row.applicant.site}
    return [
        {
            "name": name,
            **dict(zip(("latitude", "longitude"), site.position.degrees)),
            "max_reach": site.max_reach,
        }
        for name, site in sites.items()
    ]


def _question(args: argparse.Namespace) -> Figures:
    given = {name: getattr(args, name) for name in ("range", "window", "look_ahead", "online")}
    return {"tvss": __version__, "source": "emulated" if args.real else "calculated", **given}


def _warnings(plan: Plan, results: Figures, spool: Spool, study: Study) -> Iterator[str]:
    for reason, points in (+spool.skipped).items():
        yield f"points left out because they {reason}: {points:,}"
    if idle := len(spool.vehicles) - results["vehicles"]:
        yield f"vehicles left out because they never drive: {idle:,}"
    if alike := _spelt_two_ways(spool.vehicles):
        yield f"{alike[0]!r} and {alike[1]!r} are taken for two vehicles; if they are one, spell it one way"
    if repeats := study.steps["repeats"]:
        yield f"points left out because their vehicle is somewhere else at the same time: {repeats:,}"
    if jumps := study.steps["jumps"]:
        yield f"steps faster than 360 km/h, on which no pole is met: {jumps:,}"
    if plan.poles and not any(pole["passes"] for pole in results["rsus"]):
        yield (
            f"no track comes within {plan.radius} m of any pole. Are latitude and longitude swapped in one"
            " file, or do the tracks have too few points to follow the roads?"
        )
    if plan.suggest > len(results.get("suggested", ())):
        yield f"only {len(results['suggested'])} of {plan.suggest} more poles would gain anything"


def _spelt_two_ways(names: Iterable[str]) -> tuple[str, str] | None:
    seen: dict[str, str] = {}
    for name in names:
        plain = " ".join(re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold()))
        if seen.setdefault(plain, name) != name:
            return seen[plain], name
    return None
