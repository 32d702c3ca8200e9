import pytest

from support.air import START, seeded_pki
from support.faults import after_each_crash, contents, damage
from support.mock_backend import certificate_for, credential_for
from tvss.errors import TvssError
from tvss.storage.enrolment import enrolment_request, install_credential
from tvss.storage.identity import load_identity, save_identity
from tvss.storage.rsu_store import RsuStore


def enrol(pki, state, role):
    credential = credential_for(pki, enrolment_request(str(state), role))
    install_credential(str(state), credential)
    return credential


def test_a_crash_at_any_step_of_installing_is_mended_by_installing_again(tmp_path):
    pki, state = seeded_pki(), tmp_path / "state"
    old = enrol(pki, state, "obu")
    new, secrets = credential_for(pki, enrolment_request(str(state), "obu")), set()
    for _ in after_each_crash(state, lambda: install_credential(str(state), new)):
        assert load_identity(str(state)).certificate.raw in (old.certificate.raw, new.certificate.raw)
        install_credential(str(state), new)
        secrets.add(load_identity(str(state)).ratchet.secret)
        assert list(contents(state)) == ["identity"]
    assert len(secrets) == 1


def test_asking_twice_gives_one_request_and_another_boxs_credential_is_refused(tmp_path):
    mine, other = str(tmp_path / "mine"), str(tmp_path / "other")
    assert enrolment_request(mine, "obu") == enrolment_request(mine, "obu")
    with pytest.raises(TvssError, match="another box's request"):
        install_credential(mine, credential_for(seeded_pki(), enrolment_request(other, "obu")))


def test_installing_an_old_credential_again_undoes_neither_a_renewal_nor_the_ratchet(tmp_path):
    pki, rsu, obu = seeded_pki(), str(tmp_path / "rsu"), str(tmp_path / "obu")
    credentials = {rsu: enrol(pki, rsu, "rsu"), obu: enrol(pki, obu, "obu")}
    identity = load_identity(rsu)
    renewed = certificate_for(pki, "rsu", identity.key.public, identity.certificate.number, int(START) + 9999)
    save_identity(rsu, identity._replace(certificate=renewed))
    identity = load_identity(obu)
    save_identity(obu, identity._replace(ratchet=identity.ratchet.at(pki.window + 5)))
    before = contents(tmp_path)
    for state, credential in credentials.items():
        install_credential(state, credential)
    assert contents(tmp_path) == before


def test_lists_are_kept_under_the_same_ca_and_dropped_under_another(tmp_path):
    pki, store = seeded_pki(), RsuStore(str(tmp_path), pytest.fail)
    enrol(pki, tmp_path, "rsu")
    store.tbl.append(500, pki.tbl_entry(pki.enrol_vehicle(2), pki.window))
    store.save_lists(pki.lists(1))
    store.save_synced_at(1)
    enrol(pki, tmp_path, "rsu")
    assert len(contents(tmp_path)) == 4
    enrol(seeded_pki(seed=1), tmp_path, "rsu")
    assert list(contents(tmp_path)) == ["identity"]


def test_a_damaged_pending_key_is_named_with_its_cure(tmp_path):
    enrolment_request(str(tmp_path), "rsu")
    damage(tmp_path / "pending-identity")
    with pytest.raises(TvssError, match=r"pending-identity is damaged.*delete it"):
        enrolment_request(str(tmp_path), "rsu")
