"""A platoon on the emulated channel, with one end on an old release and the other end upgraded."""

import random
from statistics import fmean
from types import SimpleNamespace

import pytest

from support.old_boxes import OldBox, pki_of
from support.releases import RELEASES
from tvss.testpki.pki import ThrowawayPki
from tvss_lab.evaluate.channel.counted import CountedProcessor
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.evaluate.our_trials import EPOCH, PASS_SPACING, Scene
from tvss_lab.evaluate.trials import Pass

pytestmark = pytest.mark.compat

SEED, ENTRIES, CONTACT = 5, 1024, 0.6


def rsu_of(pki):
    rsu = pki.rsu()
    if hasattr(pki, "lists"):
        rsu.lists.install(pki.lists(ENTRIES), EPOCH)
    else:
        rsu.install_pcrl(pki.pcrl(ENTRIES), EPOCH)
    return rsu


def waits(rsu_tree, vehicles_tree, vehicles=8, passes=3):
    """The mean seconds to a PC, the look-ahead and the list. What never came counts as twice the contact.

    An end with no tree runs today's code.
    """
    fleet = ThrowawayPki(EPOCH, random_bytes=random.Random(SEED).randbytes)
    rsu, hauls = OldBox(rsu_of(pki_of(rsu_tree, EPOCH, SEED))) if rsu_tree else rsu_of(fleet), []
    if vehicles_tree:
        old = pki_of(vehicles_tree, EPOCH, SEED)
        fleet = SimpleNamespace(window=old.window, obu=lambda tokens: OldBox(old.obu(tokens=tokens)))
    for number in range(passes):
        passage = Pass(FROZEN, 85, CONTACT, f"{SEED} {number}")
        epoch = EPOCH + number * PASS_SPACING
        scene = Scene(fleet, passage.rng("air"), epoch, CountedProcessor)
        scene.add_rsu(rsu)
        for vehicle in range(vehicles):
            scene.add_vehicle(passage.link(scene.start, vehicle))
        scene.play(0.0, ("batch", "list"))
        hauls += scene.hauls
    return [fmean(getattr(haul, got) or 2 * CONTACT for haul in hauls) for got in ("pc", "batch", "list")]


@pytest.fixture(scope="module")
def last_release(tmp_path_factory):
    return RELEASES[-1].unpack(tmp_path_factory.mktemp("last"))


@pytest.mark.parametrize("upgraded", ["rsu", "vehicles"])
def test_a_platoon_does_as_well_beside_it_as_under_the_last_release(release_tree, last_release, upgraded):
    def ends(ours):
        return (ours, release_tree) if upgraded == "rsu" else (release_tree, ours)

    before, after = waits(*ends(last_release)), waits(*ends(None))
    assert after[0] < CONTACT / 2
    assert sum(after) < 1.15 * sum(before), (before, after)  # the margin is for so small a sample
