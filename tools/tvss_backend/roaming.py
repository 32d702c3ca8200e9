"""One round with the CA's other backends: reading their letters, and leaving ours. Any copy may run it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from typing import Any

from tvss.errors import Reason, Refused, TvssError
from tvss.pki.certificates import BackendCertificate
from tvss.wire import cbor
from tvss_backend import foreign_pcs, peers, referrals, referring
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink
from tvss_backend.letters import Bundle
from tvss_backend.service import peers as table
from tvss_server import ca_api
from tvss_server.errors import Unavailable
from tvss_server.text import MAX_NAME, printable

Document = Mapping[str, Any]

# Each is safe to repeat, and raises if the letter is to be dropped.
_READERS: dict[str, Callable[[Backend, peers.Peer, Document], None]] = {
    "question": referrals.take_question,
    "referral": referrals.take_referral,
    "answer": referring.take_answer,
    "pc": foreign_pcs.take,
}
_log = logging.getLogger(__name__)


def step(backend: Backend, link: CaLink) -> bool:
    """Returns whether anything moved. A failure with one peer, or at one stage, holds up no other."""
    if link.peer_count is None:
        return False
    backend.refresh()
    with backend.database.read() as connection:
        has_peers = link.peer_count or peers.exist(connection)
    try:
        entries = _directory(backend, link) if has_peers else {}
    except Unavailable:  # the task that follows the CA says so
        return False
    peers.follow(backend, {public: printable(entry["name"])[:MAX_NAME] for public, entry in entries.items()})
    failures: list[TvssError] = []

    def attempt(work: Callable[..., bool | None], *arguments: object) -> bool:
        try:
            return bool(work(backend, *arguments))
        except TvssError as failure:
            failures.append(failure)
            return False

    def with_each(work: Callable[[Backend, CaLink, peers.Peer, Document], bool]) -> list[bool]:
        with backend.database.read() as connection:
            heeded = connection.execute(table.select().where(peers.IS_HEEDED)).all()
        return [attempt(work, link, peer, entries[peer.public]) for peer in heeded if peer.public in entries]

    moved = [attempt(referring.take_back)]
    if entries:
        moved += with_each(_collect)
        moved += map(attempt, (referring.ask, referrals.answer, foreign_pcs.list_revoked))
        moved += with_each(_leave)
    if failures:
        raise failures[0]
    return any(moved)


def _directory(backend: Backend, link: CaLink) -> dict[bytes, dict[str, Any]]:
    entries = cbor.list_field(link.call(ca_api.PEERS, {}), "peers", dict)
    by_key = {BackendCertificate(cbor.field(entry, "certificate", bytes)).public: entry for entry in entries}
    by_key.pop(backend.keys.signing.public, None)
    return by_key


def _collect(backend: Backend, link: CaLink, peer: peers.Peer, entry: Document) -> bool:
    if entry["theirs"] in (None, peer.label):
        return False
    answer = link.call(ca_api.COLLECT, {"peer": entry["number"]})
    label, sealed = cbor.field(answer, "label", bytes), cbor.field(answer, "sealed", bytes)
    try:
        bundle = Bundle.open(backend.keys, peer.public, sealed)
    except (Refused, cbor.CborError) as error:
        _note(backend, peer, [f"bundle: {error}"], label=label)
        return True
    read, dropped, is_whole = peer.read, [], True
    # If we have been restored, the peer starts again from our last once it has read which that is.
    for letter in bundle.letters if bundle.after <= read else ():
        try:
            if letter.sequence > read and letter.kind in _READERS:
                _READERS[letter.kind](backend, peer, cbor.decode(letter.body, ca_api.MAX_BUNDLE))
        except Unavailable:
            raise
        except (Refused, TvssError, cbor.CborError) as error:
            if isinstance(error, Refused) and error.reason is Reason.CA_KEY_UNKNOWN:
                is_whole = False  # we may be the ones who are behind, just after a rollover
                break
            dropped.append(f"{letter.kind}: {error}")
        read = max(read, letter.sequence)
    taken = {"read": read, "acknowledged": bundle.read, "heard": int(backend.clock())}
    _note(backend, peer, dropped, label=label if is_whole else None, **taken)
    return is_whole


def _note(backend: Backend, peer: peers.Peer, dropped: list[str], **values: Any) -> None:
    if dropped:
        values |= {"dropped": table.c.dropped + len(dropped), "last_dropped": printable(dropped[-1])}
        if values["last_dropped"] != peer.last_dropped:
            _log.warning("dropped from %s: %s", peers.actor(peer.name), values["last_dropped"])
    with backend.database.write() as connection:
        peers.update(connection, peer, **values)


def _leave(backend: Backend, link: CaLink, peer: peers.Peer, entry: Document) -> bool:
    with backend.database.read() as connection:
        bundle = Bundle.due_to(connection, peer)
    label = bundle.label(backend.keys, peer.public)
    if label == entry["ours"]:
        return False
    try:
        sealed = bundle.seal(backend.keys, peer.public)
    except Refused:  # its key is no key, and it stays `never_heard`
        return False
    link.call(ca_api.LEAVE, {"peer": entry["number"], "label": label, "sealed": sealed})
    return True
