"""`tvss-ca import`: a row with a request gets its credential, and a row without gets a code."""

from __future__ import annotations

import argparse
import csv
import io
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from tvss.errors import TvssError
from tvss_ca import enrolment, fleet, invitations
from tvss_ca.ca import Ca, Session
from tvss_ca.commands import options
from tvss_server import cli
from tvss_server.home import write_private
from tvss_server.text import spreadsheet_cell

ROWS_AT_ONCE = 100  # in one transaction, so that a revocation never waits long behind an import
RESULT_COLUMNS = ("name", "outcome", "number", "code", "credential")
OUTCOMES = ("enrolled", "invited", "skipped")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("what", choices=("vehicles", "rsus"))
    parser.add_argument("csv", metavar="FILE", help="columns: name, request; latitude, longitude, max_reach")
    output = parser.add_mutually_exclusive_group(required=True)
    output.add_argument("--out", type=Path, metavar="FILE", help="a new CSV for the codes and credentials")
    output.add_argument("--check", action="store_true", help="show how the file is read, and change nothing")
    parser.add_argument("--encoding", help="for a file in neither UTF-8 nor UTF-16, such as cp1252")
    options.add_enrolling(parser)


def run(args: argparse.Namespace) -> int:
    ca, reason = Ca(args.home), options.reason(args)
    rows = fleet.read(args.csv, args.what[:-1], args.encoding)
    keys = _check(ca, args, rows)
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
                    done = [_admit(session, row, keys.get(row.line), args.again, reason) for row in batch]
                results += done
                progress.update(len(done))
    finally:  # codes exist nowhere else, so those made before a fault are written too
        if results:
            _write(args.out, results)
    outcomes = Counter(result["outcome"] for result in results)
    return cli.show(args, {**{outcome: outcomes[outcome] for outcome in OUTCOMES}, "out": str(args.out)})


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
                enrolment.check(session, row.applicant, public, args.again)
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
    session: Session, row: fleet.Row, public: bytes | None, again: bool, reason: str
) -> dict[str, str]:
    applicant, actor = row.applicant, cli.operator()
    result = {"name": spreadsheet_cell(applicant.name)}
    if public:
        box = enrolment.enrol(session, applicant, public, again, actor, reason)
        credential = enrolment.credential(session, box)
        return {**result, "outcome": "enrolled", "number": str(box.number), "credential": credential}
    if not again and (known := session.by_name(applicant.role, applicant.name)):
        return {**result, "outcome": "skipped", "number": str(known.number)}
    code, _ = invitations.invite(session, applicant, again, actor, reason)
    return {**result, "outcome": "invited", "code": code}


def _write(path: Path, results: Sequence[dict[str, str]]) -> None:
    text = io.StringIO()
    # All quoted, so that a spreadsheet that splits at semicolons finds no formula inside a name.
    writer = csv.DictWriter(text, RESULT_COLUMNS, quoting=csv.QUOTE_ALL)
    writer.writeheader()
    writer.writerows(results)
    write_private(path.absolute(), text.getvalue().encode("utf-8-sig"))
