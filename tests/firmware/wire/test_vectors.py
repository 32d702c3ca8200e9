"""Boxes in the field hold these bytes. If one of these tests fails, mend the code and not the vector."""

from support.air import body_of
from support.vectors import BEACON_KEY, CREDENTIALS, FRAMES, SECRETS, STATUS_CODES, TEXT, TIME, anchor
from tvss.errors import Reason
from tvss.pki import chain, tokengen
from tvss.pki.authority import Authority
from tvss.pki.certificates import BackendCertificate, EnrolmentCertificate, RsuCertificate
from tvss.pki.crypto import SigningKey, is_signed
from tvss.pki.message import Verifier, sign_message
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.ratchet import Ratchet
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.region import Position
from tvss.pki.report import REPORT_CONTEXT, Report
from tvss.pki.sealing import SealingKey
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.pki.status_codes import code_of, reason_of
from tvss.pki.token import HeldToken, Token
from tvss.revocation.coding import Assembly, CodedList
from tvss.revocation.held import Revocations
from tvss.revocation.pcrl import Pcrl, pcrl_digest
from tvss.revocation.tbl import TBL_ENTRY, TblDelta
from tvss.wire import backhaul, control, exchange, frames

WINDOW = 2_000_000
PLACE = Position(411_400_000, -1_048_200_000)
RSU, RSU_KEY = RsuCertificate(CREDENTIALS["rsu"]), SigningKey(SECRETS["rsu"])
AUTHORITY = Authority(anchor(), [SECRETS["ca"]], SECRETS["token"])
HELD = [CREDENTIALS["held_token"], CREDENTIALS["next_held_token"]]
PC, PCRL = Pseudonym.parse(CREDENTIALS["pc"]), CREDENTIALS["pcrl"]
BODIES = {name: body_of(wsm) for name, wsm in FRAMES.items()}


def test_every_released_kind_of_frame_keeps_its_number():
    for kind in map(frames.Kind, range(1, 12)):
        assert frames.frame(kind, BODIES[kind.name]) == FRAMES[kind.name]


def test_status_codes_keep_their_meaning():
    for code, reason in STATUS_CODES.items():
        assert (reason_of(int(code)), code_of(Reason(reason))) == (Reason(reason), int(code))


def test_certificates_verify():
    kinds = {"vehicle": ("ec", EnrolmentCertificate), "rsu": ("rsu", RsuCertificate)}
    for secret, (name, kind) in {**kinds, "backend": ("backend", BackendCertificate)}.items():
        certificate = kind(CREDENTIALS[name])
        certificate.verify(anchor(), TIME)
        assert certificate.public == SigningKey(SECRETS[secret]).public
    assert (RSU.number, RSU.position, RSU.max_reach) == (1, PLACE, 97)


def test_enrolment_text_is_read():
    assert EnrolmentRequest.read(TEXT["request"]) == ("obu", SigningKey(SECRETS["vehicle"]).public)
    assert Credential.read(TEXT["obu_credential"]).certificate.raw == CREDENTIALS["ec"]
    assert Credential.read(TEXT["rsu_credential"]).certificate.raw == CREDENTIALS["rsu"]


def test_an_upgraded_ca_makes_the_same_tokens():
    assert [token.raw for token in AUTHORITY.tokens(0, SECRETS["chain"], WINDOW, 2)] == HELD
    assert AUTHORITY.locate(Token.parse(CREDENTIALS["token"])) == 0


def test_an_upgraded_vehicle_makes_the_same_request_and_so_is_no_clone_of_itself():
    claims = []
    for raw in HELD:
        token, holder = HeldToken(raw).unfold()
        ratchet = Ratchet(WINDOW, SECRETS["ratchet"]).at(token.window)
        public, nonce = ratchet.pc_key(token.id).public, ratchet.pc_nonce(token.id)
        claims.append(Claim.make(token, holder, public, nonce, RSU, TIME))
    request, _ = exchange.encode_request(SealingKey(SECRETS["request"]), BEACON_KEY.public, TIME, claims)
    assert request == FRAMES["REQUEST"]
    assert exchange.open_request(BEACON_KEY, BODIES["REQUEST"])[:2] == (TIME, claims)


def test_the_beacon_verifies():
    fields = (RSU.raw, BEACON_KEY.public, TIME, pcrl_digest(PCRL), len(PCRL), 3, 8, 0, True, False, False)
    assert frames.Beacon.parse(BODIES["BEACON"]) == frames.Beacon(*fields)
    assert is_signed(RSU.public, frames.BEACON_CONTEXT, BODIES["BEACON"])


def test_the_answer_opens():
    fresh = SealingKey(SECRETS["request"])
    [(tag, reply)] = frames.parse_answers(BODIES["ANSWERS"])
    verdicts = exchange.open_verdicts(fresh.reply_key(BEACON_KEY.public, exchange.SEAL_CONTEXT), reply, 2)
    assert (tag, verdicts) == (fresh.public[:8], [(0, 1, PC.signature), (4, 0, bytes(64))])


def test_the_redemption_verifies_and_names_its_pc():
    redemption = Redemption.parse(CREDENTIALS["redemption"])
    redemption.verify(anchor())
    assert (redemption.time, redemption.reach, redemption.claim.pc_id) == (TIME, 1, PC.id)


def test_the_message_verifies_and_is_signed_the_same():
    message = Verifier(anchor(), Revocations()).verify(BODIES["MESSAGE"], TIME, PLACE)
    assert (message.payload, message.time, message.pseudonym.raw) == (b"brake", TIME, PC.raw)
    key = Ratchet(WINDOW, SECRETS["ratchet"]).pc_key(chain.token_id(SECRETS["chain"]))
    assert sign_message(key, PC, b"brake", TIME) == BODIES["MESSAGE"]


def test_the_report_opens():
    verifier, fragment = Verifier(anchor(), Revocations()), frames.ReportFragment.parse(BODIES["REPORT"])
    assert fragment[:4] == (BEACON_KEY.public[:4], fragment.data[:8], 0, 1)
    signed, _ = BEACON_KEY.open(frames.REPORT_SEAL, fragment.data)
    report = Report.read(verifier.verify(signed, TIME, PLACE, REPORT_CONTEXT), verifier)
    assert (signed, report.note, report.evidence.raw) == (CREDENTIALS["report"], "note", BODIES["MESSAGE"])


def test_the_pcrl_is_rebuilt_from_a_plain_and_a_coded_piece():
    assert frames.ListQuery.parse(BODIES["LIST_QUERY"]) == (1, pcrl_digest(PCRL))
    assembly = Assembly(pcrl_digest(PCRL), len(PCRL))
    for name, turn in (("LIST_PIECE", 1), ("SPARE_PIECE", 200)):
        assert CodedList(PCRL).piece(1, turn).encode(RSU_KEY) == FRAMES[name]
        assembly.add(frames.ListPiece.parse(BODIES[name]))
    pcrl = Pcrl.read(assembly.rebuild(), anchor(), TIME)
    assert (pcrl.issued, pcrl.rsus) == (TIME, {9: TIME + 5000})
    assert (pcrl.pcs[WINDOW], len(pcrl.pcs[WINDOW + 1])) == ([b"\1" * 10, b"\2" * 10], 115)


def test_a_pc_keeps_its_list_entry():
    assert PC.list_entry.hex() == "530b077012476877a1b9"


def test_the_tbl_delta_verifies():
    entry = TBL_ENTRY.pack(WINDOW + 1, WINDOW + 3, chain.step(SECRETS["chain"]))
    assert TblDelta.read(CREDENTIALS["tbl"], anchor(), TIME) == (4, 5, TIME, False, entry)


def test_tokengen_opens_both_ways():
    request, part = (
        frames.TokenRequest.parse(BODIES["TOKEN_REQUEST"]),
        frames.TokenSlice.parse(BODIES["TOKEN_PART"]),
    )
    opened = tokengen.open_request(AUTHORITY.sealing_keys, request.sealed)
    assert (request.rsu, opened.certificate.raw, opened.window_range) == (
        1,
        CREDENTIALS["ec"],
        (WINDOW, 2, TIME + 120),
    )
    assert part.tag == tokengen.request_tag(request.sealed)
    reply_key = SealingKey(SECRETS["token_request"]).reply_key(anchor().newest.sealing, tokengen.SEAL_CONTEXT)
    assert [token.raw for token in tokengen.read_slice(reply_key, part.sealed).tokens] == HELD


def test_the_next_ca_key_is_learnt():
    held = anchor()
    assert held.learn(BODIES["CA_KEY"])
    assert (held.newest.generation, held.newest.retires_earlier_at) == (
        *BODIES["CA_KEY_QUERY"],
        TIME + 86_400,
    )


def test_the_backhaul_proof_and_the_control_framing_are_read():
    assert backhaul.authorization(RSU_KEY, RSU, "/v1/records", b"body", TIME) == TEXT["authorization"]
    backhaul.Proof.parse(TEXT["authorization"]).check("/v1/records", b"body", TIME)
    request = control.take(bytearray(CREDENTIALS["control"]))
    assert request == {"version": 1, "call": "sign", "payload": b"brake"}
