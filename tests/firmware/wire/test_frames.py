import pytest

from support.air import START, body_of
from support.cast import refused
from tvss.errors import Reason
from tvss.pki.message import MESSAGE_OVERHEAD
from tvss.pki.report import MAX_EVIDENCE, MAX_NOTE, report_payload
from tvss.pki.sealing import QUESTION_OVERHEAD
from tvss.pki.tokengen import MAX_SLICE_SIZE, REQUEST_SIZE
from tvss.wire import exchange, frames, wsmp
from tvss.wire.frames import (
    MAX_PCRL_SIZE,
    Beacon,
    Kind,
    ListPiece,
    ListQuery,
    ReportFragment,
    TokenRequest,
    TokenSlice,
)

TAG = b"12345678"
BEACON = Beacon(bytes(119), bytes(32), 5, TAG, 100, 3, 8, 1, True, False)
PIECE = ListPiece(1, TAG, 100, 2, 255, b"data")
FRAGMENT = ReportFragment(b"hint", TAG, 1, 2, b"data")


def encoded(value, cast):
    return value.encode(cast.rsu_key) if isinstance(value, (Beacon, ListPiece)) else value.encode()


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (Kind.BEACON, BEACON),
        (Kind.BEACON, BEACON._replace(issuing=False, online=True)),
        (Kind.LIST_QUERY, ListQuery(2**32 - 1, TAG)),
        (Kind.LIST_PIECE, PIECE._replace(data=bytes(frames.MAX_PIECE_DATA))),
        (Kind.TOKEN_REQUEST, TokenRequest(1, bytes(REQUEST_SIZE))),
        (Kind.TOKEN_PART, TokenSlice(TAG, bytes(MAX_SLICE_SIZE))),
        (Kind.REPORT, FRAGMENT._replace(data=bytes(frames.MAX_FRAGMENT_DATA))),
    ],
)
def test_each_frame_reads_back_at_its_largest_and_not_as_a_stub(cast, kind, value):
    read_kind, body = frames.open_frame(encoded(value, cast))
    assert (read_kind, value.parse(body)) == (kind, value)
    with refused(Reason.MALFORMED):
        value.parse(body[:8])


@pytest.mark.parametrize(
    "value",
    [
        BEACON._replace(list_size=MAX_PCRL_SIZE + 1),
        PIECE._replace(list_size=0),
        PIECE._replace(list_size=MAX_PCRL_SIZE + 1),
        PIECE._replace(data=b""),
        FRAGMENT._replace(number=2),
        FRAGMENT._replace(total=4),
    ],
)
def test_a_size_or_count_out_of_range_is_refused(cast, value):
    with refused(Reason.MALFORMED):
        value.parse(body_of(encoded(value, cast)))


@pytest.mark.parametrize("payload", [b"\2\1", b"\1\0", bytes([1, max(Kind) + 1])])
def test_a_later_version_or_kind_is_told_apart_from_damage(payload):
    with refused(Reason.UNKNOWN_VERSION):
        frames.open_frame(wsmp.wrap(payload))


def test_answers_share_frames_in_order():
    answers = [(bytes([number]) * 8, bytes(94)) for number in range(30)]
    bodies = [body_of(wsm) for wsm in frames.encode_answers(answers)]
    assert len(bodies) == 3
    assert [answer for body in bodies for answer in frames.parse_answers(body)] == answers
    for damaged in (b"", bodies[0][:-1], bodies[0] + b"x"):
        with refused(Reason.MALFORMED):
            frames.parse_answers(damaged)


def test_the_largest_report_fits_its_fragments():
    sealed = QUESTION_OVERHEAD + MESSAGE_OVERHEAD + len(report_payload(bytes(MAX_EVIDENCE), "x" * MAX_NOTE))
    assert sealed <= frames.MAX_FRAGMENTS * frames.MAX_FRAGMENT_DATA


def test_a_pc_takes_at_most_350_bytes_up_and_130_down(cast):
    rsu_key, claim, pseudonym = cast.sealing_key(), cast.claim(), cast.pseudonym()
    request, reply_key = exchange.encode_request(cast.sealing_key(), rsu_key.public, int(START), [claim])
    time, claims, rsus_reply_key = exchange.open_request(rsu_key, body_of(request))
    assert (time, claims) == (START, [claim])
    reply = rsus_reply_key.seal(exchange.VERDICT.pack(0, 1, pseudonym.signature), cast.random)
    [answer] = frames.encode_answers([(TAG, reply)])
    assert exchange.open_verdicts(reply_key, reply, 1) == [(0, 1, pseudonym.signature)]
    assert len(request) <= 350
    assert len(answer) <= 130
    with refused(Reason.MALFORMED):
        exchange.open_verdicts(reply_key, reply, 2)


def test_a_request_holds_whole_claims_up_to_a_frameful(cast):
    def request(claims):
        key = cast.sealing_key()
        return body_of(exchange.encode_request(key, key.public, 0, [cast.claim()] * claims)[0])

    exchange.check_request_shape(request(exchange.MAX_CLAIMS))
    with refused(Reason.TOO_LONG):
        request(exchange.MAX_CLAIMS + 1)
    for body in (request(0), request(1)[:-1], request(1) + b"xx"):
        with refused(Reason.MALFORMED):
            exchange.check_request_shape(body)
