"""Platoons on our own channel. Seeds and counted CPU time make each run repeat exactly."""

import pytest

from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.evaluate.our_trials import Lab
from tvss_lab.evaluate.paper import LOCAL_ENTRIES
from tvss_lab.evaluate.trials import Pass, crowd_pass


def share(hauls, got):
    return sum(getattr(haul, got) is not None for haul in hauls) / len(hauls)


# Five contacts in six are longer than 0.5 s.
@pytest.mark.parametrize(("size", "passes", "records"), [(4, 4, "clear"), (16, 2, "blanks")])
def test_a_platoon_gets_everything_in_a_short_contact(size, passes, records):
    drawn = [Pass(FROZEN, 85, 0.5, f"platoon {number}") for number in range(passes)]
    hauls = list(Lab(1, records).together(drawn, size, LOCAL_ENTRIES["mass"]))
    assert share(hauls, "pc") == 1
    assert min(share(hauls, "batch"), share(hauls, "list")) > 0.85


def test_a_crowd_that_drowns_the_channel_is_noticed_and_served():
    hauls = Lab(1).crowd(crowd_pass(FROZEN, 1), 80, 100, 2, ("pc",))
    assert max(haul.pc for haul in hauls) < 1
