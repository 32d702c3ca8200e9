"""`tvss status`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any

from tvss.cli.options import add_config
from tvss.client import Client
from tvss.host.clock import duration, so_many, utc


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, for programs")


def run(args: argparse.Namespace) -> int:
    with Client.from_config(args.config) as box:
        status = box.status()
    if args.json:
        print(json.dumps(status, indent=2))
    else:
        for name, text in _lines(status):
            print(f"{name:<12}{text}")
    return 0


def _lines(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    place = status["position"]
    known = place["latitude"] is not None
    state = "ready" if status["ready"] else "not ready" + ": revoked" * (status.get("state") == "revoked")
    yield "role", f"{status['role']} on {status['interface']}, {state}"
    clock = status["time"]
    source = clock["source"] + (", confirmed by a beacon" if clock.get("confirmed") else "")
    yield "time", f"{utc(clock['now'])} ({source}), window {status['window']}"
    where = f"{place['latitude']:.5f}, {place['longitude']:.5f}" if known else "unknown"
    yield "position", f"{where} ({place['source']})"
    yield "certificate", f"until {utc(status['certificate_expires'])}"
    yield from _rsu_lines(status) if status["role"] == "rsu" else _obu_lines(status)
    yield (
        "PCRL",
        f"{so_many(status['pcrl']['entries'], 'PC')}, {so_many(status['pcrl']['revoked_rsus'], 'RSU')}",
    )
    for link in status.get("links", ()):
        limits = ", under ETSI's congestion limits" if link["congestion"] == "etsi" else ""
        yield "channel", f"{link['interface']}, {link['load']:.0%} used by others{limits}"
    if stored := status.get("gateway", {}).get("stored"):
        yield "gateway", f"repeats {stored} stored messages; see `tvss stored`"
    if unread := status.get("gateway", {}).get("not_understood"):
        yield "gateway", f"{unread} payloads were not understood"
    yield "drops", ", ".join(f"{reason} {count}" for reason, count in status["drops"].items()) or "none"
    for subject, text in status["problems"].items():
        yield "problem", f"{subject}: {text}"


def _rsu_lines(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    backend, tbl = status["backend"], status["tbl"]
    issued, ahead = so_many(status["issued"], "PC"), so_many(status["look_ahead"], "window")
    yield "issued", f"{issued} as RSU {status['rsu']}, up to {ahead} ahead"
    if status.get("blanks"):
        yield "blanks", f"{status['blanks']} in stock for this epoch"
    yield (
        "backend",
        f"{backend['url']}, {'online' if backend['online'] else 'offline'}" if backend else "none",
    )
    if serve := status.get("serve"):
        where = f"on {serve['address']}" if serve["listening"] else "not listening"
        yield "serve", f"{where}; {so_many(serve['calls'], 'call')} since the start, {serve['lines']} open"
    yield "spool", f"{status['spool']['bytes']} bytes to upload"
    age = "never synced" if tbl["age"] is None else f"synced {duration(tbl['age'])} ago"
    notes = ", stale" * tbl["stale"] + ", still being indexed" * (
        not tbl["complete"] or bool(tbl.get("indexing"))
    )
    if tbl.get("indexing"):
        notes += " ({done} of {wanted} windows)".format(**tbl["indexing"])
    yield "TBL", f"{so_many(tbl['entries'], 'vehicle')}, {age}{notes}"


def _obu_lines(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    pc = status["pseudonym"]
    held = f"{pc['id']} from RSU {pc['issuer']}{', revoked' * pc['revoked']}" if pc else "none"
    yield "pseudonym", f"{held}; {status['pseudonyms_ahead']} more for the windows ahead"
    yield "tokens", f"{status['tokens']}, good for {duration(status['tokens'] * status['window_seconds'])}"
    refused = status.get("refused_rsu")
    yield "in range", so_many(status["rsus_in_range"], "RSU") + (f"; {refused['cause']}" if refused else "")
    if online := status.get("online_rsus"):
        now = f"calling {online['connected_to']}" if online["connected_to"] else "idle"
        calls = f"{so_many(online['calls'], 'call')} and {online['bytes']} bytes"
        yield "online RSUs", f"{now if online['has_network'] else 'no network'}; {calls} since the start"
    if status["reports_queued"]:
        yield "reports", f"{status['reports_queued']} waiting for an RSU"
    if test := status.get("drive_test"):
        counts = f"passes since the start: {test['passes']}; RSUs known: {test['known_rsus']}"
        yield "drive test", f"{counts}; {test['log']} is a travel record"
