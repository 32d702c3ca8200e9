"""A thief with an OBU's state folder, and with every token that the vehicle ever showed an RSU."""

import pytest

from security import weakened
from security.adversaries import runs
from support.air import START, Air, T, seeded_pki
from tvss.events import IdentityChanged, PseudonymsIssued
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import SigningKey
from tvss.pki.ratchet import Ratchet
from tvss.storage.obu_store import ObuStore
from tvss.testpki.boxes import write_obu

STOLEN_IN = 3  # windows into the trip


def haul(folder):
    """The windows of the trip whose PC key, and whose token or PC, the folder gives away."""
    pki = seeded_pki()
    rsu, vehicle = pki.rsu(), pki.obu(tokens=STOLEN_IN + 3)
    wallet, pcs = vehicle.wallet, {}
    tokens = [held.unfold()[0] for held in wallet.tokens.values()]
    write_obu(wallet, str(folder), "obu")
    store = ObuStore(str(folder / "obu"), wallet, pytest.fail)
    saves = {IdentityChanged: store.save_identity, PseudonymsIssued: store.save_pseudonyms}
    for window in range(STOLEN_IN + 1):
        air = Air(rsu, vehicle, now=START + window * T)
        air.on_event = lambda station, event: station is vehicle and saves.get(type(event), list)()
        air.run(0.2)
        pcs.update(wallet.pseudonyms)

    files = [path.read_bytes() for path in (folder / "obu").rglob("*") if path.is_file()]
    keys, secrets = set(), runs(files, 32)
    for secret in secrets:
        keys.add(SigningKey(secret).public)
        keys.update(Ratchet(0, secret).pc_key(token.id).public for token in tokens[: STOLEN_IN + 1])
    marks = {token.window: (token.id, pcs[token.window].id) for token in tokens}
    return (
        [window - pki.window for window, pc in pcs.items() if pc.public in keys],
        [
            window - pki.window
            for window, ids in marks.items()
            if any(id in file for id in ids for file in files)
        ],
    )


def test_a_stolen_obu_gives_away_the_present_and_nothing_earlier(tmp_path):
    assert haul(tmp_path) == ([3], [3, 4, 5])


def test_a_ratchet_that_stands_still_would_give_away_every_key(tmp_path, monkeypatch):
    weakened.ratchet_that_stands_still(monkeypatch)
    assert haul(tmp_path)[0] == [0, 1, 2, 3]


def test_a_wallet_that_kept_its_spent_tokens_would_give_away_the_trip(tmp_path, monkeypatch):
    monkeypatch.setattr(
        Wallet, "erase_before", lambda self, window: setattr(self, "ratchet", self.ratchet.at(window))
    )
    assert haul(tmp_path)[1] == [0, 1, 2, 3, 4, 5]
