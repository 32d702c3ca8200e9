import pytest

from support.air import START, T, flip, seeded_pki
from support.cast import refused
from tvss.errors import Reason, Refused
from tvss.revocation import held as list_shares
from tvss.revocation import parts as list_part
from tvss.revocation.held import Revocations
from tvss.revocation.legacy import Unattributed
from tvss.revocation.parts import MAX_PART_PCS, ListPart, cut, sign_part
from tvss.revocation.pcrl import MAX_PCS, MAX_RSUS, WholeList
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.wire.list_frames import MAX_PARTS

FOR_EVER = 2**32 - 1


@pytest.fixture
def pki():
    return seeded_pki()


def pcs(pki, count):
    return [(pki.window + n % 3, pki.random_bytes(10)) for n in range(count)]


def part_of(pki, listed=(), rsus=None):
    return ListPart(sign_part(listed, rsus or {}, pki.backend_key, pki.backend))


@pytest.mark.parametrize("count", [1, 2, 7, 300, 517, 2048])
def test_a_part_lists_its_pcs_in_their_own_windows_and_no_others(pki, count):
    part = part_of(pki, listed := pcs(pki, count))
    assert all(part.lists(*pc) for pc in listed)
    assert not any(part.lists(*pc) for pc in pcs(pki, 2000))
    assert not any(part.lists(window + 1, entry) for window, entry in listed)


def test_a_pc_that_is_not_listed_matches_once_in_two_to_the_bits(pki, monkeypatch):
    monkeypatch.setattr(list_part, "MIN_BITS", 6)
    monkeypatch.setattr(list_part, "MAX_BITS", 6)
    part = part_of(pki, pcs(pki, 500))
    assert sum(part.lists(*pc) for pc in pcs(pki, 12_800)) == pytest.approx(12_800 / 2**6, rel=0.2)


@pytest.mark.parametrize("count", [300, 599, 801, 1024, 4096, 12_288])
def test_a_list_costs_at_most_five_and_a_half_bytes_an_entry(pki, count):
    assert sum(map(len, pki.lists(count).parts)) <= 5.5 * count


def test_every_byte_of_a_part_is_signed(pki):
    raw = part_of(pki, pcs(pki, 5), {3: 99}).raw
    for at in range(len(raw)):
        with pytest.raises(Refused):
            ListPart(flip(raw, at)).verify(pki.anchor, START)


def test_the_salt_is_fixed_by_the_content_and_the_backends_secret(pki):
    def salt(listed):
        return part_of(pki, listed).raw[107:115]

    first = salt(listed := pcs(pki, 9))
    assert salt(listed[::-1]) == first != salt(listed + pcs(pki, 1))
    pki.backend_key = seeded_pki(1).backend_key  # under the same certificate
    assert salt(listed) != first


def test_one_more_pc_changes_one_part(pki):
    tiers = [pcs(pki, 3000), pcs(pki, 7000), pcs(pki, 400)]
    before = cut(tiers)
    tiers[1] += pcs(pki, 1)
    assert [old == new for old, new in zip(before, cut(tiers))].count(False) == 1


@pytest.mark.parametrize("chosen", [False, True], ids=["at random", "chosen to fall together"])
def test_the_largest_list_fits_an_index(pki, chosen):
    entries = [(1, b"same" * chosen + entry) for _, entry in pcs(pki, MAX_PCS)]
    parts = cut([entries[n::12] for n in range(12)])
    assert sorted(pc for part in parts for pc in part) == sorted(entries)
    assert len(parts) + MAX_RSUS // list_part.MAX_PART_RSUS <= MAX_PARTS
    assert max(map(len, parts)) <= MAX_PART_PCS


def test_one_rsu_cannot_push_out_what_another_gave(pki, monkeypatch):
    monkeypatch.setattr(list_shares, "MAX_HELD", 6 * list_shares.LEAST_ROOM)
    held, real = Revocations(), [pcs(pki, 1) for _ in range(3)]
    for listed in real:
        held.add(part_of(pki, listed), supplier=1)
    assert held.claim(part_of(pki, real[0]).digest, supplier=2)
    lost = sum(held.add(part_of(pki, pcs(pki, 1)), supplier=2) for _ in range(20))
    held.narrow(2, [])
    assert (lost, held.count_from(0)) == (17, 3)
    assert all(held.lists_pc(*listed[0]) for listed in real)


def test_a_pc_that_passed_is_refused_once_a_part_lists_it_and_passes_once_that_is_gone(pki):
    held, [pc] = Revocations(), pcs(pki, 1)
    held.add(part_of(pki, pcs(pki, 5)), 1)
    assert not held.lists_pc(*pc)
    held.add(part_of(pki, [pc]), 2)
    held.add(part_of(pki, [pc, *pcs(pki, 1)]), 3)
    for supplier in (3, 2):
        assert held.lists_pc(*pc)
        held.narrow(supplier, [])
    assert not held.lists_pc(*pc)


def test_replayed_old_lists_take_no_room(pki):
    held = Revocations()
    held.expire(pki.anchor, START + 3 * T)
    held.add(part_of(pki, pcs(pki, 9), {5: int(START)}), 1)
    assert ([signer.lists for signer in held.signers.values()], held.rsus) == ([{}], {})


def fill_rsus(pki, held):
    for first in range(1 << 31, (1 << 31) + 3 * MAX_RSUS, MAX_RSUS):
        held.add(WholeList(pki.pcrl(rsus=dict.fromkeys(range(first, first + MAX_RSUS), FOR_EVER))), 1)


def test_one_backend_cannot_fill_the_room_for_anothers_revoked_rsus(pki):
    held, other = Revocations(), seeded_pki(1)
    held.add(part_of(other, rsus={7: FOR_EVER}), 1)
    fill_rsus(pki, held)
    held.add(part_of(other, rsus={8: FOR_EVER}), 1)
    assert ({7, 8} <= set(held.rsus), len(held.rsus)) == (True, 2 * MAX_RSUS + 2)


def test_a_notice_drops_all_that_a_backend_signed_or_may_have_and_refuses_more(pki):
    held, stolen, other = Revocations(), part_of(pki, listed := pcs(pki, 3), {1: FOR_EVER}), seeded_pki(1)
    held.add(stolen, 1)
    held.add(part_of(other, rsus={7: FOR_EVER}), 1)
    held.restore(Unattributed({}, {2: FOR_EVER}))
    notice = RevokedBackends.read(pki.revoke_backend(), pki.anchor, START)
    assert (held.revoke_backends(notice), held.revoke_backends(notice)) == (True, False)
    assert (list(held.rsus), held.lists_pc(*listed[0])) == ([7], False)
    with refused(Reason.BACKEND_REVOKED):
        held.add(stolen, 1)


def test_only_a_live_ca_key_makes_a_notice_and_nothing_outlasts_its_key(pki):
    held, notice = Revocations(), pki.revoke_backend()
    with refused(Reason.LIST_FORGED):
        RevokedBackends.read(flip(notice, 5), pki.anchor, START)
    held.revoke_backends(RevokedBackends.read(notice, pki.anchor, START))
    held.add(part_of(pki, rsus={1: FOR_EVER}), 1)
    anchor = pki.authority.rolled_over(int(START) + 5, pki.random_bytes).anchor
    held.expire(anchor, START + 5)
    assert (held.rsus, held.revoked_backends) == ({}, {})
    with refused(Reason.CA_KEY_RETIRED):
        RevokedBackends.read(notice, anchor, START + 5)
