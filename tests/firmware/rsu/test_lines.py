import pytest

from support.air import START, Air, flip, records_in, seeded_pki
from support.network import online_rsu
from tvss.component import Moment
from tvss.errors import Reason
from tvss.events import TokensWanted
from tvss.pki.tokengen import REQUEST_SIZE
from tvss.rsu import lines, online
from tvss.wire.frames import Kind, TokenRequest, frame, open_frame
from tvss.wire.list_frames import PartQuery, index_id


class Server:
    def __init__(self):
        self.pki, self.now = seeded_pki(), START
        self.rsu = online_rsu(self.pki, beacon_interval=0.025)
        self.rsu.lists.install(self.pki.lists(2000), START)
        self.rsu.online = True
        self.rsu.frames_to_send(START)

    def call(self, network=0, *frames):
        line = self.rsu.open_line(network, self.now)
        self.rsu.greet(line)
        for wsm in frames:
            self.rsu.lines.receive(line, wsm, self.now)
        return line

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.rsu.frames_to_send(self.now)
            self.rsu.serve_lines(Moment(self.now, self.now))
            self.now = max(self.now + 1e-4, min(end, self.rsu.lines_due))

    def request(self):
        obu = self.pki.obu()
        obu.receive(self.call().outgoing[0], self.now)
        return obu.frames_to_send(self.now)[0]

    @property
    def query(self):
        index = self.rsu.lists.newest.index
        return PartQuery(self.rsu.certificate.number, index_id(index), b"\xff" * len(index)).encode()


@pytest.fixture
def server():
    return Server()


def kinds(line):
    return [open_frame(wsm)[0] for wsm in line.outgoing]


def test_a_request_on_a_line_is_recorded_and_answered_there_alone(server):
    request, other = server.request(), server.call()
    line = server.call(0, request, request)
    server.run(0.01)
    assert kinds(line) == [Kind.BEACON, Kind.ANSWERS, Kind.ANSWERS]
    assert kinds(other) == [Kind.BEACON]
    assert len(records_in(server.rsu.take_events())) == server.rsu.issued == 1
    assert Kind.ANSWERS not in [open_frame(wsm)[0] for wsm in server.rsu.frames_to_send(server.now)]


def test_an_rsu_that_cannot_record_answers_no_line(server):
    line = server.call(0, server.request())
    server.rsu.standing.can_record = False
    server.run(0.01)
    assert kinds(line) == [Kind.BEACON]
    assert server.rsu.drops[Reason.NOT_ISSUING] == 1


def test_a_silenced_rsu_ends_its_lines_and_greets_no_more(server):
    line = server.call()
    server.rsu.standing.revoked = True
    server.run(1)
    late = server.call()
    assert not (line.is_open)
    assert not (late.is_open)
    assert not (late.outgoing)


def test_nothing_is_sent_before_a_greeting_and_a_silent_line_is_ended(server):
    mute, idle = server.rsu.open_line(0, server.now), server.call()
    server.run(lines.LONGEST_SILENCE - 1)
    assert mute.is_open
    assert idle.is_open
    assert len(idle.outgoing) == 8
    server.run(2)
    assert not (mute.is_open)
    assert not (idle.is_open)
    assert not (mute.outgoing)


def test_a_line_that_drips_is_ended_too(server):
    line = server.call()
    while line.is_open:
        server.rsu.lines.receive(line, frame(Kind.CA_KEY_QUERY, b"\0"), server.now)
        server.run(1)
    assert lines.LIFETIME <= server.now - START <= lines.LIFETIME + 1


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda request: request[:-1], Reason.MALFORMED),
        (lambda request: frame(Kind.MESSAGE, request), Reason.MALFORMED),
        (flip, Reason.BAD_SEAL),
    ],
)
def test_a_garbled_frame_is_counted_and_ends_its_line(server, spoil, reason):
    request = server.request()
    line = server.call(0, spoil(request), request)
    server.run(0.01)
    assert not line.is_open
    assert server.rsu.drops[reason] == 1
    assert server.rsu.issued == 0


def test_a_line_that_asks_too_much_or_too_fast_is_ended(server):
    query = frame(Kind.CA_KEY_QUERY, b"\0")
    assert not server.call(0, *[query] * (lines.WAITING_FRAMES + 1)).is_open
    line, asked = server.call(), 0
    while line.is_open:
        server.rsu.lines.receive(line, query, server.now)
        server.run(0.01)
        asked += 1
    assert asked == lines.FRAMES_PER_LINE + 1


def test_each_part_goes_once_and_only_as_fast_as_it_is_read(server):
    line = server.call(0, server.query, server.query)
    line.is_blocked = True
    server.rsu.lines.review(line)
    server.run(1)
    assert kinds(line) == [Kind.BEACON]
    line.is_blocked = False
    server.rsu.lines.review(line)
    server.run(1)
    needed = sum(part.coded.needed for part in server.rsu.lists.newest.parts)
    assert kinds(line).count(Kind.PART_PIECE) == needed


def test_one_network_may_have_every_line_but_locks_nobody_out(server):
    honest = server.call("depot")
    flood = [server.call("stranger") for _ in range(3 * lines.LINES)]
    assert honest.is_open
    assert sum(line.is_open for line in flood) == lines.LINES - 1
    assert server.call("another").is_open
    assert len(server.rsu.lines.open) == lines.LINES


def test_all_lines_together_get_a_bounded_share_of_work_and_of_the_relay(server):
    number = server.rsu.certificate.number
    for n in range(200):
        server.call(
            n, *[TokenRequest(number, server.pki.random_bytes(REQUEST_SIZE)).encode() for _ in range(8)]
        )
    server.run(1)
    relayed = sum(isinstance(event, TokensWanted) for event in server.rsu.take_events())
    assert online.RELAY_BURST <= relayed <= online.RELAY_BURST + online.RELAYS_PER_SECOND + 1
    assert relayed + server.rsu.drops[Reason.OVERLOAD] <= 1.1 * lines.STEPS_PER_SECOND + 1


def test_lines_wait_while_the_radio_has_a_request(server):
    line = server.call(0, server.request())
    server.rsu.receive(server.request(), server.now)
    server.rsu.serve_lines(Moment(server.now, server.now))
    assert kinds(line) == [Kind.BEACON]


def test_the_air_is_the_same_frame_for_frame_whatever_the_lines_do():
    def capture(hostile):
        server = Server()
        forged, air = flip(server.request()), Air(server.rsu, *[server.pki.obu() for _ in range(4)])
        while air.now < START + 0.3:
            for network in range(4 * hostile):
                server.call(network, *[(), [forged], [b"rubbish"], [server.query]][network])
            server.now = air.now
            server.rsu.serve_lines(Moment(air.now, air.now))
            air.run(0.002)
        assert server.rsu.issued == 12
        assert bool(server.rsu.drops[Reason.BAD_SEAL]) == hostile
        return [(time, wsm) for time, _, wsm in air.capture]

    assert capture(hostile=True) == capture(hostile=False)
