"""Each entry against messages that pycrate made, with the places of their ids as pycrate encodes them."""

import json
import random
from collections import defaultdict

import pytest

from support.asn1 import SAMPLES, WITH_LASTING_ID, marked
from tvss.gateway.ids.envelopes import Contents
from tvss.gateway.ids.fields import Id, Whose, unread
from tvss.gateway.ids.rewriter import Rewriter
from tvss.gateway.ids.table import TYPES

FROZEN = {
    name: [(bytes.fromhex(payload), ids) for payload, ids in samples]
    for name, samples in json.loads(SAMPLES.read_text()).items()
}


@pytest.mark.parametrize("name", FROZEN)
def test_the_ids_are_where_the_encoder_put_them_and_nothing_else_changes(name):
    for payload, ids in FROZEN[name]:
        assert marked(payload) == ids
        rewritten, understood = Rewriter(random.Random(1).randbytes).outward(None, payload)
        changed = f"{int.from_bytes(payload, 'big') ^ int.from_bytes(rewritten, 'big'):0{8 * len(payload)}b}"
        assert understood is not name.endswith(WITH_LASTING_ID)
        assert changed.count("1") == sum(changed[first:last].count("1") for first, last in ids)


@pytest.mark.parametrize("name", FROZEN)
def test_no_id_of_the_senders_stays_or_outlives_a_pseudonym(name):
    for payload, _ in FROZEN[name]:
        rewriter = Rewriter(random.Random(1).randbytes)
        first = rewriter.outward(None, payload)[0]
        rewriter.change_pseudonym()
        forms = [
            f"{int.from_bytes(each, 'big'):0{8 * len(each)}b}"
            for each in (payload, first, rewriter.outward(None, payload)[0])
        ]
        for field, at, width in Contents(payload).message_marks(None):
            if isinstance(field, Id) and field.whose is not Whose.ANYONE and width >= 21:
                assert len({form[at : at + width] for form in forms}) == 3


@pytest.mark.parametrize("name", FROZEN)
def test_a_message_that_is_cut_short_is_left_as_it_is(name):
    """Under a PSID that is not ETSI's, since there the header alone may be taken."""
    for payload, _ in FROZEN[name]:
        assert Rewriter(random.randbytes).outward(0x4021, payload[:-3]) == (payload[:-3], False)


def test_each_type_that_can_name_another_box_is_read_on_the_way_in():
    names_others = defaultdict(bool)
    for payload, _ in (sample for samples in FROZEN.values() for sample in samples):
        ids = [field for field, _, _ in Contents(payload).message_marks(None) if isinstance(field, Id)]
        names_others[payload[:2]] |= any(field.whose is not Whose.SENDER for field in ids)
    assert names_others == {prefix: TYPES[prefix].names_others for prefix in names_others}


def test_each_entry_of_j2735_with_a_layout_has_samples():
    """Those of ETSI that have none here are checked by pycrate and tshark themselves, in tests/e2e."""
    wanted = {prefix for prefix, kind in TYPES.items() if not prefix[0] and kind.layouts != (unread,)}
    assert wanted - {samples[0][0][:2] for samples in FROZEN.values()} == set(), "see tests/support/asn1.py"
