"""Setup on the box. A new key waits beside the old identity, which keeps working until it is replaced."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

from tvss.errors import TvssError
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, SigningKey
from tvss.pki.ratchet import Ratchet
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.storage.files import (
    load_document,
    lock_state,
    numbered_files,
    numbered_path,
    remove_file,
    save_document,
)
from tvss.storage.identity import (
    PENDING,
    ObuIdentity,
    RsuIdentity,
    find_identity,
    pending_path,
    save_identity,
    secret_field,
)
from tvss.wire.cbor import field

TOKEN_REQUEST = "token-request"  # the file in which `tvss tokens` keeps the key for a grant


class _Pending(NamedTuple):
    role: str
    key: SigningKey
    ratchet: bytes  # made with the key, so that installing one credential twice gives the same PC keys


def enrolment_request(state_dir: str, role: str) -> str:
    """Asking again gives the same request, until its credential is installed."""
    pending = _load_pending(state_dir)
    if pending is None or pending.role != role:
        pending = _Pending(role, SigningKey(os.urandom(KEY_SIZE)), os.urandom(KEY_SIZE))
        fields = {"role": role, "key": pending.key.seed, "ratchet": pending.ratchet}
        save_document(pending_path(state_dir), PENDING, fields)
    return EnrolmentRequest.make(role, pending.key)


def check_can_install(state_dir: str) -> None:
    os.close(_lock(state_dir))
    find_identity(state_dir)


def install_credential(state_dir: str, credential: Credential) -> RsuIdentity | ObuIdentity:
    lock = _lock(state_dir)
    try:
        current = find_identity(state_dir)
        identity = _identity_for(state_dir, current, credential)
        if current is None or current.anchor.keys[0] != identity.anchor.keys[0]:
            _forget_lists(state_dir)
        if current is None or not _is_same_enrolment(current, identity):
            # Its grant would fill the wallet with retired tokens, which no top-up replaces.
            remove_file(os.path.join(state_dir, TOKEN_REQUEST))
        save_identity(state_dir, identity)
        if current is None or not _is_same_enrolment(current, identity):
            remove_file(os.path.join(state_dir, "revoked-by"))  # it names the old enrolment
        forget_used_key(state_dir, credential.certificate.public)
        return identity
    finally:
        os.close(lock)


def forget_used_key(state_dir: str, public: bytes) -> None:
    """The pending file holds the ratchet's first secret, which must not outlive the enrolment."""
    pending = _load_pending(state_dir)
    if pending is not None and pending.key.public == public:
        remove_file(pending_path(state_dir))


def _is_same_enrolment(old: RsuIdentity | ObuIdentity, new: RsuIdentity | ObuIdentity) -> bool:
    return (old.key.public, old.certificate.number) == (new.key.public, new.certificate.number)


def _forget_lists(state_dir: str) -> None:
    """Another CA's sequence numbers would hide this one's revocations, and its RSU numbers bar sound RSUs."""
    for name in ("last-sync", "pcrl", "revocations", "reports", "revoked", "revoked-backends", "tbl-signer"):
        remove_file(os.path.join(state_dir, name))
    for folder in (os.path.join(state_dir, name) for name in ("tbl", "tbl-previous", "tbl-index")):
        for number in numbered_files(folder):
            remove_file(numbered_path(folder, number))


def _identity_for(
    state_dir: str, current: RsuIdentity | ObuIdentity | None, credential: Credential
) -> RsuIdentity | ObuIdentity:
    certificate, anchor = credential
    pending = _load_pending(state_dir)
    if (
        current
        and current.key.public == certificate.public
        and type(current.certificate) is type(certificate)
    ):
        if current.anchor.keys[0] != anchor.keys[0]:
            raise TvssError(
                "that credential is from another CA than this key's: make a new `tvss enrol request`"
            )
        anchor = max(anchor, current.anchor, key=lambda known: len(known.keys))
        if current.certificate.number == certificate.number:  # an old file must not undo a renewal
            certificate = max(certificate, current.certificate, key=lambda c: (c.generation, c.not_before))
        key, ratchet = current.key, current.ratchet if isinstance(current, ObuIdentity) else None
    elif pending and pending.key.public == certificate.public and pending.role == credential.role:
        key, ratchet = pending.key, Ratchet(anchor.window(certificate.not_before), pending.ratchet)
    else:
        raise TvssError(
            f"that credential is for a key that is not in {state_dir}: it answers another box's request"
        )
    if isinstance(certificate, RsuCertificate):
        return RsuIdentity(anchor, certificate, key)
    assert ratchet is not None
    return ObuIdentity(anchor, certificate, key, ratchet)


def _lock(state_dir: str) -> int:
    return lock_state(state_dir, "stop it, install the credential, then start it again")


def _load_pending(state_dir: str) -> _Pending | None:
    def build(document: dict[str, Any]) -> _Pending:
        key = SigningKey(secret_field(document, "key"))
        return _Pending(field(document, "role", str), key, secret_field(document, "ratchet"))

    return load_document(pending_path(state_dir), PENDING, build, "delete it, and make a new request")
