"""All that the backend asks of the CA. It never shows it a PC, and names an RSU only to open a record."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import BackendCertificate
from tvss.pki.token import Token
from tvss.wire import cbor
from tvss_backend import cases, inquiries, listing, openings, poles, tbl
from tvss_backend.backend import Backend, Feed, Keys
from tvss_backend.service import cases as case_table
from tvss_backend.service import receipts, slot_of
from tvss_server import ca_api
from tvss_server.client import Client, Rejected
from tvss_server.database import count, read_state, record, write_state
from tvss_server.errors import Unavailable

CASES_AT_ONCE = 50
MAX_UNSAVED = 100_000  # revocations that are served from memory while the database takes none
MAX_CLOCK_LEAD = 300  # seconds ahead of the CA

_NO_RECEIPT = b""  # the CA says only that the token's vehicle was revoked already
_log = logging.getLogger(__name__)

Document = Mapping[str, Any]


def join(client: Client, keys: Keys, code: str) -> Document:
    document = {"public": keys.signing.public, "secret_digest": sha256(keys.ca_secret.encode()).digest()}
    code = "".join(c for c in code if c.isascii() and c.isalnum())
    return client.call(ca_api.JOIN, document, f"Bearer {code}")


def adopt(connection: sa.Connection, answer: Document) -> None:
    """Stores the CA keys and any certificate in an answer. The anchor only grows from the one we hold."""
    known = [bytes.fromhex(raw) for raw in read_state(connection).get("ca_keys", [])]
    try:
        anchor = Anchor(known + cbor.list_field(answer, "ca_keys", bytes))
        write_state(connection, ca_keys=[raw.hex() for raw in anchor.raw_keys])
        if "certificate" in answer:
            certificate = BackendCertificate(cbor.field(answer, "certificate", bytes))
            certificate.check_signature(anchor)
            write_state(connection, certificate=certificate.raw.hex())
    except (Refused, cbor.CborError) as error:
        raise Unavailable(
            f"the CA's keys do not follow from those that this backend trusts: {error}"
        ) from None


@contextmanager
def _noting(failures: list[Unavailable]) -> Iterator[None]:
    """A shard that is down, or a disk that is full, must not keep the CA's revocations from the RSUs."""
    try:
        yield
    except Unavailable as failure:
        failures.append(failure)


class CaLink:
    """Hands cases to the CA, and follows its feed of revocations."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._client: Client | None = None
        self._opener = openings.Opener(backend)
        self._ca_clock: float | None = None  # the CA's time, less our monotonic clock
        self._newest_pole: int | None = None  # a CA before release 0.3.0 keeps no list of them
        self.peer_count: int | None = None  # nor does it say how many other backends it has

    def check_clock(self) -> None:
        """A clock that is ahead would have us expire revocations and records, and that cannot be undone."""
        if self._ca_clock is not None:
            lead = self._backend.clock() - self._ca_clock - time.monotonic()
            if lead > MAX_CLOCK_LEAD:
                raise Unavailable(f"our clock is {lead:.0f} s ahead of the CA's; put one of them right")

    def call(self, path: str, document: Document) -> Document:
        state, client = self._backend.view.state, self._client
        if client is None or (client.url, client.pin) != (state["ca_url"], state["ca_pin"]):
            client = self._client = Client(state["ca_url"], state["ca_pin"])
        return client.call(path, document, f"Bearer {self._backend.keys.ca_secret}")

    def step(self) -> bool:
        """One round. Any copy may run it at any time. Returns whether there may be more to do."""
        self._backend.refresh()
        failures: list[Unavailable] = []
        asked = False
        with _noting(failures):
            asked = self._opener.step(self.call) | inquiries.step(self._backend, self.call)
        with self._backend.database.read() as connection:
            query = case_table.select().where(case_table.c.state == "pending").order_by(case_table.c.opened)
            pending = connection.execute(query.limit(CASES_AT_ONCE)).all()
        with _noting(failures):
            listing.sweep(self._backend, [slot_of(c.window, Token.parse(c.token).id) for c in pending])
        handed = {case.id: self._hand_over(case) for case in pending}
        more = self._follow()
        if failures:  # the cases stay pending, so that their PCs are swept for again
            self._renew_own_certificate()
            raise failures[0]
        if handed:
            with self._backend.database.write() as connection:
                for id, receipt in handed.items():
                    # Not before the feed has brought it, or a CA restored just now could lose it.
                    if receipt and count(connection, receipts, receipts.c.receipt == receipt):
                        cases.conclude(self._backend, connection, id, receipt)
                        _log.info("case %s: the vehicle is revoked", id)
                    elif receipt == _NO_RECEIPT and not more:
                        cases.conclude(self._backend, connection, id, None)
        self._renew_own_certificate()
        if self._newest_pole is not None:
            more |= poles.follow(self._backend, self.call, self._newest_pole)
        return asked or more or len(pending) == CASES_AT_ONCE

    def _hand_over(self, case: sa.Row[Any]) -> bytes | None:
        try:
            return cbor.field(
                self.call(ca_api.REVOKE, {"token": case.token, "cause": case.cause}), "receipt", bytes
            )
        except Rejected as rejection:
            if (rejection.status, rejection.text) == (422, Reason.EC_BLACKLISTED.value):
                return _NO_RECEIPT
            # A CA that lacks a key is waiting for its key file, and will take the token then.
            if rejection.status != 422 or rejection.text == "ca_key_unknown":
                raise
            with self._backend.database.write() as connection:
                cases.settle(self._backend, connection, case.id, "pending", "refused", rejection.text)
            return None

    def _follow(self) -> bool:
        view = self._backend.refresh()
        after = view.state.get("ca_sequence", 0)
        answer = self.call(ca_api.REVOCATIONS, {"after": after, "ca_keys": len(view.anchor.keys)})
        self._ca_clock = cbor.field(answer, "time", int) - time.monotonic()
        self.check_clock()
        self._newest_pole = cbor.optional_field(answer, "poles", int)
        self.peer_count = cbor.optional_field(answer, "peers", int)
        entries, lost_after = cbor.list_field(answer, "entries", dict), answer.get("lost_after")
        notice = cbor.field({"revoked_backends": b"", **answer}, "revoked_backends", bytes)
        blanks = cbor.list_field({"revoked_blanks": [], **answer}, "revoked_blanks", bytes)
        if lost_after is not None:
            self._remind(cbor.field(answer, "lost_after", int))
        elif (
            not entries
            and not answer.get("ca_keys")
            and (notice, blanks) == (view.notice, view.revoked_blanks)
        ):
            return False
        with self._holding_on_failure(after, entries), self._backend.database.write() as connection:
            adopt(connection, answer)
            write_state(
                connection, revoked_backends=notice.hex(), revoked_blanks=[raw.hex() for raw in blanks]
            )
            if read_state(connection).get("ca_sequence", 0) != after:
                return True  # another copy got there first
            if lost_after is not None:
                write_state(connection, ca_sequence=lost_after)
                record(
                    connection, self._backend.clock(), "backend", "remind", "CA", "it had lost revocations"
                )
            elif entries:
                tbl.add(self._backend, connection, entries)
                write_state(connection, ca_sequence=entries[-1]["sequence"])
        return lost_after is not None or len(entries) == ca_api.MAX_REVOCATIONS

    @contextmanager
    def _holding_on_failure(self, after: int, page: Feed) -> Iterator[None]:
        try:
            yield
        except Unavailable:
            held = max(self._backend.unsaved.get(after, ()), page, key=len)
            if len(page) == ca_api.MAX_REVOCATIONS and len(held) < MAX_UNSAVED:
                later = self.call(ca_api.REVOCATIONS, {"after": held[-1]["sequence"], "ca_keys": 0})
                held = [*held, *cbor.list_field(later, "entries", dict)]
            self._backend.unsaved = {after: held}
            raise
        self._backend.unsaved = {}

    def _remind(self, after: int) -> None:
        """Hands a restored CA the revocations that it has lost. They come back down its feed."""
        _log.warning("the CA has lost revocations, as after a restore; handing them back")
        while True:
            query = receipts.select().where(receipts.c.ca_sequence > after).order_by(receipts.c.ca_sequence)
            with self._backend.database.read() as connection:
                page = connection.execute(query.limit(ca_api.MAX_REVOCATIONS)).all()
            if not page:
                return
            self.call(ca_api.REMIND, {"receipts": [row.receipt for row in page]})
            after = page[-1].ca_sequence

    def _renew_own_certificate(self) -> None:
        view = self._backend.refresh()
        held, now = view.certificate, self._backend.clock()
        is_fresh = held.not_before <= now < held.not_after - (held.not_after - held.not_before) / 3
        if not is_fresh or held.generation != view.anchor.newest.generation:
            answer = self.call(ca_api.CERTIFICATE, {})
            with self._backend.database.write() as connection:
                adopt(connection, answer)
