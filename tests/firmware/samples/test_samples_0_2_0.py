"""Files as release 0.2.0's own code wrote them, for a throw-away PKI. Never change one."""

import shutil
import time
from pathlib import Path

import pytest

from support.daemons import tvss
from support.faults import FakeClock
from tvss.events import ContactEnded
from tvss.obu.drive_test import Pass
from tvss.obu.wallet import Wallet
from tvss.pki.message import Verifier
from tvss.pki.redemption import Redemption
from tvss.pki.report import REPORT_CONTEXT, Report
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.held import Revocations
from tvss.revocation.parts import ListPart
from tvss.revocation.pcrl import WholeList
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.revocation.tbl import TBL_ENTRY
from tvss.storage import revocation_store
from tvss.storage.contact_log import ContactLog
from tvss.storage.identity import load_obu_identity, load_rsu_identity
from tvss.storage.obu_store import ObuStore, load_area
from tvss.storage.rsu_store import RsuStore
from tvss.storage.spool import Spool
from tvss_lab.harness.boxes import Box

WINDOW, WRITTEN_AT = 2_000_000, 1_800_000_100
PC_IDS = ["20a1a25987112596a600", "3a904982536584ff24fa", "43dc236c8ec3bccde740"]
LISTED_PC = (WINDOW, bytes.fromhex("6c99bbbe04352bd58a88"))
LISTED_RSUS = {9: WRITTEN_AT + 86_400}
BACKEND = bytes.fromhex("7bf8b6982dca69645163350d61193ed8")
REVOKED_BACKEND = bytes.fromhex("1d46871e2d21c6b720e7a8e3d9f8a536")
TOKEN_IDS = [
    bytes.fromhex("6996b4239a50e1a5a19e2e150b1fd272"),
    bytes.fromhex("9ec8bfb9c2ee4219c41f3e01f2a6b646"),
    bytes.fromhex("5dd4900213766eb3fe4a40bba60b7e87"),
]


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(Path(__file__).parent / "0.2.0", tmp_path / "sample")


@pytest.fixture
def wallet(sample):
    return Wallet(*load_obu_identity(str(sample / "obu")))


@pytest.fixture
def obu_store(sample, wallet):
    return ObuStore(str(sample / "obu"), wallet, pytest.fail)


def token_ids_in(tbl):
    pages = []
    assert tbl.load(pages.append)
    return [pair[:16] for _, _, pair in TBL_ENTRY.iter_unpack(b"".join(pages))]


def test_a_vehicles_tokens_pcs_and_spend_history(wallet, obu_store):
    obu_store.load_tokens()
    obu_store.load_pseudonyms()
    obu_store.load_spend_history()
    assert sorted(wallet.tokens) == list(range(WINDOW, WINDOW + 6))
    assert [pc.id.hex() for pc in wallet.pseudonyms.values()] == PC_IDS
    assert [(s.window, s.batch, s.position.degrees, s.time) for s in wallet.spend_history.showings] == [
        (WINDOW + ahead, (1, WINDOW), (41.14, -104.82), WRITTEN_AT) for ahead in range(3)
    ]


def test_a_vehicles_area(sample):
    assert load_area(str(sample / "obu"), pytest.fail).degrees == (41.1, -104.8)


def test_a_vehicles_revocations_with_their_signer(sample):
    held = Revocations()
    revocation_store.load(str(sample / "obu"), held, pytest.fail)
    assert (held.count_from(WINDOW), held.lists_pc(*LISTED_PC), held.rsus) == (6, True, LISTED_RSUS)
    assert (list(held.signers), list(held.revoked_backends)) == ([BACKEND], [REVOKED_BACKEND])


def test_a_vehicles_reports_with_the_one_that_it_has_signed(wallet, obu_store):
    (sent, waiting), [signed] = obu_store.load_reports()
    verifier = Verifier(wallet.anchor, Revocations())
    message = verifier.authenticate(signed, REPORT_CONTEXT)
    assert (message.payload, message.pseudonym.id.hex()) == (sent, PC_IDS[0])
    assert Report.read(message, verifier).note == "sent"
    assert verifier.authenticate(waiting.removeprefix(b"\x07waiting")).payload == b"fog ahead"


def test_a_token_request_knows_the_last_grant_and_opens_the_next(sample):
    for grant, said in (("installed-grant.txt", b"0 new tokens"), ("grant.txt", b"3 new tokens")):
        assert tvss("tokens", "install", sample / grant, "--config", sample / "obu.conf").stdout.startswith(
            said
        )


def test_a_contact_log_with_a_pass(sample):
    log = ContactLog([str(sample / "obu" / "contacts.log")])
    assert log.contacts == [ContactEnded(1, WRITTEN_AT, 2.9, True, 0.012, True)]
    assert log.passes == [Pass(1, 41.14, -104.82, WRITTEN_AT, 12.5, 27, 2.9, 0.012, 0.04, 512, True, True)]


def test_an_rsus_list_in_parts_its_notice_and_its_spool(sample):
    anchor, store = load_rsu_identity(str(sample / "rsu")).anchor, RsuStore(str(sample / "rsu"), pytest.fail)
    whole, parts = store.load_lists()
    for form in ([WholeList(whole)], list(map(ListPart, parts))):
        for signed in form:
            signed.verify(anchor, WRITTEN_AT)
        assert sum(signed.count for signed in form) == 6
        assert any(signed.lists(*LISTED_PC) for signed in form)
        assert LISTED_RSUS in [signed.rsus for signed in form]
    assert RevokedBackends.read(store.load_notice(), anchor, WRITTEN_AT).ids == [REVOKED_BACKEND]
    assert (store.load_synced_at(), store.load_revoked()) == (WRITTEN_AT, None)
    records = Spool(str(sample / "rsu"), 1 << 20).next_upload(99).records
    assert [Redemption.parse(record[1:]).claim.pc_id.hex() for record in records] == PC_IDS


def test_an_rsus_tbl_its_signer_and_an_index_that_serves_without_the_pairs(sample):
    store = RsuStore(str(sample / "rsu"), pytest.fail)
    assert (token_ids_in(store.tbl), store.tbl.signer, store.tbl.sequence) == (TOKEN_IDS[:2], BACKEND, 7)
    [index], blacklist = store.tbl_indexes.load(BACKEND, 7), Blacklist(0)
    blacklist.restore({index.window: index.buckets}, b"")
    blacklist.move_to(WINDOW)
    assert [blacklist.lists(WINDOW, id) for id in TOKEN_IDS] == [True, True, False]


def test_a_revoked_rsu_that_was_changing_to_another_backends_tbl(sample):
    store = RsuStore(str(sample / "revoked-rsu"), pytest.fail)
    assert (token_ids_in(store.tbl), store.tbl.signer, store.tbl.sequence) == (TOKEN_IDS, BACKEND, 1)
    assert store.load_revoked() == load_rsu_identity(str(sample / "revoked-rsu")).certificate.number == 4


def test_the_daemons_run_from_them(sample):
    clock, link = FakeClock(sample / "clock"), f"local:{sample / 'air'}"
    clock.shift(WRITTEN_AT + 5 - time.time())
    with (
        Box("obu", sample / "obu.conf", link) as obu,
        Box("rsu", sample / "rsu.conf", link) as rsu,
        Box("rsu", sample / "revoked-rsu.conf", link) as revoked,
    ):
        status = obu.start(env=clock.env).client.status()
        assert (status["pseudonym"]["id"], status["reports_queued"], status["tokens"]) == (PC_IDS[0], 2, 6)
        status = revoked.start(env=clock.env).client.status()
        assert (status["tbl"]["entries"], "revoked" in status["problems"]["certificate"]) == (3, True)
        status = rsu.start(env=clock.env).client.status()
        assert (status["tbl"]["entries"], status["pcrl"]["entries"]) == (2, 6)
        obu.wait_until("its reports taken", lambda status: not status["reports_queued"])
    assert list(sample.rglob("*.damaged")) == []
