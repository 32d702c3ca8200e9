"""Parts and notices that are sound but for one thing."""

import pytest

from support.air import START, seeded_pki
from support.cast import refused
from tvss.errors import Reason
from tvss.pki.certificates import BackendCertificate
from tvss.revocation import parts as list_part
from tvss.revocation.parts import ListPart, sign_part
from tvss.revocation.pcrl import MAX_WINDOWS
from tvss.revocation.revoked_backends import BACKEND_ID_SIZE, MAX_REVOKED_BACKENDS, RevokedBackends

PCS, RSUS = [(7, bytes([n]) * 10) for n in range(4)], {1: 9, 2: 9}
BUCKETS_AT = 1 + BackendCertificate.SIZE + 18  # after the head and one window's count


@pytest.fixture
def pki():
    return seeded_pki()


def part(pki, pcs=PCS, rsus=RSUS):
    return sign_part(pcs, rsus, pki.backend_key, pki.backend)


@pytest.mark.parametrize("limit", ["MAX_PART_PCS", "MAX_PART_RSUS"])
def test_a_part_over_a_limit_is_neither_signed_nor_read(pki, monkeypatch, limit):
    raw = part(pki)
    monkeypatch.setattr(list_part, limit, 1)
    with refused(Reason.TOO_LONG):
        part(pki)
    with refused(Reason.TOO_LONG):
        ListPart(raw)


def test_no_part_is_signed_that_spans_too_many_windows(pki):
    with refused(Reason.TOO_LONG):
        part(pki, [(window, bytes(10)) for window in (0, MAX_WINDOWS)])


def test_a_part_whose_entries_are_short_enough_to_match_honest_pcs_is_refused(pki, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(list_part, "MIN_BITS", 8)
        patch.setattr(list_part, "MAX_BITS", 8)
        raw = part(pki)
    with refused(Reason.MALFORMED):
        ListPart(raw)


@pytest.mark.parametrize("buckets", [0b00001111, 0b10101001, 0b10110111], ids=bin)
def test_a_part_whose_buckets_do_not_add_up_is_refused(pki, buckets):
    raw = part(pki)
    assert bin(raw[BUCKETS_AT]).count("1") == len(PCS)
    with refused(Reason.MALFORMED):
        ListPart(raw[:BUCKETS_AT] + bytes([buckets]) + raw[BUCKETS_AT + 1 :])


def test_a_part_or_a_notice_of_a_later_version_is_not_read(pki):
    with refused(Reason.UNKNOWN_VERSION):
        ListPart(b"\x7f" + part(pki)[1:])
    with refused(Reason.UNKNOWN_VERSION):
        RevokedBackends.read(b"\x7f" + pki.revoke_backend()[1:], pki.anchor, START)


@pytest.mark.parametrize("ids", [0, MAX_REVOKED_BACKENDS + 1])
def test_a_notice_of_no_backend_or_too_many_is_malformed(pki, ids):
    with refused(Reason.MALFORMED):
        RevokedBackends.read(b"\1\0" + bytes(ids * BACKEND_ID_SIZE + 64), pki.anchor, START)
