import pytest

from support.air import START, T, flip
from support.cast import refused
from tvss.errors import Reason, Refused
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import label
from tvss.revocation import pcrl
from tvss.revocation.held import Revocations
from tvss.revocation.pcrl import Pcrl, WholeList
from tvss.revocation.tbl import MAX_DELTA_ENTRIES, TBL_ENTRY, TblDelta

A, B = b"a" * 10, b"b" * 10
DELTA = TblDelta(4, 9, int(START), True, TBL_ENTRY.pack(1, 2, bytes(32)))


def ids(count):
    return [number.to_bytes(10, "big") for number in range(count)]


def signed(cast, content):
    return content.sign(cast.pki.backend_key, cast.pki.backend)


@pytest.fixture(params=[Pcrl(5, {7: [A, B], 8: [A]}, {3: 99}), DELTA], ids=["pcrl", "tbl"])
def content(request):
    return request.param


def test_a_list_reads_back_and_every_byte_of_it_is_signed(cast, content):
    raw = signed(cast, content)
    assert content.read(raw, cast.anchor, START) == content
    for at in range(len(raw)):
        with pytest.raises(Refused):
            content.read(flip(raw, at), cast.anchor, START)


def test_an_rsu_cannot_sign_a_list(cast, content):
    with refused(Reason.LIST_FORGED):
        content.read(content.sign(cast.rsu_key, cast.pki.backend), cast.anchor, START)
    self_made = BackendCertificate(cast.rsu_key.signed(BackendCertificate.CONTEXT, cast.rsu.raw[:42]))
    with refused(Reason.CERTIFICATE_FORGED):
        content.read(content.sign(cast.rsu_key, self_made), cast.anchor, START)


def test_an_expired_backend_signs_nothing_new(cast, content):
    with refused(Reason.CERTIFICATE_EXPIRED):
        content.read(signed(cast, content), cast.anchor, cast.pki.backend.not_after)


def test_a_pcrl_costs_at_most_11_bytes_an_entry_at_1024(cast):
    assert len(cast.pki.pcrl(1024)) <= 11 * 1024


def test_the_largest_pcrl_reads_back_and_a_larger_is_not_signed(cast):
    pcs = {window: ids(257) for window in range(pcrl.MAX_WINDOWS)}
    largest = Pcrl(0, pcs, dict.fromkeys(range(pcrl.MAX_RSUS), 1))
    assert Pcrl.read(signed(cast, largest), cast.anchor, None) == largest
    pcs[0].append(A)
    with refused(Reason.TOO_LONG):
        signed(cast, largest)


def test_a_pcrl_that_names_a_window_twice_is_refused(cast):
    body = signed(cast, Pcrl(0, {6: [A], 7: [B]}, {}))[:-64].replace(b"\7\0\1" + B, b"\6\0\1" + B)
    with refused(Reason.MALFORMED):
        Pcrl.read(cast.pki.backend_key.signed(label("pcrl"), body), cast.anchor, START)


@pytest.mark.parametrize(
    "change",
    [{"through": 3}, {"through": 4}, {"entries": b"x"}, {"entries": DELTA.entries * (MAX_DELTA_ENTRIES + 1)}],
    ids=["back", "entries from nowhere", "ragged", "too long"],
)
def test_a_delta_that_goes_back_or_is_misshapen_is_refused(cast, change):
    with refused(Reason.MALFORMED):
        TblDelta.read(signed(cast, DELTA._replace(**change)), cast.anchor, START)


def test_entries_add_up_and_leave_only_by_expiring(cast):
    held, window, edge = Revocations(), cast.window, cast.anchor.start_of(cast.window + 1)
    for content in (
        Pcrl(2, {window: [A], window + 1: [B]}, {1: int(edge) + T}),
        Pcrl(1, {window: [B]}, {1: int(edge), 2: int(edge)}),
    ):
        held.add(WholeList(signed(cast, content)), 1)
    held.expire(cast.anchor, edge + 1)  # a message from the old window is still accepted
    assert (held.lists_pc(window, A), held.lists_pc(window + 1, A), held.count_from(window)) == (
        True,
        False,
        3,
    )
    held.expire(cast.anchor, edge + 2)
    assert (held.count_from(0), held.lists_pc(window + 1, B), held.rsus) == (1, True, {1: edge + T})
