"""What the stores refuse to read, replace or remove."""

import os

import pytest

from support.air import seeded_pki
from support.cast import Cast
from support.faults import contents
from support.mock_backend import certificate_for, credential_for
from tvss.errors import TvssError
from tvss.pki.crypto import SigningKey
from tvss.pki.setup import Credential
from tvss.revocation.tbl import TBL_ENTRY
from tvss.revocation.tbl_index import BUCKETS
from tvss.storage import files, tbl_store
from tvss.storage.enrolment import enrolment_request, install_credential
from tvss.storage.identity import load_identity, load_obu_identity, load_rsu_identity, save_identity
from tvss.storage.obu_store import ObuStore
from tvss.storage.records import pack_record, read_records
from tvss.storage.rsu_store import RsuStore
from tvss.storage.tbl_index_store import TblIndexStore
from tvss.storage.tbl_store import ROLL_AFTER, TblStore


@pytest.fixture
def pki():
    return seeded_pki()


def enrolled(pki, folder, role):
    credential = credential_for(pki, enrolment_request(str(folder), role))
    install_credential(str(folder), credential)
    return credential


@pytest.mark.parametrize(("role", "load"), [("obu", load_rsu_identity), ("rsu", load_obu_identity)])
def test_an_identity_is_not_loaded_for_the_other_role(pki, tmp_path, role, load):
    enrolled(pki, tmp_path, role)
    with pytest.raises(TvssError, match=f"use `tvss {role}`"):
        load(str(tmp_path))


def test_an_identity_whose_secrets_do_not_fit_is_damaged(pki, tmp_path):
    enrolled(pki, tmp_path, "obu")
    sound = load_identity(str(tmp_path))
    for change, fault in (
        ({"key": SigningKey(bytes(32))}, "not the one in its certificate"),
        ({"ratchet": type(sound.ratchet)(sound.ratchet.window, bytes(31))}, "wrong length"),
    ):
        save_identity(str(tmp_path), sound._replace(**change))
        with pytest.raises(files.DamagedFileError, match=fault):
            load_identity(str(tmp_path))


def test_a_credential_for_our_key_from_another_ca_or_for_another_role_changes_nothing(pki, tmp_path):
    public, other = enrolled(pki, tmp_path, "obu").certificate.public, seeded_pki(1)
    before = contents(tmp_path)
    for issuer, role, fault in ((other, "obu", "another CA"), (pki, "rsu", "another box's request")):
        with pytest.raises(TvssError, match=fault):
            install_credential(
                str(tmp_path), Credential(certificate_for(issuer, role, public, 1), issuer.anchor)
            )
    assert contents(tmp_path) == before


def test_a_waiting_key_takes_no_credential_for_another_role(pki, tmp_path):
    public = credential_for(pki, enrolment_request(str(tmp_path), "obu")).certificate.public
    with pytest.raises(TvssError, match="another box's request"):
        install_credential(str(tmp_path), Credential(certificate_for(pki, "rsu", public, 1), pki.anchor))


def test_installing_the_old_credential_again_keeps_a_new_key_that_is_waiting(pki, tmp_path):
    old = enrolled(pki, tmp_path, "obu")
    request = enrolment_request(str(tmp_path), "obu")
    install_credential(str(tmp_path), old)
    assert enrolment_request(str(tmp_path), "obu") == request


def test_a_write_that_fails_leaves_no_half_written_secret(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda fd: os.close(-1))
    with pytest.raises(TvssError, match="cannot write"):
        files.replace_file(str(tmp_path / "identity"), b"secret")
    assert contents(tmp_path) == {}


def test_only_our_own_half_written_files_are_cleared_away(tmp_path):
    for name in ("identity.123.tmp", "notes.tmp"):
        (tmp_path / name).touch()
    os.close(files.lock_state(str(tmp_path), ""))
    assert list(contents(tmp_path)) == ["notes.tmp"]


def test_a_first_record_that_is_no_header_is_kept():
    assert [record for record, _ in read_records("file", "spool", pack_record(b"record"))] == [b"record"]


def test_reports_that_have_gone_and_a_sync_that_is_forgotten_stay_so(pki, tmp_path):
    obu, rsu = (
        ObuStore(str(tmp_path), pki.enrol_vehicle(0), pytest.fail),
        RsuStore(str(tmp_path), pytest.fail),
    )
    obu.save_reports([b"report"]), rsu.save_synced_at(7)
    obu.save_reports([]), rsu.forget_synced_at()
    assert (obu.load_reports(), rsu.load_synced_at()) == (([], []), 0)


def test_a_stored_pc_whose_token_has_gone_is_not_loaded(tmp_path):
    cast = Cast()
    wallet, store = cast.wallet, ObuStore(str(tmp_path), cast.wallet, pytest.fail)
    wallet.pseudonyms[cast.window] = cast.pseudonym()
    store.save_pseudonyms()
    wallet.erase_before(cast.window + 1)
    store.load_pseudonyms()
    assert wallet.pseudonyms == {}


@pytest.fixture
def pages(tmp_path, monkeypatch):
    """A TBL of three pages: a live entry, an expired one, and a live one."""
    monkeypatch.setattr(tbl_store, "PAGE_SIZE", 1)
    store = TblStore(str(tmp_path))
    for sequence, last in enumerate((9999, 1, 9999), 1):
        store.append(sequence, TBL_ENTRY.pack(0, last, bytes([sequence]) * 32))
    return store, sorted((tmp_path / "tbl").iterdir())


def test_a_page_of_expired_entries_is_removed_and_leaves_no_gap(pages):
    store, paths = pages
    list(store.roll_forward(ROLL_AFTER))
    assert [path.exists() for path in paths] == [True, False, True]
    assert (store.load(len), store.sequence) == (True, 3)


@pytest.mark.parametrize("when", ["before", "during"])
def test_rolling_forward_never_hides_a_page_that_is_lost(pages, when):
    store, paths = pages
    rolling = store.roll_forward(ROLL_AFTER)
    if when == "during":
        next(rolling)
    paths[0].write_bytes(b"")
    list(rolling)
    assert (store.load(len), store.sequence) == (False, 0)


def test_a_roll_under_way_writes_nothing_once_another_backends_tbl_has_begun(pages, tmp_path):
    store, _ = pages
    rolling = store.roll_forward(ROLL_AFTER)
    next(rolling)
    store.start_over(b"another backend")
    for sequence in (1, 2, 3):
        store.append(sequence, TBL_ENTRY.pack(0, 1, bytes(32)))
    before = contents(tmp_path)
    list(rolling)
    assert contents(tmp_path) == before


def test_a_second_change_of_backend_drops_the_unfinished_tbl_and_keeps_the_whole_one(pages):
    store, taken = pages[0], []
    store.start_over(b"second")
    store.append(9, TBL_ENTRY.pack(0, 9999, bytes(32)))
    store.start_over(b"third")
    store.load(taken.append)
    assert (len(taken), store.sequence) == (3, 0)


def test_no_page_takes_over_numbers_across_a_gap(pages):
    store, paths = pages
    paths[0].write_bytes(tbl_store._pack([(0, 0, b"")]))  # as if its last record were torn
    list(store.roll_forward(ROLL_AFTER))
    assert (store.load(len), store.sequence) == (False, 0)


def test_the_index_of_a_window_that_has_passed_is_removed(tmp_path):
    store = TblIndexStore(str(tmp_path))
    for window in (7, 8):
        store.save(window, b"signer", 1, window, [b""] * BUCKETS)
    assert [index.window for index in store.load(b"signer", 1)] == [8]


def test_where_a_token_was_shown_is_erased_from_the_disk_with_it(tmp_path):
    cast = Cast()
    wallet, store = cast.wallet, ObuStore(str(tmp_path), cast.wallet, pytest.fail)
    wallet.spend_history.note(cast.window, cast.rsu, int(cast.pki.now))
    store.save_spend_history()
    assert "spend-history" in contents(tmp_path)
    wallet.erase_before(cast.window + 1)
    store.save_identity()
    assert "spend-history" not in contents(tmp_path)
