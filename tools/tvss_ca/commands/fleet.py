"""`tvss-ca import`: a row with a request gets its credential, and a row without gets a code."""

from __future__ import annotations

import argparse
import csv
import io
import os
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from tqdm import tqdm

from tvss.errors import TvssError
from tvss_ca import coordinates, enrolment, fleet, headings, invitations
from tvss_ca.ca import Ca, Enrolment, Session
from tvss_ca.commands import options
from tvss_ca.service import enrolments
from tvss_server import cli
from tvss_server.home import write_private
from tvss_server.text import spreadsheet_cell

ROWS_AT_ONCE = 100  # in one transaction, so that a revocation never waits long behind an import
MAX_LONELY = 100  # poles warned of; each costs a look at all the others
RESULT_COLUMNS = ("name", "outcome", "number", "code", "credential")
OUTCOMES = ("enrolled", "invited", "skipped", "differs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", choices=("vehicles", "rsus"))
    parser.add_argument(
        "csv", metavar="FILE", help="CSV or .xlsx: name, request; latitude, longitude, max_reach"
    )
    output = parser.add_mutually_exclusive_group(required=True)
    output.add_argument("--out", type=Path, metavar="FILE", help="a new CSV for the codes and credentials")
    output.add_argument("--check", action="store_true", help="show how the file is read, and change nothing")
    parser.add_argument("--encoding", help="for a file in neither UTF-8 nor UTF-16, such as cp1252")
    parser.add_argument("--sheet", metavar="NAME", help="which sheet of a workbook")
    parser.add_argument(
        "--column",
        type=_named_column,
        action="append",
        default=[],
        metavar="FIELD=HEADING",
        help=f"which column holds a field: {', '.join(headings.FIELDS)}",
    )
    parser.add_argument("--ignore", action="append", default=[], metavar="HEADING", help="leave a column out")
    parser.add_argument(
        "--correct", action="store_true", help="as --again, for just the enrolled RSUs whose row has changed"
    )
    options.add_enrolling(parser)


def _named_column(text: str) -> tuple[str, str]:
    field, _, heading = map(str.strip, text.partition("="))
    if field not in headings.FIELDS or not heading:
        raise argparse.ArgumentTypeError(f"{text!r} should look like name=VIN; --help lists the fields")
    return field, heading


def run(args: argparse.Namespace) -> int:
    ca, reason = Ca(args.home), options.reason(args)
    choices = headings.Choices(dict(args.column), args.ignore)
    try:
        rows = fleet.read(args.csv, args.what[:-1], args.encoding, choices, args.sheet)
    except MemoryError:
        raise TvssError(f"there is too little memory to read {args.csv}; import it in parts") from None
    keys = _check(ca, args, rows)
    for warning in _warnings(ca, args, rows):
        print(f"tvss-ca: warning: {warning}", file=sys.stderr)
    if args.check:
        return cli.show_rows(args, args.what, [_as_read(row) for row in rows])
    if args.out.exists() or not os.access(args.out.absolute().parent, os.W_OK):
        raise TvssError(f"{args.out} exists or cannot be written; give another --out")
    results: list[dict[str, str]] = []
    try:
        with tqdm(total=len(rows), desc="Enrolling", unit=" rows", disable=None) as progress:
            for start in range(0, len(rows), ROWS_AT_ONCE):
                with ca.writing() as session:
                    batch = rows[start : start + ROWS_AT_ONCE]
                    done = [_admit(session, args, row, keys.get(row.line), reason) for row in batch]
                results += done
                progress.update(len(done))
    finally:  # codes exist nowhere else, so those made before a fault are written too
        if results:
            _write(args.out, results)
    outcomes = Counter(result["outcome"] for result in results)
    counts = {outcome: cli.Count(outcomes[outcome]) for outcome in OUTCOMES}
    return cli.show(args, {**counts, "out": str(args.out)})


def _differs(known: Enrolment | None, row: fleet.Row) -> bool:
    return bool(known and row.applicant.site and enrolment.site_of(known) != row.applicant.site)


def _again(session: Session, args: argparse.Namespace, row: fleet.Row) -> bool:
    """A correction never lets a revoked or retired RSU back in."""
    known = session.by_name("rsu", row.applicant.name) if args.correct else None
    return bool(args.again or (known and not (known.revoked or known.retired) and _differs(known, row)))


def _warnings(ca: Ca, args: argparse.Namespace, rows: Sequence[fleet.Row]) -> list[str]:
    sites = [row.applicant.site for row in rows if row.applicant.site]
    if not sites:
        return []
    changed: list[tuple[int, object]] = []
    with ca.reading() as session:
        query = enrolments.select().where(enrolments.c.role == "rsu", ~enrolments.c.replaced)
        enrolled = {known.name: known for known in session.connection.execute(query)}
        for row in rows:
            known = enrolled.pop(row.applicant.name, None)
            if known and _differs(known, row) and not _again(session, args, row):
                held, cure = (
                    enrolment.site_of(known),
                    "--again" if known.revoked or known.retired else "--correct",
                )
                changed.append((row.line, f"{row.applicant} stays at {held}; {cure} gives it a new code"))
    others = [enrolment.site_of(known).position for known in enrolled.values()]
    poles = [site.position for site in sites]
    doubts = dict.fromkeys(coordinates.mirrored(poles, others), "may have lost a minus sign")
    for at, away in islice(coordinates.lonely(poles, others), MAX_LONELY):
        doubts[at] = f"is {away / 1000:,.0f} km from any other"
    notes = [(rows[at].line, f"{rows[at].applicant} {doubts[at]}") for at in sorted(doubts)]
    return fleet.by_line(args.csv, changed) + fleet.by_line(args.csv, notes)


def _check(ca: Ca, args: argparse.Namespace, rows: Sequence[fleet.Row]) -> dict[int, bytes]:
    """Finds every fault before anything is changed. Returns the key on each line that has a request."""
    lines: dict[bytes, int] = {}
    faults: list[tuple[int, object]] = []
    with ca.reading() as session:
        for row in tqdm(
            [r for r in rows if r.request], desc="Checking", unit=" rows", disable=None, leave=False
        ):
            try:
                role, public = enrolment.read_request(row.request)
                if role != row.applicant.role:
                    raise TvssError(f"the request is for the role {role}, not {row.applicant.role}")
                if lines.setdefault(public, row.line) != row.line:
                    raise TvssError(f"the same request is on line {lines[public]}")
                enrolment.check(session, row.applicant, public, _again(session, args, row))
            except TvssError as error:
                faults.append((row.line, error))
    fleet.raise_faults(args.csv, faults)
    return {line: public for public, line in lines.items()}


def _as_read(row: fleet.Row) -> dict[str, object]:
    shown: dict[str, object] = {"name": row.applicant.name, "request": bool(row.request)}
    if site := row.applicant.site:
        shown["latitude"], shown["longitude"] = site.position.degrees
        shown["max_reach"] = site.max_reach
    return shown


def _admit(
    session: Session, args: argparse.Namespace, row: fleet.Row, public: bytes | None, reason: str
) -> dict[str, str]:
    applicant, actor, again = row.applicant, cli.operator(), _again(session, args, row)
    result = {"name": spreadsheet_cell(applicant.name)}
    if public:
        box = enrolment.enrol(session, applicant, public, again, actor, reason)
        invitations.withdraw_superseded(session, applicant, actor)
        credential = enrolment.credential(session, box)
        return {**result, "outcome": "enrolled", "number": str(box.number), "credential": credential}
    if not again and (known := session.by_name(applicant.role, applicant.name)):
        invitations.withdraw_superseded(session, applicant, actor)
        outcome = "differs" if _differs(known, row) else "skipped"
        return {**result, "outcome": outcome, "number": str(known.number)}
    code, _ = invitations.invite(session, applicant, again, actor, reason)
    return {**result, "outcome": "invited", "code": code}


def _write(path: Path, results: Sequence[dict[str, str]]) -> None:
    text = io.StringIO()
    # All quoted, so that a spreadsheet that splits at semicolons finds no formula inside a name.
    writer = csv.DictWriter(text, RESULT_COLUMNS, quoting=csv.QUOTE_ALL)
    writer.writeheader()
    writer.writerows(results)
    write_private(path.absolute(), text.getvalue().encode("utf-8-sig"))
