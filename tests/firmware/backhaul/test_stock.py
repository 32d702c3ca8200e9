"""An RSU's sealing and its stock, through good days and bad."""

import pytest

from support.air import START, Air, T, seeded_pki
from support.mock_backend import delivery_for
from tvss.backhaul.sealer import Sealer
from tvss.backhaul.stock import Restock
from tvss.errors import TvssError
from tvss.host.https import ServerError
from tvss.pki.opening import Opening, subject_of
from tvss.pki.redemption import Redemption
from tvss.pki.sealed_record import SealedRecord
from tvss.wire import backhaul

HOUR = 3600


class Pole:
    """An RSU and its backhaul, with a CA behind it that a test can take away."""

    def __init__(self, monkeypatch):
        for name, value in (
            ("rsu", "LEAST_STOCK"),
            ("rsu", "BLANKS_PER_REPLY"),
            ("backhaul", "BLANKS_PER_REPLY"),
        ):
            monkeypatch.setattr(f"tvss.{name}.stock.{value}", 16)
        monkeypatch.setattr("tvss.backhaul.stock.SHORT", 1)
        self.pki = seeded_pki(now=START - START % (6 * HOUR) + 100)
        self.now, self.fault, self.most, self.uploaded, self.calls = self.pki.now, None, 256, [], []
        self.rsu = self.pki.rsu()
        self.boot()

    def boot(self):
        self.sealer = Sealer(self.rsu.standing, self.call, lambda: self.now)
        self.restock = Restock(
            self.rsu.standing, self.rsu.issuer.stock, self.call, lambda act: act(), lambda: self.now
        )

    def call(self, path, document):
        self.calls.append(path)
        if self.fault:
            raise self.fault
        if path == backhaul.STOCK:
            return {"reply": delivery_for(self.pki, document["request"], self.now, self.most)}
        self.uploaded += document["records"]
        return {}

    def sell(self):
        """Whether a passing vehicle's PC has a blank, and the records of its purchase."""
        obu = self.pki.obu(tokens=0)
        obu.wallet.add_tokens(self.pki.authority.tokens(0, self.pki.random_bytes(32), self.window, 1))
        air = Air(self.rsu, obu, now=self.now)
        assert air.run(1, lambda: obu.pseudonym(self.now))
        return obu.pseudonym(self.now).issuer.is_blank, air.records()

    @property
    def window(self):
        return self.pki.anchor.window(self.now)

    def key_behind(self, record):
        """Which of the CA's two openings finds the last upload of this record."""
        redemption = Redemption.parse(record[1:])
        claim, window = redemption.claim, redemption.claim.token.window
        keys = self.pki.authority.opening_keys(redemption.rsu.number, self.pki.anchor.epoch(window))
        looks = {
            Opening.of(getattr(keys, name), window, subject_of(window, claim.pc_id, claim.public)).look: name
            for name in ("current", "spare")
        }
        sealed = (SealedRecord.parse(each[1:]) for each in reversed(self.uploaded))
        return looks[next(each.look for each in sealed if each.is_of(claim.token.id))]


@pytest.fixture
def pole(monkeypatch):
    return Pole(monkeypatch)


def test_through_a_day_with_no_backhaul_it_sells_under_blanks_and_then_under_its_own_name(pole):
    pole.restock.fill(), pole.sealer.on_all_uploaded()
    pole.fault, sales, complaints = ServerError("no route to the backend"), [], []
    for _ in range(8):
        sales.append(pole.sell())
        try:
            pole.restock.fill()
        except TvssError as error:
            complaints.append(str(error))
        pole.now += 3 * HOUR
    assert [has_blank for has_blank, _ in sales] == [True] * 4 + [False] * 4
    assert complaints == 4 * ["short of blanks (0 left), so PCs will name this RSU; no route to the backend"]
    pole.fault = None
    spool = [record for _, records in sales for record in records]
    pole.sealer.upload(spool)
    assert [pole.key_behind(record) for record in spool] == ["current"] * 8
    assert (pole.restock.fill(), pole.sell()[0]) == (True, True)


def test_it_sells_before_it_has_reached_the_ca_and_sends_nothing_until_it_can_seal(pole):
    _, [record] = pole.sell()
    for pole.fault in (ServerError("no route"), ServerError("not found", 404)):
        with pytest.raises(TvssError, match=r"no route|set 'records' to 'clear'"):
            pole.sealer.upload([record])
    assert set(pole.calls) == {backhaul.STOCK}
    pole.fault, pole.now = None, pole.now + 24 * HOUR
    pole.sealer.upload([record])
    assert pole.key_behind(record) == "spare"


def test_an_epochs_key_is_forgotten_only_once_the_epoch_is_over_and_uploaded(pole):
    pole.sealer.on_all_uploaded()
    _, [record] = pole.sell()
    for hours, key in ((5.9, "current"), (0.1, "current"), (0.1, "spare")):
        pole.now += hours * HOUR
        pole.sealer.on_all_uploaded()
        pole.sealer.upload([record])
        assert pole.key_behind(record) == key


def test_keys_that_a_wrong_clock_has_moved_on_are_fetched_again(pole):
    pole.sealer.on_all_uploaded()
    pole.now += 100 * HOUR
    pole.sealer.on_all_uploaded()
    pole.now -= 100 * HOUR
    _, [record] = pole.sell()
    pole.sealer.upload([record])
    assert pole.key_behind(record) == "current"


def test_a_report_goes_as_it_is_and_a_record_that_cannot_be_read_never_goes_in_clear(pole):
    _, [record] = pole.sell()
    pole.sealer.upload([backhaul.REPORT_RECORD + b"a report", record[:-1]])
    assert pole.uploaded == [backhaul.REPORT_RECORD + b"a report", backhaul.SEALED_RECORD]


@pytest.mark.parametrize("cause", ["configure --blanks", "yet to be renewed", "max_reach"])
def test_an_rsu_that_can_get_no_blanks_says_why_and_orders_no_more_than_once(pole, cause):
    if cause == "configure --blanks":
        pole.most = 0
    elif cause == "yet to be renewed":
        pole.pki.authority = pole.pki.authority.rolled_over(int(pole.now) + 100 * T, pole.pki.random_bytes)
    else:
        pole.rsu.certificate.max_reach = 3
    with pytest.raises(TvssError, match=f"short of blanks.*; .*{cause}"):
        pole.restock.fill()
    assert len(pole.calls) <= 1
