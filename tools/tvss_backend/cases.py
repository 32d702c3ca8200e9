"""The backend's half of Revoke. A case is a decision to revoke, stored so that it outlives a crash.

waiting   a PC is listed, and no redemption is behind it yet
pending   its token has yet to reach the CA, or the CA's answer to reach the TBL
revoked   the vehicle's chain is on the TBL
refused   the CA would not take the token
forged    a PC is listed, and its issuer made it up under the id of somebody else's
"""

from __future__ import annotations

from typing import Any, NamedTuple

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss_backend import evidence, listing, roster, store
from tvss_backend.backend import Backend, short_id
from tvss_backend.service import cases, redemptions, reports, slot_of, watched
from tvss_server.database import count, insert_new, record


class Suspect(NamedTuple):
    """What is known of a PC: its certificate if a signed message gave it, and any redemption of its id."""

    pseudonym: Pseudonym | None
    redemption: Redemption | None

    @property
    def is_forged(self) -> bool:
        """An RSU can sign any id into a PC. Only the key that the holder signed leads to the holder."""
        return bool(
            self.pseudonym and self.redemption and self.pseudonym.public != self.redemption.claim.public
        )


def case_id(window: int, pc_id: bytes, public: bytes) -> str:
    return short_id(slot_of(window), pc_id, public)


def _redemption_of(backend: Backend, pc_id: bytes, window: int | None) -> Redemption | None:
    with backend.database.read() as connection:
        stored = [r for r in store.of_pc(connection, pc_id) if window in (None, r.claim.token.window)]
    return next((r for r in evidence.genuine(backend, stored) if evidence.can_convict(backend, r)), None)


def trace(backend: Backend, pseudonym: Pseudonym) -> Suspect:
    return Suspect(pseudonym, _redemption_of(backend, pseudonym.id, pseudonym.window))


def trace_id(backend: Backend, pc_id: bytes) -> Suspect:
    redemption = _redemption_of(backend, pc_id, None)
    if redemption is None:
        raise TvssError(
            f"no redemption is behind PC {pc_id.hex()}: it is mistyped, too old or not uploaded yet;"
            " with a message that it signed, --message lists it anyway"
        )
    with backend.database.read() as connection:
        if count(
            connection, reports, reports.c.pc_id == pc_id, reports.c.pc_public != redemption.claim.public
        ):
            raise TvssError(
                f"a report shows the id {pc_id.hex()} on a forged PC, so the id alone could revoke an honest"
                " vehicle; give the offending message with --message"
            )
    return Suspect(None, redemption)


def decide(
    backend: Backend, connection: sa.Connection, suspect: Suspect, cause: str, actor: str, reason: str
) -> str:
    """Opens a case, in the caller's exclusive write, and returns its id."""
    pc, redemption = suspect
    if pc:
        listing.list_pcs(backend, connection, [(pc.window, pc.list_entry, pc.issuer.position, pc.reach)])
    if redemption and not suspect.is_forged:
        return convict(backend, connection, redemption, cause, actor, reason)
    assert pc is not None
    state, fault = ("forged", "forged_pc") if redemption else ("waiting", "pc_without_redemption")
    row = {"cause": cause, "state": state, "window": pc.window, "pc_id": pc.id, "pc_public": pc.public}
    if _open(backend, connection, row, actor, reason):
        roster.flag(connection, pc.issuer, fault)
    return case_id(pc.window, pc.id, pc.public)


def convict(
    backend: Backend, connection: sa.Connection, proven: Redemption, cause: str, actor: str, reason: str
) -> str:
    claim = proven.claim
    row = {"cause": cause, "state": "pending", "window": claim.token.window, "token": claim.token.raw}
    _open(backend, connection, {**row, "pc_id": claim.pc_id, "pc_public": claim.public}, actor, reason)
    id = case_id(claim.token.window, claim.pc_id, claim.public)
    was_waiting = cases.update().where(cases.c.id == id, cases.c.state == "waiting")
    connection.execute(was_waiting.values(state="pending", token=claim.token.raw))
    insert_new(connection, watched, [{"slot": store.slot(proven)}])
    return id


def list_convicted(backend: Backend, slot: bytes) -> None:
    """Lists a convicted token's own PCs, which need not wait for the CA."""
    with backend.database.read() as connection:
        if not count(connection, watched, watched.c.slot == slot):
            return
    backend.case_opened.set()
    listing.sweep(backend, [slot])


def _open(backend: Backend, connection: sa.Connection, row: dict[str, Any], actor: str, reason: str) -> bool:
    id, now = case_id(row["window"], row["pc_id"], row["pc_public"]), backend.clock()
    is_new = bool(insert_new(connection, cases, [{**row, "id": id, "opened": int(now)}]))
    if is_new:
        record(connection, now, actor, "revoke", f"case {id}", reason)
    return is_new


def settle(backend: Backend, connection: sa.Connection, id: str, was: str, state: str, reason: str) -> None:
    if connection.execute(
        cases.update().where(cases.c.id == id, cases.c.state == was).values(state=state)
    ).rowcount:
        record(connection, backend.clock(), "backend", state, f"case {id}", reason)


def resume_waiting(backend: Backend) -> None:
    """Takes up the cases whose redemption an RSU has uploaded at last."""
    arrived = sa.exists().where(redemptions.c.pc_id == cases.c.pc_id)
    with backend.database.read() as connection:
        waiting = connection.execute(cases.select().where(cases.c.state == "waiting", arrived)).all()
    for case in waiting:
        if (redemption := _redemption_of(backend, case.pc_id, case.window)) is None:
            continue
        with backend.database.write() as connection:
            if redemption.claim.public == case.pc_public:
                convict(backend, connection, redemption, case.cause, "backend", "")
            else:
                settle(backend, connection, case.id, "waiting", "forged", "the id is another key's")
