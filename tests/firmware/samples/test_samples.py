"""Files as a release wrote them. Every later release must open them, so add samples and never change one.

Their keys belong to a throw-away PKI.
"""

import json
import shutil
import time
from pathlib import Path

import pytest

from support.daemons import tvss
from support.faults import FakeClock
from tvss.config.file import load_settings
from tvss.events import ContactEnded
from tvss.obu.wallet import Wallet
from tvss.pki.message import Verifier
from tvss.pki.redemption import Redemption
from tvss.pki.report import REPORT_CONTEXT, Report
from tvss.revocation.held import Revocations
from tvss.revocation.pcrl import Pcrl
from tvss.revocation.tbl import TBL_ENTRY
from tvss.storage import revocation_store
from tvss.storage.contact_log import append_contact
from tvss.storage.identity import load_obu_identity, load_rsu_identity
from tvss.storage.obu_store import ObuStore
from tvss.storage.rsu_store import RsuStore
from tvss.storage.spool import Spool
from tvss_lab.harness.boxes import Box

WINDOW, WRITTEN_AT = 2_000_000, 1_800_000_100
PC_IDS = ["606bc7d81a3b4c9675b8", "6648808e6c921d5ee6ea", "277fec8052755c459193"]


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(Path(__file__).parent / "v1", tmp_path / "v1")


def test_a_vehicles_identity_tokens_pcs_revocations_and_reports(v1):
    wallet, revocations = Wallet(*load_obu_identity(str(v1 / "obu"))), Revocations()
    wallet.certificate.verify(wallet.anchor, WRITTEN_AT)
    store = ObuStore(str(v1 / "obu"), wallet, pytest.fail)
    store.load_tokens()
    store.load_pseudonyms()
    revocation_store.load(str(v1 / "obu"), revocations, pytest.fail)
    assert (wallet.ratchet.window, sorted(wallet.tokens)) == (WINDOW, list(range(WINDOW, WINDOW + 4)))
    for token in wallet.tokens.values():
        token.unfold()[0].verify(wallet.anchor, WRITTEN_AT)
    assert [pc.id.hex() for pc in wallet.pseudonyms.values()] == PC_IDS  # so the ratchet gives the same keys
    assert (revocations.count_from(WINDOW), revocations.rsus) == (4, {9: WRITTEN_AT + 86_400})
    (report,), _ = store.load_reports()
    assert report.startswith(b"\x06second")
    assert Verifier(wallet.anchor, revocations).authenticate(report[7:]).payload == b"more evidence"


def test_an_rsus_identity_lists_and_spool(v1):
    anchor, certificate, _ = load_rsu_identity(str(v1 / "rsu"))
    certificate.verify(anchor, WRITTEN_AT)
    store, entries = RsuStore(str(v1 / "rsu"), pytest.fail), []
    assert (store.tbl.load(entries.append), store.tbl.sequence, store.load_synced_at()) == (
        True,
        7,
        WRITTEN_AT,
    )
    assert [TBL_ENTRY.unpack(entry)[:2] for entry in entries] == [(WINDOW, WINDOW + 19)] * 2
    assert sum(map(len, Pcrl.read(store.load_lists().whole, anchor, WRITTEN_AT).pcs.values())) == 4

    *redemptions, report = Spool(str(v1 / "rsu"), 1 << 20).next_upload(99).records
    for record, pc_id in zip(redemptions, PC_IDS):
        redemption = Redemption.parse(record[1:])
        redemption.verify(anchor)
        assert (record[0], redemption.claim.pc_id.hex()) == (1, pc_id)
    verifier = Verifier(anchor, Revocations())
    note = Report.read(verifier.authenticate(report[1:], REPORT_CONTEXT), verifier).note
    assert (len(redemptions), report[0], note) == (3, 2, "first")


def test_a_waiting_token_request_opens_its_grant_and_a_pending_key_takes_its_credential(v1):
    config = ("--config", v1 / "obu.conf")
    assert tvss("tokens", "install", v1 / "grant.txt", *config).stdout.startswith(b"2 new tokens")
    assert tvss("enrol", "install", v1 / "credential.txt", *config).stdout.startswith(b"enrolled as obu 42")


def test_the_configs(v1):
    rsu, obu = (load_settings(str(v1 / name)) for name in ("rsu.conf", "obu.conf"))
    assert (rsu.main.role, rsu.radio.country, rsu.radio.rate, rsu.rsu.sync_spool) == ("rsu", "DE", 4.5, True)
    assert (obu.main.state_dir, obu.obu.contact_log) == (str(v1 / "obu"), str(v1 / "contacts.jsonl"))
    assert (obu.position.source, obu.position.latitude, obu.obu.look_ahead) == ("fixed", 41.14, 3)


def test_the_contact_log_is_still_written_as_it_was(v1):
    (line,) = (v1 / "contacts.jsonl").read_text().splitlines()
    fields = json.loads(line)
    assert fields.pop("version") == 1
    append_contact(str(v1 / "contacts.jsonl"), ContactEnded(**fields))
    assert (v1 / "contacts.jsonl").read_text().splitlines() == [line, line]


def test_both_daemons_run_from_them(v1):
    clock, link = FakeClock(v1 / "clock"), f"local:{v1 / 'air'}"
    clock.shift(WRITTEN_AT - time.time())
    with Box("rsu", v1 / "rsu.conf", link) as rsu, Box("obu", v1 / "obu.conf", link) as obu:
        assert obu.start(env=clock.env).client.status()["pseudonym"]["id"] == PC_IDS[0]
        assert rsu.start(env=clock.env).client.status()["tbl"]["entries"] == 2
        obu.wait_until(
            "the last token spent", lambda s: s["pseudonyms_ahead"] == 3 and not s["reports_queued"]
        )
