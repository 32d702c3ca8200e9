"""The revocations that an OBU holds, on disk.

Each cell of the map has its own lists of PCs, so those would tell a thief the vehicle's path. Only the last
RSU's are stored, and not its number.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from tvss.pki.layout import split
from tvss.pki.pseudonym import PC_ID_SIZE
from tvss.revocation.held import OWN_COPY, Revocations, Signer
from tvss.revocation.legacy import Unattributed
from tvss.revocation.parts import ListPart
from tvss.revocation.pcrl import RSU_ENTRY, WholeList
from tvss.storage.files import MAX_DOCUMENT, load_or_set_aside, save_document
from tvss.wire.cbor import field, list_field

NAME = "revocations"
MAX_STORED_LISTS = MAX_DOCUMENT // 2  # bytes; with all else, the file stays short enough to be read

_FORMS = {"part": ListPart, "whole": WholeList}


def load(state_dir: str, revocations: Revocations, log: Callable[[str], None]) -> None:
    def build(stored: dict[str, Any]) -> None:
        document = {"signers": [], "revoked_backends": [], **stored}  # which 0.1.0 did not write
        pcs, rsus = field(document, "pcs", dict), field(document, "rsus", dict)
        ids = {int(window): split(field(pcs, window, bytes), PC_ID_SIZE) for window in pcs}
        revocations.restore(Unattributed(ids, {int(number): field(rsus, number, int) for number in rsus}))
        for backend in list_field(document, "revoked_backends", dict):
            revocations.revoked_backends.put(field(backend, "id", bytes), field(backend, "generation", int))
        for signer in list_field(document, "signers", dict):
            _load_signer(signer, revocations)

    load_or_set_aside(os.path.join(state_dir, NAME), NAME, build, log)


def _load_signer(stored: Mapping[str, Any], revocations: Revocations) -> None:
    signer = revocations.signer(field(stored, "id", bytes), field(stored, "generation", int))
    rsus = split(field(stored, "rsus", bytes), RSU_ENTRY.size)
    revocations.list_rsus(signer, dict(map(RSU_ENTRY.unpack, rsus)))
    for name, form in _FORMS.items():
        for raw in list_field(stored, name, bytes):
            signer.add(form(raw), OWN_COPY)


def snapshot(revocations: Revocations) -> dict[str, Any]:
    """What `write` needs. It copies no list, so it is quick, and another thread may then write it."""
    signers, room, old = [], MAX_STORED_LISTS, revocations.unattributed
    for id, signer in reversed(revocations.signers.items()):
        signers.append({"id": id, **_fields_of(signer)})
        for held in reversed(signer.share_of(revocations.last_supplier)):  # the newest, if not all fit
            if (room := room - len(held.raw)) >= 0:
                signers[-1]["part" if isinstance(held, ListPart) else "whole"].insert(0, held.raw)
    return {
        "pcs": {str(window): b"".join(sorted(ids)) for window, ids in sorted(old.pcs.items())},
        "rsus": {str(number): until for number, until in sorted(old.rsus.items())},
        "signers": signers[::-1],
        "revoked_backends": [
            {"id": id, "generation": generation} for id, generation in revocations.revoked_backends.items()
        ],
    }


def pcs_to_store(revocations: Revocations) -> set[bytes | int]:
    """Names the lists of PCs that a snapshot would hold. It changes when one of them expires."""
    shares = (signer.share_of(revocations.last_supplier) for signer in revocations.signers.values())
    return {*(held.digest for share in shares for held in share), *revocations.unattributed.pcs}


def _fields_of(signer: Signer) -> dict[str, Any]:
    return {
        "generation": signer.generation,
        "rsus": b"".join(RSU_ENTRY.pack(*entry) for entry in sorted(signer.rsus.items())),
        "rsu_lists": [],  # 0.2.0 reads no file without it
        **{name: [] for name in _FORMS},
    }


def write(state_dir: str, fields: Mapping[str, Any]) -> None:
    save_document(os.path.join(state_dir, NAME), NAME, fields)
