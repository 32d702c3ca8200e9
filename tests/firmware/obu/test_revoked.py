"""A vehicle that is told of its own revocation, truly or not."""

import pytest

from support.air import START, Air, T, seeded_pki
from support.memory_ca import MemoryCa
from tvss.daemon.obu_storage import ObuStorage
from tvss.errors import Reason, Refused
from tvss.host.log import Log
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.wallet import Wallet
from tvss.revocation.pcrl import WholeList
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.wire.frames import Kind


class Van:
    def __init__(self, options=ObuOptions()):
        self.pki = seeded_pki()
        self.obu = self.pki.obu(options=options)
        self.air = Air(self.obu)
        self.ca = MemoryCa(self.pki, self.air)

    def passes(self, rsu, later=0):
        self.air.now += later
        self.air.stations = [rsu, self.obu]
        self.air.run(3)
        self.air.stations = [self.obu]
        self.air.run(5)
        return self

    def refuser(self):
        rsu = self.pki.rsu()
        rsu.blacklist.add(self.pki.tbl_entry(self.obu.wallet, self.pki.window))
        return rsu

    def lister(self):
        rsu = self.pki.rsu()
        rsu.lists.install(self.pki.lists(pseudonyms=[self.obu.pseudonym(self.air.now)]), self.air.now)
        return rsu

    def carrier(self, refusal):
        rsu = self.pki.rsu()
        rsu.online, self.ca.refusal = True, refusal
        return rsu

    @property
    def told(self):
        """The state, and who says so. It signs just when it says that it is ready."""
        status = self.obu.status(self.air.now)
        if status["state"] == "ready":
            assert self.obu.sign(b"hello", self.air.now)
        else:
            with pytest.raises(Refused, match="pc_revoked" if status["pseudonym"] else "no_pseudonym"):
                self.obu.sign(b"hello", self.air.now)
        assert status["revoked"] == (status["state"] == "revoked")
        return status["state"], status["revoked_by"]


@pytest.fixture
def van():
    van = Van()
    return van.passes(van.pki.rsu())


def test_a_vehicle_with_no_pc_says_what_an_rsu_told_it_until_another_serves_it():
    van = Van()
    assert van.passes(van.refuser()).told == ("revoked", "rsu")
    assert van.obu.status(van.air.now)["pseudonym_refused"] == "token_blacklisted"
    assert van.passes(van.pki.rsu()).told == ("ready", None)
    assert van.obu.status(van.air.now)["pseudonym_refused"] is None


def test_one_rsu_cannot_silence_a_vehicle_however_often_it_says_so(van):
    liar = van.refuser()
    assert van.passes(liar, later=T).passes(liar, later=T).told == ("ready", "rsu")
    assert van.obu.drops[Reason.TOKEN_BLACKLISTED] == 2


def test_two_rsus_silence_it_until_a_third_issues_a_pc(van):
    van.passes(van.refuser(), later=T)
    assert van.passes(van.refuser(), later=T).told == ("revoked", "rsus")
    assert van.passes(van.pki.rsu(), later=3 * T).told == ("ready", None)


def test_a_vehicle_that_was_told_sends_the_same_bytes_as_one_that_has_forgotten():
    def sent(forgets):
        van = Van(ObuOptions(token_stock=16))
        van.passes(van.pki.rsu()).passes(van.refuser(), later=T)
        assert van.told == ("ready", "rsu")
        if forgets:
            van.obu.wallet.revoked_by = None
        van.air.capture.clear()
        van.obu.send(b"hello", van.air.now)
        van.air.run(1)
        van.passes(van.carrier(None), later=T)
        return [(at, wsm) for at, sender, wsm in van.air.capture if sender is van.obu]

    assert sent(forgets=False) == sent(forgets=True) != []


def test_a_listed_vehicle_stays_silent_under_its_later_pcs_and_knows_when_they_have_run_out(van):
    assert van.passes(van.lister()).told == ("revoked", "list")
    for _ in range(4):
        van.air.now += T
        van.air.run(1)
        assert van.told == ("revoked", "list")
    assert van.passes(van.refuser()).told == ("revoked", "list")


def test_a_message_that_waits_for_its_beat_is_dropped_once_the_list_has_come(van):
    van.obu.send(b"hello", van.air.now)
    lists = van.pki.lists(pseudonyms=[van.obu.pseudonym(van.air.now)])
    van.obu.revocations.add(WholeList(lists.whole), 1)
    van.air.run(1)
    assert (van.air.frames(Kind.MESSAGE), van.obu.drops[Reason.PC_REVOKED]) == ([], 1)


def test_an_entry_that_matches_by_chance_costs_only_that_pc_and_the_way_to_the_next_rsu(van):
    van.passes(van.lister())
    van.obu.prefetch(4)
    assert van.passes(van.pki.rsu()).told == ("revoked", "list")
    assert van.passes(van.pki.rsu(), later=3 * T).told == ("ready", None)


def test_a_stolen_backends_word_goes_with_the_cas_notice(van):
    van.passes(van.lister())
    rsu = van.pki.rsu()
    rsu.lists.take_notice(RevokedBackends.read(van.pki.revoke_backend(), rsu.anchor, None))
    rsu.lists.install(van.pki.lists(filler=1), van.air.now)
    assert van.passes(rsu).told == ("ready", None)


def test_no_rsu_can_take_back_the_cas_word_but_the_ca_can(van):
    assert van.passes(van.carrier(Reason.EC_BLACKLISTED)).told == ("revoked", "ca")
    assert van.passes(van.pki.rsu(), later=T).told == ("revoked", "ca")
    assert van.passes(van.carrier(None), later=2 * T).told == ("ready", None)


def test_it_still_knows_after_a_restart_but_another_enrolment_does_not(van, tmp_path):
    def start(wallet):
        obu = Obu(Wallet(wallet.anchor, wallet.certificate, wallet.key, wallet.ratchet))
        ObuStorage(obu.wallet, obu.reports, str(tmp_path), Log("obu"))
        return obu.status(START)["state"]

    storage = ObuStorage(van.obu.wallet, van.obu.reports, str(tmp_path), Log("obu"))
    van.air.on_event = lambda station, event: storage.handle(event)
    van.passes(van.lister())
    storage.tend()
    assert (start(van.obu.wallet), start(van.pki.enrol_vehicle(0))) == ("revoked", "no_position")
