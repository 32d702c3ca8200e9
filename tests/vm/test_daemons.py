"""Both daemons against each other, on the stock kernel's 802.11 stack. One drive serves every test."""

import json
from types import SimpleNamespace

import pytest

from support.guest import LIST_ENTRIES, Pair, await_status
from support.radiotap import read_air
from tvss.host.link import SOURCE_ADDRESSES
from tvss.pki.pseudonym import pc_id
from tvss_lab.__main__ import main as lab

pytestmark = pytest.mark.vm


@pytest.fixture(scope="module")
def drive(booted_vm, tmp_path_factory):
    vm, folder = booted_vm, tmp_path_factory.mktemp("air")
    vm.reset()
    pair = Pair(vm)
    seen = SimpleNamespace(pair=pair, exchange=folder / "exchange.pcap", later=folder / "later.pcap")
    with vm.capture(seen.exchange):
        pair.radios("up")
        daemons = pair.start()
        served = f"ready and pseudonyms_ahead == 2 and pcrl['entries'] == {LIST_ENTRIES}"
        seen.obu, seen.rsu = await_status(vm, pair.obu, served, pair.rsu, "issued")
    seen.links = vm.run("/usr/sbin/iw dev ocb0 info; /usr/sbin/iw dev ocb1 info").stdout
    seen.link_test = vm.run(f"tvss link --config {pair.obu} --json --seconds 3").stdout
    seen.interfaces = vm.run("ls /sys/class/net").stdout.split()

    vm.run("/usr/sbin/iw dev ocb0 del; /usr/sbin/iw dev ocb1 del")
    cut_off = "'radio' in problems"
    seen.cut_off = await_status(vm, pair.obu, f"{cut_off} and not rsus_in_range", pair.rsu, cut_off)
    with vm.capture(seen.later):
        pair.radios("up")
        seen.recovered = await_status(
            vm,
            *(pair.obu, "ready and not box.prefetch(5) and pseudonyms_ahead == 5"),
            *(pair.obu, f"is_heard_by({pair.rsu!r})"),
            *(pair.rsu, "not problems"),
        )
    seen.ends = [daemon.stop() for daemon in daemons]
    return seen


def test_the_vehicle_gets_its_pcs_and_the_whole_list(drive):
    assert drive.obu["pseudonym"]["issuer"] == drive.rsu["rsu"]
    assert drive.obu["pcrl"]["entries"] == LIST_ENTRIES
    assert drive.rsu["issued"] >= 3
    assert drive.obu["problems"] == drive.rsu["problems"] == {}
    for fact in ("outside context of a BSS", "(5890 MHz), width: 10 MHz"):
        assert drive.links.count(fact) == 2


def test_tshark_reads_every_frame_on_the_air_as_sound_wsmp(drive):
    fields = ("wlan.ta", "radiotap.channel.freq", "wlan.bssid", "wsmp.psid", "_ws.malformed", "_ws.expert")
    frames = read_air(drive.exchange, *fields, where="frame")
    rest = ("5890", "ff:ff:ff:ff:ff:ff", "0x00004020", "", "")
    assert set(frames) == {(address.hex(":"), *rest) for address in SOURCE_ADDRESSES.values()}


def test_our_decoder_names_each_step_of_the_exchange(drive, capsys):
    assert lab(["decode", str(drive.exchange)]) == 0
    tally = capsys.readouterr().out.splitlines()[-1].partition(": ")[2]
    kinds = {entry.partition(" ")[2] for entry in tally.split(", ")}
    assert kinds == {"beacon", "request", "answers", "part_query", "part_index", "part_piece"}


def test_no_token_ec_or_pc_key_is_on_the_air_until_a_message_shows_its_pc(drive):
    wallet, air = drive.pair.wallet, drive.exchange.read_bytes()
    secrets = [wallet.certificate.public, wallet.certificate.raw[-64:], wallet.key.seed]
    pc_keys = {}
    for held in wallet.tokens.values():
        token, holder = held.unfold()
        key, nonce = wallet.pc_secrets(token)
        name = pc_id(token.id, nonce, key.public)
        pc_keys[name.hex()] = key.public
        secrets += [token.id, token.locator, token.holder, token.raw[-64:], holder.seed]
        secrets += [key.public, key.seed, nonce, name]
    assert [secret for secret in secrets if secret[:8] in air] == []
    # The same search does find what is sent in the clear.
    assert pc_keys[drive.recovered[0]["pseudonym"]["id"]] in drive.later.read_bytes()


def test_the_link_test_reads_the_signal_from_a_monitor_that_goes_with_it(drive):
    reports = [json.loads(line) for line in drive.link_test.splitlines()]
    assert [report["no_signal"] for report in reports] == [None] * 3
    heard = {(rsu["rsu"], rsu["signal_dbm"]) for report in reports for rsu in report["rsus"]}
    # mac80211_hwsim takes 50 dB off the sender's 15 dBm. A second with no beacon has no signal.
    assert {(rsu, dbm) for rsu, dbm in heard if dbm is not None} == {(drive.rsu["rsu"], -35)}
    assert [name for name in drive.interfaces if name.startswith("ocb")] == ["ocb0", "ocb1"]


def test_both_daemons_outlive_their_radios_and_serve_again(drive):
    for status in drive.cut_off:
        assert not status["ready"]
        assert "waiting for it" in status["problems"]["radio"]
    _, obu, rsu = drive.recovered
    assert (obu["ready"], rsu["ready"]) == (True, True)
    assert rsu["issued"] >= drive.rsu["issued"] + 3
    for end in drive.ends:
        assert end.status == 0
        assert "radio: working again" in end.stderr
