"""The revocations that an OBU holds, on disk."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from tvss.pki.layout import split
from tvss.pki.pcrl import Pcrl, Revocations
from tvss.pki.pseudonym import PC_ID_SIZE
from tvss.storage.files import load_or_set_aside, save_document
from tvss.wire.cbor import field

NAME = "revocations"


def load(state_dir: str, revocations: Revocations, log: Callable[[str], None]) -> None:
    def build(document: dict[str, Any]) -> Pcrl:
        pcs, rsus = field(document, "pcs", dict), field(document, "rsus", dict)
        return Pcrl(
            0,
            {int(window): split(field(pcs, window, bytes), PC_ID_SIZE) for window in pcs},
            {int(number): field(rsus, number, int) for number in rsus},
        )

    revocations.merge(load_or_set_aside(os.path.join(state_dir, NAME), NAME, build, log) or Pcrl(0, {}, {}))


def save(state_dir: str, revocations: Revocations) -> None:
    fields = {
        "pcs": {str(window): b"".join(sorted(ids)) for window, ids in sorted(revocations.pcs.items())},
        "rsus": {str(number): until for number, until in sorted(revocations.rsus.items())},
    }
    save_document(os.path.join(state_dir, NAME), NAME, fields)
