import re

import pytest
from selenium.webdriver import Keys

from support import mock_backend
from support.mock_backend import credential_for, grant_for
from tvss.errors import Reason
from tvss.pki.armour import armour, find_armoured
from tvss.storage.identity import RsuIdentity, find_identity, save_identity
from tvss.wire import cbor

CODE = "ABCDE-23456-FGHJK-789MN"
PASTE = """const clipboardData = new DataTransfer(); clipboardData.setData('text', arguments[1]);
    arguments[0].dispatchEvent(new ClipboardEvent('paste', { clipboardData }))"""


@pytest.fixture
def ca(real, monkeypatch):
    monkeypatch.setattr(mock_backend, "CODE", CODE)
    return real.backend()


def open_with_invitation(page, luci, ca, code=CODE):
    page.get(luci.url("enrol"))
    page.execute_script(PASTE, page.element("tvss-code"), f"At {ca.url}.\r\ncode: {code}\npin: {ca.pin}")


def outcome(page, click=None):
    """Its kind and its text, once the page is no longer at work."""
    if click:
        page.click(click)
    page.until(lambda: page.element("tvss-enrol").is_enabled())
    kind = page.execute_script("return document.querySelector('#tvss-outcome div')?.classList[1]")
    return kind, page.text("#tvss-outcome")


def number(luci):
    return find_identity(str(luci.box / "etc/tvss")).certificate.number


def test_a_pasted_invitation_enrols_the_box_and_a_failed_token_fetch_is_a_warning(page, luci, ca):
    page.get(luci.url("enrol"))
    page.element("tvss-code")
    assert outcome(page, "#tvss-enrol")[1].startswith("Still needed: One-time code")
    assert page.text("#tvss-who") == "This box is not enrolled."
    open_with_invitation(page, luci, ca)
    ca.token_refusal = Reason.EC_BLACKLISTED
    page.element("tvss-code").send_keys(Keys.ENTER)
    kind, text = outcome(page)
    assert (kind, text.splitlines()[0]) == ("warning", "Enrolled, but with no tokens")
    assert f"vehicle {number(luci)}" in page.text("#tvss-who")
    steps = [" ".join(call.split()[:2]) for call in luci.calls()]
    assert steps == ["tvss-obu stop", "tvss enrol", "tvss-obu start", "tvss tokens"]
    ca.token_refusal = None
    luci.install("obu", more="config obu\noption token_stock 8")
    kind, text = outcome(page, "#tvss-tokens")
    assert (kind, text[:12]) == ("success", "8 new tokens")
    luci.writer = False
    page.get(luci.url("enrol"))
    assert not page.element("tvss-enrol").is_enabled()


def test_a_stopped_service_stays_stopped(page, luci, ca):
    (luci.box / "var/run/tvss-obu.started").unlink()
    open_with_invitation(page, luci, ca, CODE.replace("A", "B"))
    kind, text = outcome(page, "#tvss-enrol")
    assert (kind, "no such code" in text, luci.calls("tvss-")) == ("warning", True, [])


def test_an_enrolled_box_shows_who_it_is_and_asks_before_it_becomes_another(page, luci, ca, real):
    luci.install("rsu")
    luci.box.write("calls", "")
    open_with_invitation(page, luci, ca)
    real.pki.chains += [b""] * 50  # so that the CA's next number is another
    save_identity(str(luci.box / "etc/tvss"), RsuIdentity(real.pki.anchor, *real.pki.enrol_rsu()))
    before = number(luci)  # which the page, opened earlier, does not know
    page.click("#tvss-enrol")
    page.element("tvss-keep")
    assert re.search(rf"It is RSU {before}, certified at -?\d+\.\d{{5}}, ", page.text("#tvss-outcome"))
    assert outcome(page, "#tvss-keep")[1].startswith("Nothing was changed")
    assert (number(luci), luci.calls(), ca.calls) == (before, [], [])
    page.click("#tvss-enrol")
    assert outcome(page, "#tvss-replace")[0] == "success"
    assert number(luci) != before
    assert f"RSU {number(luci)}," in page.text("#tvss-who")


def test_a_cut_link_leaves_the_outcome_unknown_until_it_is_back(page, luci, ca):
    luci.install("rsu")
    open_with_invitation(page, luci, ca)
    luci.cut = lambda method: True
    page.click("#tvss-enrol")
    page.until(lambda: "the outcome is unknown" in page.text("#tvss-outcome"))
    luci.cut = lambda method: False
    kind, text = outcome(page)
    assert (kind, text[:15]) == ("success", "Enrolled as rsu")


def test_a_box_with_no_network_is_enrolled_and_given_a_month_of_tokens_by_hand(page, luci, real):
    page.get(luci.url("enrol"))
    outcome(page, "#tvss-request")
    credential = credential_for(real.pki, page.element("tvss-request-text").get_property("value")).text()
    page.element("tvss-credential-text").send_keys(credential[:40])
    assert outcome(page, "#tvss-credential")[1].startswith("What you gave is not a whole")
    page.execute_script("arguments[0].value = arguments[1]", page.element("tvss-credential-text"), credential)
    assert outcome(page, "#tvss-credential")[0] == "success"
    outcome(page, "#tvss-token-request")
    sealed = find_armoured(
        "token-request", page.element("tvss-token-request-text").get_property("value"), bytes
    )
    grant = real.folder / "grant.txt"
    grant.write_bytes(armour("grant", cbor.encode({"parts": grant_for(real.pki, sealed)})).encode("utf-16"))
    assert grant.stat().st_size > 2 * 480_000
    page.element("tvss-grant-file").send_keys(str(grant))
    kind, text = outcome(page, "#tvss-grant")
    assert (kind, text[:15]) == ("success", "2880 new tokens")
    assert not (luci.box / "var/run/luci-tvss.carried").exists()
