"""Opening the one sealed record behind a PC. It takes a key that the RSU shares with the CA alone."""

from __future__ import annotations

from typing import NamedTuple

from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, keyed, label

OPENING_SIZE = 32

_CHAIN_STARTS = 1_728_000_000  # October 2024, before any key was in use
_STEP = label("opening step")
_SUBJECT = label("opening subject")
_OPENING = label("opening")
_REFERENCE = label("opening reference")


def subject_of(window: int, pc_id: bytes, public: bytes) -> bytes:
    """Names a PC to the CA, which can recognise it only if it has heard that PC."""
    return keyed(bytes(KEY_SIZE), _SUBJECT, window.to_bytes(4, "big") + pc_id + public)


class Opening(NamedTuple):
    """What finds one PC's record, and uncovers its token's id."""

    look: bytes
    pad: bytes

    @classmethod
    def of(cls, key: bytes, window: int, subject: bytes) -> Opening:
        return cls.parse(keyed(key, _OPENING, window.to_bytes(4, "big") + subject))

    @classmethod
    def parse(cls, raw: bytes) -> Opening:
        return cls(raw[: OPENING_SIZE // 2], raw[OPENING_SIZE // 2 :])

    @property
    def raw(self) -> bytes:
        return self.look + self.pad

    def reference(self, issuer: RsuCertificate) -> str:
        """Stands in both servers' audit logs, so that they can be compared. It tells nothing of the PC.

        The CA's ration counts references. Its answer traces the issuer too, so each issuer has its own.
        """
        return keyed(self.raw, _REFERENCE, issuer.digest)[:8].hex()

    def cover(self, value: bytes) -> bytes:
        """Covering twice uncovers."""
        return (int.from_bytes(value, "big") ^ int.from_bytes(self.pad, "big")).to_bytes(len(self.pad), "big")


class OpeningKeys(NamedTuple):
    """An RSU's keys. Each epoch's gives the next and never the last, so a thief opens no earlier record.

    The spare is for a record from before `epoch`, as when the RSU has sold PCs before it could reach the CA.
    """

    epoch: int
    current: bytes
    spare: bytes

    @classmethod
    def first(cls, root: bytes, spare: bytes, anchor: Anchor) -> OpeningKeys:
        return cls(anchor.epoch(anchor.window(_CHAIN_STARTS)), root, spare)

    def at(self, epoch: int) -> OpeningKeys:
        """These keys, moved on to that epoch unless they are past it."""
        key = self.current
        for _ in range(self.epoch, epoch):
            key = keyed(key, _STEP)
        return OpeningKeys(max(self.epoch, epoch), key, self.spare)

    def key_for(self, epoch: int) -> bytes:
        return self.at(epoch).current if epoch >= self.epoch else self.spare
