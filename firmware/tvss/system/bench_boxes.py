"""Writes a bench PKI's boxes to disk, each as a config and a state folder that the real daemons run from."""

from __future__ import annotations

import os

from tvss.bench_pki import BENCH_PLACE, BenchPki
from tvss.obu.wallet import Wallet
from tvss.pki.region import Position
from tvss.system.config import dump_settings
from tvss.system.files import replace_file
from tvss.system.identity import ObuIdentity, RsuIdentity, save_identity
from tvss.system.obu_store import ObuStore
from tvss.system.rsu_store import RsuStore
from tvss.system.settings import MainSettings, PositionSettings, Settings


def write_rsu(
    pki: BenchPki, folder: str, name: str, pcrl: bytes | None = None, position: Position = BENCH_PLACE
) -> str:
    """Returns the path of its config."""
    state_dir = os.path.join(folder, name)
    save_identity(state_dir, RsuIdentity(pki.anchor, *pki.enrol_rsu(position)))
    if pcrl is not None:
        RsuStore(state_dir, print).save_pcrl(pcrl)
    return _write_config(folder, name, "rsu", PositionSettings())


def write_obu(wallet: Wallet, folder: str, name: str, position: Position = BENCH_PLACE) -> str:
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
