"""What an OBU keeps on disk. Tokens are filed 96 windows to a file, so no change rewrites them all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from tvss.errors import TvssError
from tvss.obu.states import RevokedBy
from tvss.obu.wallet import Wallet
from tvss.pki.layout import split
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.region import Position
from tvss.pki.token import TOKEN_SIZE, HeldToken
from tvss.storage import spend_log
from tvss.storage.files import (
    directory_lock,
    load_document,
    load_or_set_aside,
    numbered_files,
    numbered_path,
    remove_file,
    save_document,
)
from tvss.storage.identity import ObuIdentity, load_obu_identity, save_identity
from tvss.wire.cbor import field, list_field

WINDOWS_PER_FILE = 96
REVOKED_BY = "revoked-by"

T = TypeVar("T")


class ObuStore:
    """Reads a wallet's files into it, and writes them from it."""

    def __init__(
        self, state_dir: str, wallet: Wallet, log: Callable[[str], None], timeout: float = 30.0
    ) -> None:
        """`timeout` is how long to wait, in seconds, while another process writes tokens."""
        self._timeout = timeout
        self._folder = state_dir
        self._tokens = os.path.join(state_dir, "tokens")
        self._wallet = wallet
        self._log = log

    def load_tokens(self) -> None:
        for number in numbered_files(self._tokens):
            self._wallet.add_tokens(self._read_tokens(number))

    def save_tokens(self, windows: Iterable[int]) -> None:
        for number in sorted({window // WINDOWS_PER_FILE for window in windows}):
            self._save_token_file(number)

    def save_identity(self) -> None:
        """Stores the ratchet, then erases the tokens, PCs and claims that it has left behind."""
        wallet = self._wallet
        with directory_lock(self._tokens, self._timeout):
            self.load_certificate()
            save_identity(
                self._folder, ObuIdentity(wallet.anchor, wallet.certificate, wallet.key, wallet.ratchet)
            )
        for number in numbered_files(self._tokens):
            if number <= wallet.ratchet.window // WINDOWS_PER_FILE:
                self._save_token_file(number)
        self.save_pseudonyms()
        self.save_spend_history()

    def load_certificate(self) -> None:
        """`tvss tokens` may have stored a renewed EC."""
        with suppress(TvssError):  # then ours is the only one
            self._wallet.renew(load_obu_identity(self._folder).certificate)

    def save_certificate(self) -> None:
        """Changes the EC alone, since a daemon may have moved the ratchet on."""
        with directory_lock(self._tokens, self._timeout):
            stored = load_obu_identity(self._folder)
            if Wallet(*stored).renew(self._wallet.certificate):
                save_identity(self._folder, stored._replace(certificate=self._wallet.certificate))

    def load_spend_history(self) -> None:
        self._wallet.spend_history.restore(spend_log.load(self._folder, self._owner))

    def append_spend_history(self) -> None:
        history = self._wallet.spend_history
        unsaved, history.unsaved = history.unsaved, []
        spend_log.append(self._folder, self._owner, unsaved)

    def save_spend_history(self) -> None:
        spend_log.save(self._folder, self._owner, self._wallet.spend_history.showings)

    def load_pseudonyms(self) -> None:
        def build(document: dict[str, Any]) -> list[Pseudonym]:
            return [Pseudonym.parse(raw) for raw in list_field(document, "pseudonyms", bytes)]

        for pseudonym in self._load("pseudonyms", build) or ():
            if self._wallet.owns(pseudonym):
                self._wallet.pseudonyms[pseudonym.window] = pseudonym

    def save_pseudonyms(self) -> None:
        self._save_or_remove("pseudonyms", [pc.raw for _, pc in sorted(self._wallet.pseudonyms.items())])

    def load_reports(self) -> tuple[list[bytes], list[bytes]]:
        """The payloads that wait, and the signed form of each that may have been sent."""

        def build(stored: dict[str, Any]) -> tuple[list[bytes], list[bytes]]:
            document = {"signed": [], **stored}  # which 0.1.0 did not write
            return list_field(document, "reports", bytes), list_field(document, "signed", bytes)

        return self._load("reports", build) or ([], [])

    def save_reports(self, reports: list[bytes], signed: Iterable[bytes] = ()) -> None:
        self._save_or_remove("reports", reports, signed=list(signed))

    def read_revoked_by(self) -> RevokedBy | None:
        """It leaves a damaged file where it is, and raises."""
        return load_document(os.path.join(self._folder, REVOKED_BY), REVOKED_BY, self._revoked_by)

    def load_revoked_by(self) -> None:
        self._wallet.revoked_by = self._load(REVOKED_BY, self._revoked_by)

    def save_revoked_by(self, by: RevokedBy | None) -> None:
        """No time, PC or RSU goes with it, so it tells nothing of where the vehicle was."""
        path = os.path.join(self._folder, REVOKED_BY)
        if by:
            save_document(path, REVOKED_BY, {"owner": self._owner, "by": by.value})
        else:
            remove_file(path)

    def _revoked_by(self, document: dict[str, Any]) -> RevokedBy | None:
        is_ours = field(document, "owner", bytes) == self._owner  # and not an earlier enrolment's
        return RevokedBy(field(document, "by", str)) if is_ours else None

    def _load(self, name: str, build: Callable[[dict[str, Any]], T]) -> T | None:
        return load_or_set_aside(os.path.join(self._folder, name), name, build, self._log)

    def _save_or_remove(self, name: str, items: list[bytes], **more: Any) -> None:
        path = os.path.join(self._folder, name)
        if items:
            save_document(path, name, {name: items, **more})
        else:
            remove_file(path)

    def _read_tokens(self, number: int) -> list[HeldToken]:
        def build(document: dict[str, Any]) -> list[HeldToken]:
            # Tokens of an earlier enrolment, spent with this one's ratchet, would look like a clone's.
            if field(document, "owner", bytes) != self._owner:
                return []
            return [HeldToken(raw) for raw in split(field(document, "tokens", bytes), TOKEN_SIZE)]

        return load_or_set_aside(numbered_path(self._tokens, number), "tokens", build, self._log) or []

    def _save_token_file(self, number: int) -> None:
        """Merges with what is there: `tvss tokens` writes these files too."""
        wallet, path = self._wallet, numbered_path(self._tokens, number)
        windows = range(number * WINDOWS_PER_FILE, (number + 1) * WINDOWS_PER_FILE)
        with directory_lock(self._tokens, self._timeout):
            wallet.add_tokens(self._read_tokens(number))
            if tokens := b"".join(wallet.tokens[window].raw for window in windows if window in wallet.tokens):
                save_document(path, "tokens", {"owner": self._owner, "tokens": tokens})
            else:
                remove_file(path)

    @property
    def _owner(self) -> bytes:
        certificate = self._wallet.certificate
        return certificate.public + certificate.number.to_bytes(8, "big")


# The square of the map that the OBU was last in. Each replaces the one before, so no journey is kept.
_AREA = "area"


def load_area(state_dir: str, log: Callable[[str], None]) -> Position | None:
    def build(document: dict[str, Any]) -> Position:
        return Position(*(field(document, name, int) for name in Position._fields))

    return load_or_set_aside(os.path.join(state_dir, _AREA), _AREA, build, log)


def save_area(state_dir: str, centre: Position) -> None:
    save_document(os.path.join(state_dir, _AREA), _AREA, centre._asdict())
