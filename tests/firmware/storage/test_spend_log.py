import pytest

from support.air import START, Air, T, north, seeded_pki
from support.rogue import SILENCE, LyingRsu
from tvss.daemon.obu_storage import ObuStorage
from tvss.host.log import Log
from tvss.obu.machine import Obu
from tvss.obu.spend_history import Batch, Showing
from tvss.obu.wallet import Wallet
from tvss.storage import spend_log
from tvss.storage.identity import load_obu_identity
from tvss.testpki.boxes import write_obu

OWNER = bytes(range(40))
SHOWINGS = [Showing(7 + n, Batch(3, 7), north(n), 1000 + n) for n in range(3)]


def test_a_torn_append_costs_its_own_claim_alone(tmp_path):
    spend_log.append(str(tmp_path), OWNER, SHOWINGS[:2])
    file = tmp_path / spend_log.NAME
    file.write_bytes(file.read_bytes()[:-5])
    spend_log.append(str(tmp_path), OWNER, SHOWINGS[2:])
    assert spend_log.load(str(tmp_path), OWNER) == SHOWINGS[::2]
    assert file.stat().st_mode & 0o777 == 0o600


def test_an_earlier_enrolments_claims_are_ignored(tmp_path):
    spend_log.save(str(tmp_path), OWNER, SHOWINGS)
    assert spend_log.load(str(tmp_path), OWNER[::-1]) == []


class Van:
    def __init__(self, folder):
        self.pki, self.state, self.log = seeded_pki(), folder / "obu", Log("obu")
        write_obu(self.pki.enrol_vehicle(8), str(folder), "obu")

    def start_at(self, rsu, now=START):
        self.obu = Obu(Wallet(*load_obu_identity(str(self.state))))
        storage = ObuStorage(self.obu.wallet, self.obu.reports, str(self.state), self.log)
        self.obu.set_position(rsu.certificate.position)
        air = Air(rsu, self.obu, now=now)
        air.on_event = lambda station, event: station is self.obu and storage.handle(event)
        air.run(0.1, storage.before_sending)
        storage.finish()


@pytest.fixture
def van(tmp_path):
    return Van(tmp_path)


def test_a_lost_answer_a_restart_and_a_false_position_do_not_make_a_vehicle_convict_itself(van):
    van.start_at(LyingRsu.at(van.pki, north(0), lambda ahead: SILENCE))
    far = LyingRsu.at(van.pki, north(500_000))
    van.start_at(far, START + 60)
    assert van.pki.window not in [claim.token.window for _, claim in far.seen]


def test_with_no_history_as_after_an_upgrade_its_pcs_keep_it_from_that(van):
    van.start_at(LyingRsu.at(van.pki, north(0)))
    (van.state / spend_log.NAME).unlink()
    far = LyingRsu.at(van.pki, north(500_000))
    van.start_at(far, START + 60)
    assert far.seen == []


def test_where_a_token_was_shown_is_erased_with_it(van):
    first = LyingRsu.at(van.pki, north(0))
    van.start_at(first)
    van.start_at(LyingRsu.at(van.pki, north(0)), START + 3 * T)
    stored = spend_log.load(str(van.state), van.obu.wallet.certificate.public)
    assert {showing.batch.rsu for showing in stored} == {2}


def test_a_history_that_cannot_be_written_is_named_and_the_pc_still_comes(van, monkeypatch):
    monkeypatch.setattr(spend_log, "NAME", "tokens/0/is-no-folder")
    (van.state / "tokens" / "0").write_text("")
    monkeypatch.setattr(spend_log, "load", lambda *_: [])
    van.start_at(LyingRsu.at(van.pki, north(0)))
    assert van.obu.pseudonym(START)
    assert "cannot write" in van.log.problems["storage"]
