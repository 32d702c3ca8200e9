"""A box's key, certificate and trust anchor, and an OBU's ratchet: one file, so they are never parted."""

from __future__ import annotations

import os
from typing import Any, NamedTuple, TypeVar

from tvss.errors import TvssError
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import EnrolmentCertificate, RsuCertificate
from tvss.pki.crypto import KEY_SIZE, SigningKey
from tvss.pki.ratchet import Ratchet
from tvss.storage.files import load_document, save_document
from tvss.wire.cbor import field, list_field

PENDING = "pending-identity"  # the file of a key that waits for its certificate

T = TypeVar("T")


class RsuIdentity(NamedTuple):
    """Who an RSU is, and which CA it trusts."""

    anchor: Anchor
    certificate: RsuCertificate
    key: SigningKey


class ObuIdentity(NamedTuple):
    """Who a vehicle is, which CA it trusts, and the secret behind its PC keys."""

    anchor: Anchor
    certificate: EnrolmentCertificate
    key: SigningKey
    ratchet: Ratchet


def identity_path(state_dir: str) -> str:
    return os.path.join(state_dir, "identity")


def pending_path(state_dir: str) -> str:
    return os.path.join(state_dir, PENDING)


def role_of(identity: RsuIdentity | ObuIdentity) -> str:
    return "rsu" if isinstance(identity, RsuIdentity) else "obu"


def secret_field(document: dict[str, Any], name: str) -> bytes:
    secret = field(document, name, bytes)
    if len(secret) != KEY_SIZE:
        raise ValueError(f"'{name}' has the wrong length")
    return secret


def save_identity(state_dir: str, identity: RsuIdentity | ObuIdentity) -> None:
    fields: dict[str, Any] = {
        "role": role_of(identity),
        "ca_keys": identity.anchor.raw_keys,
        "certificate": identity.certificate.raw,
        "key": identity.key.seed,
    }
    if isinstance(identity, ObuIdentity):
        fields.update(ratchet_window=identity.ratchet.window, ratchet=identity.ratchet.secret)
    save_document(identity_path(state_dir), "identity", fields)


def find_identity(state_dir: str) -> RsuIdentity | ObuIdentity | None:
    cure = "restore it from a backup, or move it away and enrol again"
    return load_document(identity_path(state_dir), "identity", _build, cure)


def load_identity(state_dir: str) -> RsuIdentity | ObuIdentity:
    identity = find_identity(state_dir)
    if identity is None:
        raise TvssError(f"not enrolled: there is no {identity_path(state_dir)}; run `tvss enrol`")
    return identity


def load_rsu_identity(state_dir: str) -> RsuIdentity:
    return _load_as(RsuIdentity, state_dir, "a vehicle's, not an RSU's: use `tvss obu`")


def load_obu_identity(state_dir: str) -> ObuIdentity:
    return _load_as(ObuIdentity, state_dir, "an RSU's, not a vehicle's: use `tvss rsu`")


def _load_as(kind: type[T], state_dir: str, otherwise: str) -> T:
    identity = load_identity(state_dir)
    if not isinstance(identity, kind):
        raise TvssError(f"{identity_path(state_dir)} is {otherwise}, or enrol again")
    return identity


def _build(document: dict[str, Any]) -> RsuIdentity | ObuIdentity:
    anchor, key = Anchor(list_field(document, "ca_keys", bytes)), SigningKey(secret_field(document, "key"))
    raw = field(document, "certificate", bytes)
    identity: RsuIdentity | ObuIdentity
    if field(document, "role", str) == "rsu":
        identity = RsuIdentity(anchor, RsuCertificate(raw), key)
    else:
        ratchet = Ratchet(field(document, "ratchet_window", int), secret_field(document, "ratchet"))
        identity = ObuIdentity(anchor, EnrolmentCertificate(raw), key, ratchet)
    if identity.certificate.public != key.public:
        raise ValueError("its key is not the one in its certificate")
    return identity
