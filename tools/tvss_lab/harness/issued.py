"""Vehicles that hold their PCs from the start, for benchmarks and tests that are about messages alone."""

from __future__ import annotations

import os

from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.pki.pseudonym import Pseudonym, pc_id, sign_pc
from tvss.storage.obu_store import ObuStore
from tvss.testpki.boxes import write_obu
from tvss.testpki.pki import ThrowawayPki


def vehicles_with_pcs(
    pki: ThrowawayPki, count: int, windows: int = 2, options: ObuOptions = ObuOptions()
) -> list[Obu]:
    rsu, rsu_key = pki.enrol_rsu()
    vehicles = [pki.obu(options=options, tokens=windows) for _ in range(count)]
    for wallet in (vehicle.wallet for vehicle in vehicles):
        for window in wallet.tokens:
            token, _, key, nonce = wallet.spendable(window)
            fields = (pc_id(token.id, nonce, key.public), key.public, window, 1)
            wallet.pseudonyms[window] = Pseudonym(*fields, sign_pc(rsu_key, rsu, *fields), rsu)
    return vehicles


def write_obu_with_pcs(wallet: Wallet, folder: str, name: str) -> str:
    """Returns the path of its config."""
    config = write_obu(wallet, folder, name)
    ObuStore(os.path.join(folder, name), wallet, print).save_pseudonyms()
    return config
