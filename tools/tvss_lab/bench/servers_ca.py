"""The CA: tokens a second beside the bare cryptography, and what a larger fleet costs."""

from __future__ import annotations

import os
import random
import time
from itertools import cycle
from statistics import median
from typing import Any

from nacl.bindings import crypto_sign, crypto_sign_seed_keypair

from tvss.pki import tokengen
from tvss.pki.certificates import EnrolmentCertificate
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.sealing import SealingKey
from tvss.pki.token import TOKEN_LAYOUT, Token
from tvss_ca import keys
from tvss_ca.ca import Ca
from tvss_ca.service import enrolments
from tvss_lab.bench import servers_rig as rig
from tvss_server import ca_api
from tvss_server.client import Client

MONTH = 2880


def _bare_seconds(count: int) -> float:
    """One key pair and one signature for each token, and nothing else."""
    seed, body = os.urandom(KEY_SIZE), bytes(TOKEN_LAYOUT.size)
    _, secret = crypto_sign_seed_keypair(seed)
    started = time.perf_counter()
    for _ in range(count):
        crypto_sign_seed_keypair(seed)
        crypto_sign(body, secret)
    return time.perf_counter() - started


def tokens(database: str, quick: bool = False) -> dict[str, Any]:
    """One caller over HTTPS, in rounds that alternate with the floor. Each figure is the median round's."""
    figures: dict[str, Any] = {}
    with rig.running(database) as (servers, ca):
        # Several, since the CA gives each vehicle a share.
        vehicles = cycle([rig.enrol(ca) for _ in range(8)])
        anchor, client = ca.reload_keys().anchor, Client(servers.ca.url, servers.ca.pin, timeout=120)
        before = ca.database.size()
        for name, size in (("month", MONTH), ("over_the_air_size", tokengen.MAX_OVER_THE_AIR)):
            rounds = []
            for _ in range(1 if quick else 15 * MONTH // size):
                key, vehicle = next(vehicles)
                window_range = tokengen.WindowRange(
                    anchor.window(time.time()) + 1, size, int(time.time()) + 600
                )
                certificate, fresh = (
                    EnrolmentCertificate(vehicle.certificate),
                    SealingKey(os.urandom(KEY_SIZE)),
                )
                request, reply_key = tokengen.make_request(
                    anchor.newest, certificate, key, window_range, fresh
                )
                started = time.perf_counter()
                parts = client.call(ca_api.DEPOT, {"request": request})["parts"]
                rounds.append((time.perf_counter() - started, _bare_seconds(size)))
                opened = [tokengen.read_slice(reply_key, part) for part in parts]
                assert sum(len(p.tokens) for p in opened if isinstance(p, tokengen.GrantSlice)) == size
            served, bare = map(median, zip(*rounds))
            figures[name] = {
                "tokens_per_second": round(size / served),
                "floor_per_second": round(size / bare),
                "ratio_to_floor": round(served / bare, 2),
            }
        figures["bytes_stored_for_all_tokens"] = ca.database.size() - before
    return {**figures, "load_average": rig.load_average()}


def _fill(ca: Ca, size: int) -> list[int]:
    """Copies of one real enrolment under other numbers, names and keys, with no audit entries."""
    model = rig.enrol(ca)[1]._asdict()
    numbers = [model["number"] + 1 + n for n in range(size)]
    for start in range(0, size, 10_000):
        rows = [
            {**model, "number": number, "name": os.urandom(9).hex()[:17], "public": os.urandom(KEY_SIZE)}
            for number in numbers[start : start + 10_000]
        ]
        with ca.database.write() as connection:
            connection.execute(enrolments.insert(), rows)
    return numbers


def _token_of(ca: Ca, number: int) -> Token:
    with ca.reading() as session:
        window, pair = keys.chain_start(session.authority, number)
        return session.authority.tokens(number, pair, window, 1)[0].unfold()[0]


def _find_seconds(ca: Ca, token: Token) -> float:
    with ca.reading() as session:
        started = time.perf_counter()
        vehicle = session.by_number(session.authority.locate(token))
        seconds = time.perf_counter() - started
    assert vehicle is not None
    return seconds


def fleet(database: str, quick: bool = False) -> dict[str, Any]:
    """Two CAs side by side, asked in turn for the vehicle behind a token that is drawn at random."""
    sizes, draws = ((100, 1000), 20) if quick else ((10_000, 1_000_000), 2000)
    with rig.running(database) as (_, small), rig.running(database) as (_, large):
        figures, drawn = [], []
        for ca, size in zip((small, large), sizes):
            empty = ca.database.size()
            numbers = _fill(ca, size)
            grown = ca.database.size() - empty
            figures.append({"vehicles": size, "bytes_per_vehicle": round(grown / size)})
            drawn.append([_token_of(ca, number) for number in random.Random(size).sample(numbers, draws)])
        times = [(_find_seconds(small, a), _find_seconds(large, b)) for a, b in zip(*drawn)]
    medians = list(map(median, zip(*times)))
    for figure, seconds in zip(figures, medians):
        figure["find_microseconds"] = round(seconds * 1e6)
    return {
        "fleets": figures,
        "find_ratio": round(medians[1] / medians[0], 2),
        "load_average": rig.load_average(),
    }
