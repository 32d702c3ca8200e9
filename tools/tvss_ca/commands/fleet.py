"""`tvss-ca import`: a row with a request gets its credential, and a row without gets a code."""

from __future__ import annotations

import argparse
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, count, islice
from pathlib import Path

from tqdm import tqdm

from tvss.errors import TvssError
from tvss_ca import coordinates, enrolment, fleet, invitations
from tvss_ca.ca import Ca, Enrolment, Session
from tvss_ca.commands import options, table_options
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
    table_options.add_arguments(parser)
    parser.add_argument(
        "--correct", action="store_true", help="as --again, for just the enrolled RSUs whose row has changed"
    )
    options.add_enrolling(parser)


def run(args: argparse.Namespace) -> int:
    ca, reason = Ca(args.home), options.reason(args)
    try:
        rows = table_options.read(args, args.csv, args.what[:-1], "tvss-ca")
        keys = _check(ca, args, rows)
    except fleet.Faults as faults:
        raise TvssError(f"nothing was enrolled:{faults}") from None
    table_options.warn("tvss-ca", _warnings(ca, args, rows))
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
            _write(args.out, results, rows)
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
    for at in coordinates.swapped(poles, others):
        doubts[at] = "may have its latitude and longitude swapped"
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


def _write(path: Path, results: Sequence[dict[str, str]], rows: Sequence[fleet.Row]) -> None:
    text = io.StringIO()
    # All quoted, so that a spreadsheet that splits at semicolons finds no formula inside a name.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(_distinct([*RESULT_COLUMNS, *(_inert(heading) for heading, _ in rows[0].carried)]))
    for result, row in zip(results, rows):
        own = [result.get(column, "") for column in RESULT_COLUMNS]
        writer.writerow([*own, *(_inert(cell) for _, cell in row.carried)])
    write_private(path.absolute(), text.getvalue().encode("utf-8-sig"))


def _inert(cell: str) -> str:
    return cell if re.fullmatch(r"-\d+([.,]\d+)?", cell) else spreadsheet_cell(cell)


def _distinct(headings: Sequence[str]) -> list[str]:
    """A program that looks up `code` must find ours, though the operator has a column of that name."""
    taken: dict[str, str] = {}
    for heading in headings:
        names = chain([heading], (f"{heading} ({n})" for n in count(2)))
        name = next(name for name in names if name.casefold() not in taken)
        taken[name.casefold()] = name
    return list(taken.values())
