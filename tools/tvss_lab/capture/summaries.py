"""What is worth a line of each kind of frame. A body of the wrong shape raises `Refused`."""

from __future__ import annotations

from collections.abc import Callable

from tvss.errors import Reason, Refused
from tvss.pki.anchor import CaKey
from tvss.pki.certificates import RsuCertificate
from tvss.pki.layout import check_version
from tvss.pki.message import MESSAGE_OVERHEAD
from tvss.pki.redemption import CLAIM_SIZE
from tvss.pki.sealing import tag_of
from tvss.wire import frames
from tvss.wire.exchange import check_request_shape
from tvss.wire.frames import Kind
from tvss_lab import layers
from tvss_lab.capture import list_frames, message_frames
from tvss_lab.capture.fields import Fields


def _beacon(body: bytes) -> Fields:
    beacon = frames.Beacon.parse(body)
    return {
        "rsu": RsuCertificate(beacon.certificate).number,
        "clock": beacon.time,
        "list": beacon.list_digest.hex() if beacon.list_size else None,
        "list_size": beacon.list_size,
        "load_hint": beacon.spread_steps,
        "look_ahead": beacon.look_ahead,
        "issuing": beacon.issuing,
        "online": beacon.online,
        "list_parts": beacon.list_parts,
        "blanks": beacon.blanks,
    }


def _request(body: bytes) -> Fields:
    check_request_shape(body)
    return {"tag": tag_of(body[frames.HINT_SIZE :]).hex(), "tokens": len(body) // CLAIM_SIZE}


def _list_query(body: bytes) -> Fields:
    query = frames.ListQuery.parse(body)
    return {"rsu": query.rsu, "list": query.digest.hex()}


def _list_piece(body: bytes) -> Fields:
    piece = frames.ListPiece.parse(body)
    return {"rsu": piece.rsu, "list": piece.digest.hex(), "block": piece.block, "piece": piece.number}


def _message(body: bytes) -> Fields:
    check_version(body)
    if len(body) < MESSAGE_OVERHEAD:
        raise Refused(Reason.MALFORMED)
    message = layers.Message(body)
    return {
        "pseudonym": message.pc.id.hex(),
        "window": message.pc.window,
        "issuer": message.issuer.number,
        "payload_bytes": len(body) - MESSAGE_OVERHEAD,
    }


def _token_request(body: bytes) -> Fields:
    return {
        "rsu": frames.TokenRequest.parse(body).rsu,
        "tag": tag_of(layers.TokenRequest(body).ephemeral_key).hex(),
    }


def _report(body: bytes) -> Fields:
    fragment = frames.ReportFragment.parse(body)
    return {"tag": fragment.tag.hex(), "fragment": fragment.number, "fragments": fragment.total}


def _ca_key_query(body: bytes) -> Fields:
    if len(body) != 1:
        raise Refused(Reason.MALFORMED)
    return {"generation": body[0]}


SUMMARIES: dict[Kind, Callable[[bytes], Fields]] = {
    Kind.BEACON: _beacon,
    Kind.REQUEST: _request,
    Kind.ANSWERS: lambda body: {"tags": [tag.hex() for tag, _ in frames.parse_answers(body)]},
    Kind.LIST_QUERY: _list_query,
    Kind.LIST_PIECE: _list_piece,
    Kind.MESSAGE: _message,
    Kind.TOKEN_REQUEST: _token_request,
    Kind.TOKEN_PART: lambda body: {"tag": frames.TokenSlice.parse(body).tag.hex()},
    Kind.REPORT: _report,
    Kind.CA_KEY_QUERY: _ca_key_query,
    Kind.CA_KEY: lambda body: {"generation": CaKey.parse(body).generation},
    **message_frames.SUMMARIES,
    **list_frames.SUMMARIES,
}
