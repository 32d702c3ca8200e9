"""`states.py` stays true: each state and row that it tells of comes about on the real machine."""

import pytest

from support.air import START, Air, T, seeded_pki
from support.memory_ca import MemoryCa
from support.rogue import SILENCE, LyingRsu
from tvss.errors import Reason
from tvss.obu import requester, states, tokengen, visits
from tvss.obu.machine import ObuOptions
from tvss.obu.states import Readiness
from tvss.revocation.legacy import Unattributed
from tvss.testpki.pki import TEST_PLACE


class Watched(dict):
    def __init__(self, table):
        super().__init__(table)
        self.used = set()

    def __getitem__(self, row):
        self.used.add(row)
        return super().__getitem__(row)


def visit(pki, obu, window, refusal=None, online=True, others=(), seconds=0.4):
    rsu = pki.rsu()
    rsu.online = online
    air = Air(*others, rsu, obu, now=START + window * T)
    MemoryCa(pki, air).refusal = refusal
    air.run(seconds)


def test_every_row_of_every_table_is_used(monkeypatch):
    tables = {}
    for module, name in ((requester, "REQUEST"), (visits, "PURPOSE"), (tokengen, "STOCK")):
        tables[name] = Watched(getattr(states, name))
        monkeypatch.setattr(module, name, tables[name])
    pki = seeded_pki()
    obu = pki.obu(options=ObuOptions(token_stock=40), tokens=0)
    visit(pki, obu, 0, Reason.EC_BLACKLISTED)
    visit(pki, obu, 2)
    visit(pki, obu, 12, others=[LyingRsu.at(pki, TEST_PLACE, lambda ahead: SILENCE)])
    visit(pki, obu, 12.1, Reason.BEYOND_HORIZON)
    visit(pki, obu, 14)
    visit(pki, obu, 14.1)
    visit(pki, obu, 26, others=[pki.rsu()])
    visit(pki, obu, 36, seconds=2)
    visit(pki, pki.obu(options=ObuOptions(token_stock=200), tokens=1), 0)
    assert [row for table in tables.values() for row in table if row not in table.used] == []


def test_the_status_tells_each_state_of_readiness():
    pki = seeded_pki()
    obu, told = pki.obu(tokens=3), []

    def tell(now=START):
        told.append(obu.status(now)["state"])

    tell()
    tell(START - T)
    tell(START + 3 * T)
    visit(pki, obu, 0)
    tell()
    obu.verifier.revocations.restore(Unattributed({pki.window: [obu.pseudonym(START).list_entry]}, {}))
    tell()
    obu.set_position(None)
    tell(START + 3 * T)
    assert told == ["no_pseudonym", "clock_behind", "no_token", "ready", "revoked", "no_position"]
    assert set(told) == set(Readiness)


@pytest.mark.parametrize(("silent_rsus", "batches"), [(0, 0), (1, 1), (2, 2), (3, 2)])
def test_a_token_joins_two_batches_at_most(silent_rsus, batches):
    pki = seeded_pki()
    obu = pki.obu()
    for count in range(silent_rsus):
        Air(LyingRsu.at(pki, TEST_PLACE, lambda ahead: SILENCE), obu, now=START + 10 * count).run(0.1)
    assert len(obu.wallet.spend_history.batches_of(pki.window)) == batches
