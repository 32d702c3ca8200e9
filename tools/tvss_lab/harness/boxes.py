"""Real daemon processes, for the demo, the benchmarks and the tests."""

from __future__ import annotations

import socket
import time
from pathlib import Path

from tvss.benchmark.process import TIMEOUT, DaemonProcess, wait_for
from tvss.config.file import load_settings
from tvss.errors import Reason, Refused
from tvss.obu.wallet import Wallet
from tvss.pki.message import sign_message
from tvss.storage.identity import load_obu_identity
from tvss.storage.obu_store import ObuStore

__all__ = ["TIMEOUT", "Box", "wait_for"]


class Box(DaemonProcess):
    """The firmware's own launcher, with its files as `Path`s, which a box's Python does without."""

    def __init__(self, role: str, config: str | Path, interface: str) -> None:
        super().__init__(role, str(config), interface)
        self.config = Path(config)
        self.log = Path(self._log)

    def sign_regardless(self, payload: bytes) -> bytes:
        """A daemon that knows it is revoked signs nothing, but a rogue would take the keys from its disk."""
        try:
            return self.client.sign(payload)
        except Refused as refusal:
            if refusal.reason is not Reason.PC_REVOKED:
                raise
        return wait_for("its PC on its disk", lambda: self._sign_from_disk(payload))

    def _sign_from_disk(self, payload: bytes) -> bytes:
        state_dir, now = load_settings(str(self.config)).main.state_dir, time.time()
        wallet = Wallet(*load_obu_identity(state_dir))
        store = ObuStore(state_dir, wallet, print)
        store.load_tokens()
        store.load_pseudonyms()
        pseudonym = wallet.pseudonyms.get(wallet.anchor.window(now))
        return sign_message(wallet.signing_key(pseudonym), pseudonym, payload, now) if pseudonym else b""


def free_port() -> int:
    """On loopback, for a box that must be told its port before it starts."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
