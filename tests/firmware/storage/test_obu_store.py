import pytest

from support.air import seeded_pki
from support.faults import after_each_crash, contents, damage, snapshot
from tvss.errors import TvssError
from tvss.obu.wallet import Wallet
from tvss.revocation.held import Revocations
from tvss.revocation.legacy import Unattributed
from tvss.storage import revocation_store
from tvss.storage.files import directory_lock
from tvss.storage.identity import load_obu_identity
from tvss.storage.obu_store import ObuStore
from tvss.testpki.boxes import write_obu


@pytest.fixture
def wallet(tmp_path):
    wallet = seeded_pki().enrol_vehicle(200)
    write_obu(wallet, str(tmp_path), "obu")
    return wallet


@pytest.fixture
def state(tmp_path, wallet):
    return tmp_path / "obu"


def reopen(state, log=pytest.fail):
    wallet = Wallet(*load_obu_identity(str(state)))
    store = ObuStore(str(state), wallet, log, timeout=0)
    store.load_tokens()
    return store, wallet


def erase(state, window):
    store, wallet = reopen(state)
    wallet.erase_before(window)
    store.save_identity()


def test_erased_secrets_are_in_no_file_and_later_token_files_are_not_rewritten(state, wallet):
    first, last_file = wallet.ratchet.window, max((state / "tokens").iterdir())
    before = snapshot(state)[last_file]
    erase(state, first + 100)
    stored = b"".join(contents(state).values())
    assert wallet.ratchet.secret not in stored
    assert [window - first for window, token in wallet.tokens.items() if token.raw in stored] == [
        *range(100, 200)
    ]
    assert snapshot(state)[last_file] == before


def test_a_crash_at_any_step_of_erasing_keeps_every_later_token_and_its_one_key(state, wallet):
    window = wallet.ratchet.window + 100
    token = wallet.tokens[window].unfold()[0]
    for _ in after_each_crash(state, lambda: erase(state, window)):
        again = reopen(state)[1]
        assert set(range(window, window + 100)) <= set(again.tokens)
        assert again.pc_secrets(token)[0].seed == wallet.pc_secrets(token)[0].seed


def test_a_damaged_token_file_costs_its_own_tokens_alone(state):
    damage(sorted((state / "tokens").iterdir())[1])
    said = []
    assert (len(reopen(state, said.append)[1].tokens), len(said)) == (200 - 96, 1)


def test_tokens_of_another_enrolment_are_never_used(state, tmp_path):
    write_obu(seeded_pki(seed=1).enrol_vehicle(0), str(tmp_path), "obu")
    assert reopen(state)[1].tokens == {}


def test_two_writers_take_turns_and_neither_drops_the_others_tokens(tmp_path):
    tokens = list(seeded_pki().enrol_vehicle(2).tokens.values())
    write_obu(seeded_pki().enrol_vehicle(0), str(tmp_path), "obu")
    for (store, wallet), token in zip([reopen(tmp_path / "obu") for _ in tokens], tokens):
        gained = wallet.add_tokens([token])
        with (
            directory_lock(str(tmp_path / "obu" / "tokens"), 0),
            pytest.raises(TvssError, match="another process"),
        ):
            store.save_tokens(gained)
        store.save_tokens(gained)
    assert len(reopen(tmp_path / "obu")[1].tokens) == 2


def test_the_same_revocations_in_another_order_are_not_written_again(state):
    ids, states = [bytes([n]) * 10 for n in range(200)], []
    for order in (1, -1):
        revocations = Revocations()
        revocations.restore(
            Unattributed(dict.fromkeys([5, 6][::order], ids[::order]), dict.fromkeys([1, 2][::order], 9))
        )
        revocation_store.write(str(state), revocation_store.snapshot(revocations))
        states.append(snapshot(state))
    assert states[0] == states[1]
