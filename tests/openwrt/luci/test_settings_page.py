import re

import pytest
from selenium.webdriver import Keys

from tvss.config.file import load_settings
from tvss.config.settings import Settings
from tvss.storage.identity import RsuIdentity, save_identity
from tvss_lab.openwrt.feed import CHECKOUT

PIN = "5a" * 32
ENTER = """for (const [id, value] of Object.entries(arguments[0]))
    document.getElementById(id)[typeof value === 'boolean' ? 'checked' : 'value'] = value;"""


def open_settings(page, luci):
    page.get(luci.url("settings"))
    page.element("save")


def save(page, fields=()):
    page.execute_script(ENTER, dict(fields))
    page.element("save").click()
    return page.until(lambda: page.text("#saved"))


def saved(luci):
    return load_settings(str(luci.config))


def test_each_option_has_words_and_whatever_would_stop_the_box_is_refused_with_its_cause(page, luci):
    luci.install("rsu", "obu")
    before = luci.config.read_text()
    open_settings(page, luci)
    labels = page.execute_script(
        "return [...document.querySelectorAll('label')].map(l => [l.htmlFor, l.innerText])"
    )
    sections = Settings._field_defaults
    assert {id for id, _ in labels} == {
        f"{kind}.{name}" for kind in sections for name in sections[kind]._fields
    }
    assert [id for id, title in labels if id.endswith(f".{title}")] == []
    assert save(page, {"radio.country": "it's"}).startswith(
        "Radio: “Country” must be a two-letter country code"
    )
    (luci.box / "etc/init.d/tvss-obu").unlink()
    wrong = {"radio.country": "", "main.role": "obu", "radio.rate": "5", "message_radio.interface": "ocb0"}
    wrong |= {"rsu.backend_pin": PIN[1:], "obu.drive_test_rsus": "41.14,-104.82", "gateway.listen": "1516"}
    causes = ["not installed", "no rate of 5", "Both cards", "not 63 characters", "NUMBER@", "HOST:PORT"]
    refusal = save(page, wrong).splitlines()
    assert [cause in line for cause, line in zip(causes, refusal, strict=True)] == [True] * 6
    assert luci.config.read_text() == before
    # A refused value that is then put back must not be saved.
    assert save(page, dict.fromkeys(wrong, "") | {"main.role": "rsu", "radio.width": "20"}) == "saved"
    assert saved(luci)._replace(main=Settings("").main) == Settings(str(luci.config), radio=saved(luci).radio)
    assert (saved(luci).radio.width, saved(luci).radio.rate) == (20, 6)


def test_a_fixed_position_can_give_way_to_gpsd(page, luci):
    luci.install("obu", more="config position p\noption source fixed\noption latitude 1\noption longitude 2")
    open_settings(page, luci)
    assert save(page, {"p.source": "gpsd", "p.latitude": "", "p.longitude": ""}) == "saved"
    assert saved(luci).position == Settings("").position


def test_a_change_made_elsewhere_stays_and_is_checked_with_the_pages_own(page, luci):
    luci.install("obu", more="config radio radio\noption txpower 15\nconfig gateway g\noption raw 1")
    open_settings(page, luci)
    luci.install(
        "obu", more="config radio radio\noption txpower 9\noption width 20\nconfig gateway g\noption raw 0"
    )
    assert "20 MHz channel has no rate of 4.5" in save(page, {"radio.rate": "4.5"})
    page.execute_script(ENTER, {"radio.rate": ""})
    page.element("radio.country").send_keys("DE", Keys.ENTER)
    page.until(lambda: page.text("#saved") == "saved")
    assert (saved(luci).radio.country, saved(luci).radio.txpower, saved(luci).gateway.raw) == ("DE", 9, False)


def test_a_config_with_slips_in_it_can_be_mended(page, luci):
    slips = "config radio radio\noption frequncy 5900\nconfig gatewy gateway\noption raw 1\n"
    luci.install("obu", more=f"{slips}config rsu r\noption sync_spool maybe\nlist backend_pin {PIN}")
    open_settings(page, luci)
    assert "did you mean “Frequency”" in page.text("#tvss-faults")
    assert "Remove the section gatewy (raw '1')" in page.text("#tvss-faults")
    assert "frequncy" in save(page)
    for tick in page.find_elements("css selector", "#tvss-faults input"):
        tick.click()
    assert save(page, {"radio.frequency": "5900"}) == "saved"
    assert (saved(luci).radio.frequency, saved(luci).rsu.backend_pin, page.text("#tvss-faults")) == (
        5900,
        PIN,
        "",
    )


@pytest.mark.parametrize("config", ["v1/rsu.conf", "0.2.0/obu.conf"])
def test_a_config_from_an_earlier_release_keeps_its_meaning(page, luci, config):
    luci.install("rsu", "obu")
    text = (CHECKOUT / "tests/firmware/samples" / config).read_text()
    text = re.sub("(?m)^.*option (state_dir|control_socket) .*", "", text)  # they lie beside the sample
    luci.config.write_text(f"{text}\nconfig radio\noption country DE\n")
    before = saved(luci)
    open_settings(page, luci)
    assert save(page, {"gateway.raw": True}) == "saved"
    assert saved(luci) == before._replace(gateway=before.gateway._replace(raw=True))


def test_a_config_in_other_words_keeps_its_meaning_and_gains_the_new_sections(page, luci):
    luci.config.write_text(
        "config tvss box\noption role OBU\nconfig obu o\no drive_test Yes\nconfig rsu r\no workers 3"
    )
    before = saved(luci)
    open_settings(page, luci)
    assert page.element("o.drive_test").is_selected()
    assert not page.find_elements("id", "r.workers")
    assert save(page, {"gateway.raw": True}) == "saved"
    assert saved(luci) == before._replace(gateway=before.gateway._replace(raw=True))


def test_an_enrolled_box_that_is_on_cannot_be_parted_from_its_keys_by_a_slip(page, luci, real):
    luci.install("rsu", "obu", more="option enabled 1\nconfig radio radio\noption country DE")
    save_identity(str(luci.box / "etc/tvss"), RsuIdentity(real.pki.anchor, *real.pki.enrol_rsu()))
    open_settings(page, luci)
    assert "enrolled as rsu" in save(page, {"main.role": "obu"})
    assert "does not hold this box's keys" in save(page, {"main.role": "rsu", "main.state_dir": "../tvss2"})
    assert save(page, {"main.enabled": False}) == "saved"


def test_a_reader_sees_the_settings_and_no_password(page, luci):
    luci.install("rsu", more="config rsu\noption backend_proxy http://me:hunter2@proxy.example:3128")
    luci.writer = False
    page.get(luci.url("settings"))
    page.until(lambda: "http://***@proxy.example:3128" in page.text())
    assert not page.find_elements("css selector", "input, button")
    assert luci.call("uci", "get", {"config": "tvss"}) == [6]
    assert "hunter2" not in "".join(luci.answers)
