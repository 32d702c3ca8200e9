from struct import Struct

import pytest

from support.cast import refused
from tvss.errors import Reason
from tvss.pki.layout import check_version, split, unpack, unpack_head
from tvss.pki.status_codes import OK, code_of, reason_of

SHORT = Struct(">H")


@pytest.mark.parametrize("data", [b"", b"\0\1", b"\0\1ab"])
def test_a_layout_takes_its_exact_length_alone(data):
    assert unpack(SHORT, b"\0\1a", trailing=1) == (1,)
    with refused(Reason.MALFORMED):
        unpack(SHORT, data, trailing=1)


def test_a_head_may_be_followed_by_anything_but_not_cut_short():
    assert unpack_head(SHORT, b"x\0\1yz", 1) == (1,)
    with refused(Reason.MALFORMED):
        unpack_head(SHORT, b"x\0", 1)


def test_a_later_version_is_told_apart_from_damage():
    with refused(Reason.UNKNOWN_VERSION):
        check_version(b"\2")
    with refused(Reason.MALFORMED):
        check_version(b"")


def test_only_whole_records_are_split():
    assert split(b"abcd", 2) == [b"ab", b"cd"]
    with refused(Reason.MALFORMED):
        split(b"abc", 2)


def test_no_refusal_is_coded_as_success_or_as_another_reason():
    for reason in Reason:
        assert code_of(reason) != OK
        assert reason_of(code_of(reason)) in (reason, Reason.REFUSED_BY_PEER)
