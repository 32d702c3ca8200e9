"""Targets for the parsers that stand alone. Each returns whether the bytes were accepted.

A target fails by raising: an error that its caller would not expect, or a broken invariant.
"""

from math import isfinite

import cbor2

from support.air import body_of
from support.vectors import BEACON_KEY, CREDENTIALS, FRAMES, FRAMES_WITH_BLANKS, SECRETS, TEXT, TIME, anchor
from tvss.config.file import dump_settings, parse_settings
from tvss.config.settings import Settings
from tvss.errors import Reason, Refused, TvssError
from tvss.host.gpsd import parse_report
from tvss.pki import tokengen
from tvss.pki.armour import armour, find_armoured
from tvss.pki.authority import Authority
from tvss.pki.certificates import BackendCertificate, EnrolmentCertificate, RsuCertificate
from tvss.pki.crypto import SigningKey, label
from tvss.pki.message import Verifier
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss.pki.sealing import SealingKey
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.pki.token import HeldToken, Token
from tvss.revocation.held import Revocations
from tvss.revocation.legacy import Unattributed
from tvss.revocation.pcrl import Pcrl
from tvss.revocation.tbl import TblDelta
from tvss.wire import backhaul, cbor, exchange, frames, wsmp
from tvss.wire.frames import Kind

ANCHOR = anchor()
CA_KEYS = Authority(ANCHOR, [SECRETS["ca"]], SECRETS["token"]).sealing_keys
BACKEND_KEY = SigningKey(SECRETS["backend"])
PLACE = RsuCertificate(CREDENTIALS["rsu"]).position


def _request(body):
    exchange.check_request_shape(body)
    exchange.open_request(BEACON_KEY, body)


_BODIES = {
    Kind.BEACON: frames.Beacon.parse,
    Kind.REQUEST: _request,
    Kind.ANSWERS: frames.parse_answers,
    Kind.LIST_QUERY: frames.ListQuery.parse,
    Kind.LIST_PIECE: frames.ListPiece.parse,
    Kind.TOKEN_REQUEST: frames.TokenRequest.parse,
    Kind.TOKEN_PART: frames.TokenSlice.parse,
    Kind.REPORT: frames.ReportFragment.parse,
}


def frame(data):
    try:
        payload = wsmp.unwrap(data)
        assert len(payload) <= wsmp.MAX_WSM
        kind, body = frames.open_frame(data)
        _BODIES.get(kind, len)(body)
    except Refused:
        return False
    assert wsmp.unwrap(wsmp.wrap(payload)) == payload
    return True


def _pcrl_signed(body):
    held = Revocations()
    held.restore(Unattributed(*Pcrl.read(BACKEND_KEY.signed(label("pcrl"), body), ANCHOR, TIME)[1:]))
    held.expire(ANCHOR, TIME)


def _token_request_sealed(plain):
    fresh = SealingKey(SECRETS["token_request"])
    question, _ = fresh.ask(ANCHOR.newest.sealing, tokengen.SEAL_CONTEXT, plain)
    tokengen.open_request(CA_KEYS, b"\1\0" + question)


def _next_ca_key(raw):
    if not anchor().learn(raw):
        raise Refused(Reason.REPEAT)


def _pc(raw):
    pseudonym = Pseudonym.parse(raw)
    pseudonym.issuer.verify(ANCHOR, TIME)
    pseudonym.verify(ANCHOR)


def _redemption(raw):
    Redemption.parse(raw[:4] + b"\1" + raw[4:]).verify(ANCHOR)  # less the reach, which nobody signs


_TOKEN_REQUEST = frames.TokenRequest.parse(body_of(FRAMES["TOKEN_REQUEST"])).sealed

# Each with the one input that it may accept, since every byte is signed or sealed.
_AUTHENTIC = [
    (_next_ca_key, body_of(FRAMES["CA_KEY"])),
    (lambda raw: EnrolmentCertificate(raw).verify(ANCHOR, TIME), CREDENTIALS["ec"]),
    (lambda raw: RsuCertificate(raw).verify(ANCHOR, TIME), CREDENTIALS["rsu"]),
    (lambda raw: BackendCertificate(raw).verify(ANCHOR, TIME), CREDENTIALS["backend"]),
    (lambda raw: Token.parse(raw).verify(ANCHOR, TIME), CREDENTIALS["token"]),
    (_redemption, CREDENTIALS["redemption"][:4] + CREDENTIALS["redemption"][5:]),
    (_pc, CREDENTIALS["pc"]),
    (lambda raw: Verifier(ANCHOR, Revocations()).verify(raw, TIME, PLACE), body_of(FRAMES["MESSAGE"])),
    (lambda raw: Pcrl.read(raw, ANCHOR, TIME), CREDENTIALS["pcrl"]),
    (lambda raw: TblDelta.read(raw, ANCHOR, TIME), CREDENTIALS["tbl"]),
    (lambda raw: tokengen.open_request(CA_KEYS, raw), _TOKEN_REQUEST),
    (
        lambda raw: EnrolmentRequest.read(armour("request", raw)),
        find_armoured("request", TEXT["request"], bytes),
    ),
]
# These are signed or sealed for the fuzzer, or have more than one form.
_OPEN = [
    (_pcrl_signed, CREDENTIALS["pcrl"][:-64]),
    (
        lambda body: TblDelta.read(BACKEND_KEY.signed(label("tbl delta"), body), ANCHOR, TIME),
        CREDENTIALS["tbl"][:-64],
    ),
    (_token_request_sealed, CA_KEYS[0].open(tokengen.SEAL_CONTEXT, _TOKEN_REQUEST[2:])[0]),
    (lambda raw: HeldToken(raw).unfold(), CREDENTIALS["held_token"]),
    (
        lambda raw: Credential.read(armour("credential", raw)),
        find_armoured("credential", TEXT["rsu_credential"], bytes),
    ),
    (lambda raw: Credential.read(raw.decode(errors="surrogateescape")), TEXT["obu_credential"].encode()),
    (
        lambda raw: backhaul.Proof.parse(raw.decode("latin-1")).check(backhaul.RECORDS, b"body", TIME),
        TEXT["authorization"].encode(),
    ),
]
_READERS = _AUTHENTIC + _OPEN


def credential(data):
    """The first byte picks the reader."""
    choice = sum(data[:1]) % len(_READERS)
    read, sample = _READERS[choice]
    try:
        read(data[1:])
    except Refused:
        return False
    assert choice >= len(_AUTHENTIC) or data[1:] == sample, "a changed credential was accepted"
    return True


def _is_plain(value, depth=1):
    if type(value) is dict:
        return depth <= cbor.MAX_DEPTH and all(
            type(k) is str and _is_plain(v, depth + 1) for k, v in value.items()
        )
    if type(value) is list:
        return depth <= cbor.MAX_DEPTH and all(_is_plain(item, depth + 1) for item in value)
    return value is None or type(value) in (int, bytes, str, bool, float)


def cbor_guard(data):
    try:
        document = cbor.decode(data, 4096)
    except cbor.CborError:
        return False
    assert _is_plain(document)
    assert repr(cbor2.loads(cbor.encode(document))) == repr(document)
    return True


def config(data):
    try:
        settings = parse_settings(data, "/etc/config/tvss")
    except TvssError as error:
        if not (str(error).startswith("/etc/config/tvss, line ") and str(error).isprintable()):
            raise AssertionError("an error is one line of text that names its file and line") from error
        return False
    again = parse_settings(dump_settings(settings).encode(), settings.path)
    assert _without_paths(again) == _without_paths(settings)
    return True


def _without_paths(settings):
    """A path that ends in a space once it is normalised does not read back the same."""
    return [[value for value in section if not str(value).startswith("/")] for section in settings[1:]]


def gpsd(data):
    report = parse_report(data)
    if report and (fix := report.fix):
        assert abs(fix.position.degrees[0]) <= 90
        assert abs(fix.position.degrees[1]) <= 180
        assert fix.time is None or isfinite(fix.time)
    return report is not None


def _every_option():
    for kind, defaults in Settings._field_defaults.items():
        options = {name: value for name, value in defaults._asdict().items() if value is not None}
        yield f"config {kind}\n" + "".join(f"\toption {name} '{value}'\n" for name, value in options.items())


_TYPED = "package tvss\r\nconfig position 'p' # here\r\n option latitude \"41.\\\r\n1\";o longitude -104\r\n"

TARGETS = {
    "frame": (
        frame,
        [
            *FRAMES.values(),
            *FRAMES_WITH_BLANKS.values(),
            bytes.fromhex("0b 01 0f01b2") + FRAMES["LIST_QUERY"][1:],
        ],
    ),
    "credential": (credential, [bytes([choice]) + sample for choice, (_, sample) in enumerate(_READERS)]),
    "cbor": (
        cbor_guard,
        [
            CREDENTIALS["control"][4:],
            cbor.encode({"a": [1, -(2**40), 0.1, None, True, {"\xe9": [[b"x" * 30]]}]}),
        ],
    ),
    "config": (
        config,
        [*(text.encode() for text in _every_option()), _TYPED.encode("utf-8-sig"), _TYPED.encode("utf-16")],
    ),
    "gpsd": (
        gpsd,
        [
            b'{"class":"TPV","mode":3,"time":"2027-01-15T08:01:40.000Z","lat":41.14,"lon":-104.82}',
            b'{"class":"TPV","mode":1}',
        ],
    ),
}
