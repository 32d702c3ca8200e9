"""Whoever takes an OBU must not learn from its memory which vehicles it has met."""

import gc
from types import FunctionType, ModuleType

from support.air import START, Air, T, seeded_pki
from tvss_lab.harness.issued import vehicles_with_pcs


def bytes_held_by(root):
    """Every byte string that can be reached from it, leaving code aside."""
    seen, waiting = {}, [root]
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, (type, ModuleType, FunctionType)):
            seen[id(each)] = each
            waiting += gc.get_referents(each)
    return b"|".join(each for each in seen.values() if isinstance(each, bytes))


def test_no_trace_of_a_pc_that_was_checked_outlasts_the_next_window():
    pki = seeded_pki()
    rsu, obu, [met] = pki.rsu(), pki.obu(), vehicles_with_pcs(pki, 1)
    rsu.lists.install(pki.lists(30, filler_window=pki.window + 8), START)  # the list outlasts the meeting
    air = Air(rsu, obu)
    air.run(0.5)
    air.stations.remove(rsu)
    pseudonym = obu.verify(met.sign(b"hello", air.now), air.now).pseudonym

    def traces():
        held = bytes_held_by(obu)
        return [trace in held for trace in (pseudonym.id, pseudonym.public, pseudonym.list_entry)]

    assert all(traces())
    air.run(2 * T)
    assert not any(traces())
    assert obu.status(air.now)["pcrl"]["entries"] == 30
