"""Evidence that only the CA can complete: a token under a retired key, and two tokens of one clone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from tvss.pki.redemption import MAX_RIVAL_WINDOWS, Redemption, contradict, is_relocated, sightings
from tvss.pki.region import distance
from tvss.pki.token import Token
from tvss.wire import cbor
from tvss_backend import cases, evidence, roster, store
from tvss_backend.backend import Backend
from tvss_backend.service import cases as case_table
from tvss_backend.service import relocated, slot_of
from tvss_server import ca_api
from tvss_server.client import Rejected

AT_ONCE = 4  # of each kind in a round, so that revocations never wait long behind them
RIVALS_READ = 256  # on each side of a token's window

Call = Callable[[str, Mapping[str, Any]], Mapping[str, Any]]


def step(backend: Backend, call: Call) -> bool:
    """One round, before pending cases are handed over. Returns whether there may be more to do."""
    open_cases = case_table.select().where(case_table.c.state.in_(("unconfirmed", "pending")))
    with backend.database.read() as connection:
        found = connection.execute(open_cases.order_by(case_table.c.opened)).all()
        slots = connection.scalars(relocated.select().where(~relocated.c.compared).limit(AT_ONCE)).all()
    retired = [case for case in found if not evidence.is_live(backend, Token.parse(case.token))]
    overtaken = [case.id for case in retired if case.state == "pending"]  # the key retired as they waited
    if overtaken:
        with backend.database.write() as connection:
            still = case_table.update().where(case_table.c.id.in_(overtaken), case_table.c.state == "pending")
            connection.execute(still.values(state="unconfirmed"))
    for case in retired[:AT_ONCE]:
        answer = ask(call, ca_api.REISSUE, {"token": case.token})
        with backend.database.write() as connection:
            if isinstance(answer, str):
                cases.settle(backend, connection, case.id, "unconfirmed", "refused", answer)
            else:
                cases.confirm(connection, case.id, Token.parse(cbor.field(answer, "token", bytes)))
    for slot in slots:
        _compare(backend, call, slot)
    return bool(retired or slots)


def ask(call: Call, path: str, document: Mapping[str, Any]) -> Mapping[str, Any] | str:
    """The answer, or why there will never be one. A CA of an earlier release may lack the route."""
    try:
        return call(path, document)
    except Rejected as rejection:
        if rejection.status not in (404, 422) or rejection.text == "ca_key_unknown":
            raise
        return rejection.text


def _compare(backend: Backend, call: Call, slot: bytes) -> None:
    with backend.database.read() as connection:
        own = _proven(backend, store.in_slots(connection, [slot]))
    rivals = _rivals(backend, slot, own) if own else []
    is_clone = False
    if rivals:
        document = {"token": own[0].claim.token.raw, "rivals": rivals}
        answer = ask(call, ca_api.COMPARE, document)
        is_clone = not isinstance(answer, str) and cbor.field(answer, "revoked", bool)
    with backend.database.write() as connection:
        if is_clone:
            cases.convict_clone(backend, connection, own, "two of its tokens, at RSUs too far apart")
        connection.execute(relocated.update().where(relocated.c.slot == slot).values(compared=True))


def _proven(backend: Backend, stored: list[Redemption]) -> list[Redemption]:
    """A relocated token's redemptions, or none if those that verify do not show it relocated."""
    proven = [r for r in evidence.genuine(backend, stored) if evidence.is_live(backend, r.claim.token)]
    return proven if is_relocated(sightings(proven)) else []


def _rivals(backend: Backend, slot: bytes, own: list[Redemption]) -> list[bytes]:
    """Other relocated tokens that no one vehicle could have spent too. Like journeys come first."""
    window, column = own[0].claim.token.window, relocated.c.slot
    recent = backend.view.anchor.window(backend.clock() - ca_api.COMPARABLE_SECONDS)
    # The CA compares two tokens only if one is recent, so it is shown no others.
    first = slot_of(window - MAX_RIVAL_WINDOWS if window >= recent else recent)
    earlier = relocated.select().where(column >= first, column < slot)
    later = relocated.select().where(
        column > max(slot, first), column < slot_of(window + MAX_RIVAL_WINDOWS + 1)
    )
    by_slot: dict[bytes, list[Redemption]] = {}
    with backend.database.read() as connection:
        for query in (earlier.order_by(column.desc()), later.order_by(column)):
            for redemption in store.in_slots(connection, connection.scalars(query.limit(RIVALS_READ)).all()):
                by_slot.setdefault(store.slot(redemption), []).append(redemption)
    seen = sightings(own)
    likely = [stored for stored in by_slot.values() if contradict(seen, sightings(stored))]
    likely.sort(
        key=lambda stored: sum(distance(own[end].rsu.position, stored[end].rsu.position) for end in (0, -1))
    )
    proven = (_proven(backend, stored) for stored in likely[: ca_api.MAX_RIVALS])
    return [
        rival[0].claim.token.raw
        for rival in proven
        if contradict(seen, sightings(rival), roster.leeway(backend, own + rival))
    ]
