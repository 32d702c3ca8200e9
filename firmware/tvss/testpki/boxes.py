"""Writes a test PKI's boxes to disk, each as a config and a state folder that the real daemons run from."""

from __future__ import annotations

import os

from tvss.config.file import dump_settings
from tvss.config.settings import MainSettings, PositionSettings, Settings
from tvss.obu.wallet import Wallet
from tvss.pki.region import Position
from tvss.revocation.pcrl import SignedLists
from tvss.storage.files import replace_file
from tvss.storage.identity import ObuIdentity, RsuIdentity, save_identity
from tvss.storage.obu_store import ObuStore
from tvss.storage.rsu_store import RsuStore
from tvss.testpki.pki import TEST_PLACE, ThrowawayPki


def write_rsu(
    pki: ThrowawayPki,
    folder: str,
    name: str,
    pcrl: SignedLists | bytes | None = None,
    position: Position = TEST_PLACE,
) -> str:
    """Returns the path of its config."""
    state_dir = os.path.join(folder, name)
    save_identity(state_dir, RsuIdentity(pki.anchor, *pki.enrol_rsu(position)))
    if pcrl is not None:
        RsuStore(state_dir, print).save_lists(SignedLists(pcrl) if isinstance(pcrl, bytes) else pcrl)
    return _write_config(folder, name, "rsu", PositionSettings())


def write_obu(wallet: Wallet, folder: str, name: str, position: Position = TEST_PLACE) -> str:
    """Returns the path of its config."""
    state_dir = os.path.join(folder, name)
    save_identity(state_dir, ObuIdentity(wallet.anchor, wallet.certificate, wallet.key, wallet.ratchet))
    ObuStore(state_dir, wallet, print).save_tokens(wallet.tokens)
    latitude, longitude = position.degrees
    return _write_config(
        folder, name, "obu", PositionSettings("fixed", latitude=latitude, longitude=longitude)
    )


def _write_config(folder: str, name: str, role: str, position: PositionSettings) -> str:
    path = os.path.join(folder, f"{name}.conf")
    # Relative paths, so that the folder can be moved or copied to a box.
    main = MainSettings(enabled=True, role=role, state_dir=name, control_socket=f"{name}.sock")
    replace_file(path, dump_settings(Settings(path, main=main, position=position)).encode())
    return path
