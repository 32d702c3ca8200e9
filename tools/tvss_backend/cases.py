"""The backend's half of Revoke. A case is a decision to revoke, stored so that it outlives a crash.

sealed       a PC is listed, and the CA has yet to open its record
referred     a PC is listed, and its seller calls another backend, which has yet to revoke the vehicle
waiting      a PC is listed, and no redemption is behind it yet
unconfirmed  its token's CA key has retired, and the CA has yet to say that the token is its own
pending      its token has yet to reach the CA, or the CA's answer to reach the TBL
revoked      the vehicle's chain is on the TBL
refused      the CA would not take the token
forged       a PC is listed, and every redemption of its id so far is for another key
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss.pki.certificates import RsuCertificate
from tvss.pki.message import Message
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import MAX_RIVAL_WINDOWS, Redemption
from tvss.pki.token import Token
from tvss.wire import cbor
from tvss_backend import evidence, faults, listing, roster, sightings, store
from tvss_backend.backend import Backend, short_id
from tvss_backend.service import cases, reports, slot_of, watched
from tvss_server.database import count, insert_new, record

MAX_UNPROVEN_PER_RSU = 256  # cases that the CA has refused, or has yet to confirm
MAX_REACH = 255  # it is one byte of an RSU's certificate

UNTRACED = ("sealed", "referred", "waiting", "forged")
_NOT_UPLOADED = "pc_without_redemption"

MEANINGS = {
    "sealed": "the PC is listed; `serve` goes on once the CA has opened its record, within the day's ration",
    "referred": "the PC is listed; its RSU does not call here, so other backends (`peers list`) are asked",
    "waiting": "the PC is listed and its issuer flagged; the vehicle follows if its redemption arrives",
    "pending": "`serve` will finish this once it reaches the CA",
    "revoked": "the vehicle is blacklisted",
    "refused": "the CA would not take the token or open the record; see `audit`",
    "forged": "the RSU made this PC up under another's id; see `rsus --flagged`, and revoke it at the CA",
}
# What a peer may say of a case that we have asked it about.
ANSWERS = {
    "not_ours": "does not know the RSU",
    "ours": "has the RSU, and is sent the evidence",
    "held": "holds it for its own operator to decide",
    "dismissed": "has dismissed it",
    "pending": "is revoking the vehicle",
    "waiting": "has no redemption for the PC yet, and has flagged its RSU",
    "forged": "finds that its RSU made the PC up",
    "refused": "was refused by the CA",
    "revoked": "says that the vehicle is revoked",
    "too_old": "no longer keeps records from that time",
    "too_many": "has no room for more of our referrals",
}


class Suspect(NamedTuple):
    """What is known of a PC: its certificate if a signed message gave it, and the redemptions of its id."""

    pseudonym: Pseudonym | None
    of_id: Sequence[Redemption]
    message: bytes = b""  # signed under it, if another backend may be shown that

    @property
    def own(self) -> list[Redemption]:
        """An RSU can sign any id into a PC, and two vehicles can search for one id. The key tells."""
        return [r for r in self.of_id if not self.pseudonym or r.claim.public == self.pseudonym.public]

    @property
    def redemption(self) -> Redemption | None:
        return next(iter(self.own or self.of_id), None)

    @property
    def is_forged(self) -> bool:
        return bool(self.of_id and not self.own)


class _Grounds(NamedTuple):
    cause: str  # all that the CA is told
    actor: str
    reason: str


def case_id(window: int, pc_id: bytes, public: bytes) -> str:
    return short_id(slot_of(window), pc_id, public)


def id_in(letter: Mapping[str, Any]) -> str:
    if not re.fullmatch("[0-9a-f]{20}", id := cbor.field(letter, "case", str)):
        raise cbor.CborError("'case' is not the id of one")
    return id


def newest_first() -> sa.Select[Any]:
    return cases.select().where(cases.c.merged_into.is_(None)).order_by(cases.c.opened.desc(), cases.c.id)


def describe(case: sa.Row[Any]) -> dict[str, Any]:
    state = "pending" if case.state in ("sealed", "unconfirmed") else case.state
    row = {"id": case.id, "opened": case.opened, "cause": case.cause, "pc": case.pc_id.hex()}
    row |= {"rsus": rsus_of(case), "state": state, "meaning": MEANINGS.get(case.state, MEANINGS[state])}
    row |= {"referred_by": case.referred_by, "answers": answers_to(case)}
    if case.state in UNTRACED:
        row["meaning"] += "".join(f"; {one['backend']} {one['meaning']}" for one in row["answers"])
    return {**row, **dict.fromkeys(("metres", "seconds")), **json.loads(case.sightings or "{}")}


def answers_to(case: sa.Row[Any]) -> list[dict[str, str]]:
    """Of the peers that have its seller."""
    answers = json.loads(case.answers or "{}").values()
    return [{**one, "meaning": ANSWERS[one["answer"]]} for one in answers if one["answer"] != "not_ours"]


def is_under_way(case: Mapping[str, Any]) -> bool:
    """Whether servers alone have more to do on a case, as `describe` gives it."""
    if case["state"] != "referred":
        return bool(case["state"] == "pending")
    return not case["answers"] or any(one["answer"] in ("ours", "pending") for one in case["answers"])


def rsus_of(case: sa.Row[Any]) -> list[int]:
    return [int(number) for number in (case.rsus or "").split()]


def redemptions_of(backend: Backend, pc_id: bytes, window: int | None) -> list[Redemption]:
    furthest = backend.view.anchor.window(backend.clock() + evidence.TIME_SLACK) + MAX_REACH
    windows = range(backend.oldest_kept_window(), furthest + 1) if window is None else [window]
    with backend.database.read() as connection:
        stored = store.of_pc(connection, pc_id, windows)
    return evidence.genuine(backend, stored)


def trace(backend: Backend, pseudonym: Pseudonym) -> Suspect:
    return Suspect(pseudonym, redemptions_of(backend, pseudonym.id, pseudonym.window))


def trace_signer(backend: Backend, message: Message) -> Suspect:
    return trace(backend, message.pseudonym)._replace(message=message.raw)


def trace_id(backend: Backend, pc_id: bytes) -> Suspect:
    found = redemptions_of(backend, pc_id, None)
    if not found:
        raise TvssError(
            f"no redemption shows PC {pc_id.hex()}: it is sealed, mistyped, too old or not uploaded yet;"
            " with a message that it signed, --message lists it anyway"
        )
    public = found[0].claim.public
    if any(redemption.claim.public != public for redemption in found):
        raise TvssError(f"several PCs have the id {pc_id.hex()}; give the offending message with --message")
    with backend.database.read() as connection:
        if count(connection, reports, reports.c.pc_id == pc_id, reports.c.pc_public != public):
            raise TvssError(
                f"a report shows the id {pc_id.hex()} on a forged PC, so the id alone could revoke an honest"
                " vehicle; give the offending message with --message"
            )
    return Suspect(None, found)


def decide(
    backend: Backend, connection: sa.Connection, suspect: Suspect, cause: str, actor: str, reason: str
) -> str:
    """Opens a case, in the caller's exclusive write, and returns its id."""
    pc, why = suspect.pseudonym, _Grounds(cause, actor, reason)
    if pc:
        listing.list_pseudonym(backend, connection, pc, pc.issuer)
    if suspect.own:
        return _convict_each(backend, connection, suspect.own, why)
    assert pc is not None
    id = case_id(pc.window, pc.id, pc.public)
    row = {
        "state": "sealed",
        "window": pc.window,
        "pc_id": pc.id,
        "pc_public": pc.public,
        "pseudonym": pc.raw,
    }
    is_new = _open(backend, connection, id, row, why)
    if suspect.message:
        referral = cbor.encode({"message": suspect.message, "reason": reason})
        connection.execute(cases.update().filter_by(id=id, referral=None).values(referral=referral))
    if not pc.issuer.is_blank:
        name_rsus(connection, id, [pc.issuer.number])
    if is_new and not roster.may_be_sealed(connection, pc.issuer):
        blame(backend, connection, id, suspect, pc.issuer)
    return id


def blame(
    backend: Backend, connection: sa.Connection, id: str, suspect: Suspect, seller: RsuCertificate | None
) -> None:
    """For a PC that no redemption is behind, sealed or not."""
    case = connection.execute(cases.select().where(cases.c.id == id)).one()
    if case.referral and roster.may_be_foreign(connection, rsus_of(case)[0]):
        _move(connection, id, "sealed", "referred")
    elif not suspect.is_forged:
        # An RSU that we have retired may be uploading to the very backend that referred the case.
        has_moved = seller and not case.referral and seller.number in backend.view.retired_rsus
        await_upload(backend, connection, id, "sealed", None if has_moved else seller)
    elif _move(connection, id, "sealed", "forged") and seller:
        faults.flag(backend, connection, seller, "forged_pc")


def await_upload(
    backend: Backend, connection: sa.Connection, id: str, was: str, seller: RsuCertificate | None
) -> bool:
    if (is_moved := _move(connection, id, was, "waiting")) and seller:
        faults.flag(backend, connection, seller, _NOT_UPLOADED)
    return is_moved


def _move(connection: sa.Connection, id: str, was: str, state: str) -> bool:
    return bool(connection.execute(cases.update().filter_by(id=id, state=was).values(state=state)).rowcount)


def convict_late(
    backend: Backend, connection: sa.Connection, case: sa.Row[Any], own: Sequence[Redemption]
) -> None:
    _convict_each(backend, connection, own, _Grounds(case.cause, "backend", ""))


def convict_clone(
    backend: Backend, connection: sa.Connection, proven: Sequence[Redemption], reason: str
) -> None:
    """Whoever stole a retired key can forge such evidence without end, so each RSU has a share of it."""
    rsus = {redemption.rsu.number: redemption.rsu for redemption in proven}
    is_retired = not any(evidence.is_live(backend, redemption.claim.token) for redemption in proven)
    if is_retired and all(_unproven_through(connection, number) >= MAX_UNPROVEN_PER_RSU for number in rsus):
        for rsu in rsus.values():
            faults.flag(backend, connection, rsu, "unproven_clones")
        return
    _convict(backend, connection, proven, _Grounds("clone", "clone detection", reason))


def _unproven_through(connection: sa.Connection, rsu: int) -> int:
    names_it = (" " + cases.c.rsus + " ").contains(f" {rsu} ")
    return count(connection, cases, cases.c.state.in_(("unconfirmed", "refused")), names_it)


def _convict_each(
    backend: Backend, connection: sa.Connection, proven: Sequence[Redemption], why: _Grounds
) -> str:
    """Vehicles that found one id for one key hold the very same PC, so each of them answers for it."""
    by_holder: dict[bytes, list[Redemption]] = {}
    for redemption in proven:
        by_holder.setdefault(redemption.claim.token.holder, []).append(redemption)
    ids = [_convict(backend, connection, own, why) for own in by_holder.values()]
    return ids[0]


def _convict(backend: Backend, connection: sa.Connection, proven: Sequence[Redemption], why: _Grounds) -> str:
    """`proven` are one holder's redemptions of one token."""
    claim = proven[0].claim
    token = max((redemption.claim.token for redemption in proven), key=lambda token: token.generation)
    id = case_id(token.window, claim.pc_id, claim.public)
    earlier = connection.execute(cases.select().where(cases.c.id == id)).first()
    if earlier and earlier.token and Token.parse(earlier.token).holder != token.holder:
        id = short_id(id.encode(), token.holder)
    if earlier and earlier.state == "waiting":  # its issuer was only late
        for number in {redemption.rsu.number for redemption in proven}.intersection(rsus_of(earlier)):
            faults.retract(connection, number, _NOT_UPLOADED)
    known = {"state": "unconfirmed", "token": token.raw}
    row = {"window": token.window, "pc_id": claim.pc_id, "pc_public": claim.public}
    if why.cause == "clone" and (seen := sightings.most_telling(proven)):
        row["sightings"] = json.dumps(seen)
    _open(backend, connection, id, {**row, **known}, why)
    connection.execute(cases.update().where(cases.c.id == id, cases.c.state.in_(UNTRACED)).values(known))
    name_rsus(connection, id, [redemption.rsu.number for redemption in proven])
    if evidence.is_live(backend, token):
        confirm(connection, id, token)
    return id


def confirm(connection: sa.Connection, id: str, token: Token) -> None:
    """With a live token behind it, a case goes to the CA, and what the token has bought is listed."""
    is_stuck = (cases.c.state == "unconfirmed") | (cases.c.state == "refused") & (cases.c.token != token.raw)
    stuck = cases.update().where(cases.c.id == id, is_stuck)
    connection.execute(stuck.values(state="pending", token=token.raw))
    insert_new(connection, watched, [{"slot": slot_of(token.window, token.id), "token": token.id}])


def name_rsus(connection: sa.Connection, id: str, numbers: Iterable[int]) -> None:
    case = connection.execute(cases.select().where(cases.c.id == id)).one()
    named = " ".join(map(str, sorted({*rsus_of(case), *numbers})))
    connection.execute(cases.update().where(cases.c.id == id).values(rsus=named))


def list_convicted(backend: Backend, slot: bytes) -> None:
    """Lists a convicted token's own PCs, which need not wait for the CA."""
    with backend.database.read() as connection:
        if not count(connection, watched, watched.c.slot == slot):
            return
    backend.case_opened.set()
    listing.sweep(backend, [slot])


def _open(backend: Backend, connection: sa.Connection, id: str, row: dict[str, Any], why: _Grounds) -> bool:
    now = backend.clock()
    is_new = bool(insert_new(connection, cases, [{**row, "id": id, "cause": why.cause, "opened": int(now)}]))
    if is_new:
        record(connection, now, why.actor, "revoke", f"case {id}", why.reason)
    return is_new


def settle(backend: Backend, connection: sa.Connection, id: str, was: str, state: str, reason: str) -> None:
    if _move(connection, id, was, state):
        record(connection, backend.clock(), "backend", state, f"case {id}", reason)


def conclude(backend: Backend, connection: sa.Connection, id: str, receipt: bytes | None) -> None:
    """Closes a case as revoked. A clone spends several tokens, and the CA's receipt ties them together.

    The receipt for a token whose window is over shows no such tie, so that case joins one of the same RSUs.
    """
    case = connection.execute(cases.select().where(cases.c.id == id, cases.c.state == "pending")).first()
    if case is None:  # another copy got there first
        return
    outcome = "on the TBL" if receipt else "the vehicle was revoked already"
    settle(backend, connection, id, "pending", "revoked", outcome)
    if case.cause != "clone":
        return
    is_near = cases.c.window.between(case.window - MAX_RIVAL_WINDOWS, case.window + MAX_RIVAL_WINDOWS)
    is_tied = receipt and case.window >= backend.view.anchor.window(backend.clock())
    same = cases.c.receipt == receipt if is_tied else (cases.c.rsus == case.rsus) & is_near
    clones = newest_first().where(cases.c.cause == "clone", cases.c.state.in_(("pending", "revoked")))
    first = connection.scalar(clones.where(same, cases.c.id != id))
    connection.execute(cases.update().where(cases.c.id == id).values(receipt=receipt, merged_into=first))
    if first:
        name_rsus(connection, first, rsus_of(case))
        record(connection, backend.clock(), "backend", "merge", f"case {id}", f"into case {first}")
