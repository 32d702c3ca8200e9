"""Targets for a list in parts and the notice of revoked backends. Each returns whether it was accepted."""

from support.air import START, Air, body_of, seeded_pki
from tvss.errors import Refused
from tvss.revocation.held import Revocations
from tvss.revocation.parts import ListPart
from tvss.revocation.revoked_backends import NOTICE_CONTEXT
from tvss.wire.frames import PIECE_CONTEXT, Kind, frame
from tvss.wire.list_frames import INDEX_CONTEXT

KINDS = [Kind.PART_QUERY, Kind.PART_INDEX, Kind.PART_PIECE, Kind.REVOKED_BACKENDS]
LISTS = seeded_pki().lists(40, rsus={9: 2**32 - 1})


def part(data):
    """What a stolen backend may sign. Whatever parses must be safe to hold, look in and expire."""
    try:
        parsed = ListPart(data)
    except Refused:
        return False
    held = Revocations()
    held.add(parsed, 1)
    for window in parsed.counts:
        for entry in range(20 * (window < 1 << 32)):
            held.lists_pc(window, bytes([entry]) * 10)
    assert held.count_from(0) == parsed.count
    return True


def _contact():
    """A vehicle that has heard an RSU's beacon, and nothing of its list."""
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu(tokens=0)
    rsu.lists.install(seeded_pki().lists(40), START)
    for wsm in rsu.frames_to_send(START):
        obu.receive(wsm, START)
    return pki, rsu, obu


def _seeds():
    pki, rsu, obu = _contact()
    air = Air(rsu, obu)
    air.run(0.05)
    query, index, piece = (body_of(air.frames(kind)[0]) for kind in KINDS[:3])
    return [b"\0" + query, b"\1" + index[:-64], b"\2" + piece[:-64], b"\3" + pki.revoke_backend()[2:-64]]


def list_frames(data):
    """The first byte picks the kind. The body is signed as its sender could, so it reaches past the check."""
    (pki, rsu, obu), choice, body = _contact(), sum(data[:1]) % len(KINDS), data[1:]
    if KINDS[choice] is Kind.PART_PIECE:
        obu.receive(frame(Kind.PART_INDEX, rsu.key.signed(INDEX_CONTEXT, SEEDS[1][1:])), START)
    signed = [
        body,
        rsu.key.signed(INDEX_CONTEXT, body),
        rsu.key.signed(PIECE_CONTEXT, body),
        pki.authority.signed(NOTICE_CONTEXT, body),
    ][choice][:1380]
    receiver = obu if choice else rsu
    receiver.receive(frame(KINDS[choice], signed), START)
    accepted = not receiver.drops
    Air(rsu, obu).run(0.02)
    return accepted


SEEDS = _seeds()
TARGETS = {"list_part": (part, list(LISTS.parts)), "list_frames": (list_frames, SEEDS)}
