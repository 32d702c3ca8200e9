"""`make board` and `make image` on mock trees, and the profile's own scripts."""

import struct
import subprocess

import pytest

from tvss_lab.openwrt import board, channel
from tvss_lab.openwrt.feed import CHECKOUT

SSH_KEY = "ssh-ed25519 " + "A" * 68 + " owner"
VERSION = "VERSION_NUMBER:=$(if $(VERSION_NUMBER),$(VERSION_NUMBER),{})\n"
IMAGEBUILDER = """image:
	mkdir -p $(BIN_DIR) && cp -r $(FILES) seen && cp .config seen/ && echo $(PACKAGES) >seen/packages
	touch $(BIN_DIR)/$(EXTRA_IMAGE_NAME)-$(PROFILE)-squashfs-combined.img.gz
"""
STOCK_CONFIG = "CONFIG_TARGET_x86_64=y\nCONFIG_TARGET_ROOTFS_PARTSIZE=104\nCONFIG_GRUB_EFI_IMAGES=y\n"


def make(target, **variables):
    command = ["make", "-s", "-o", ".venv/.dev", target, *(f"{k}={v}" for k, v in variables.items())]
    return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)


def contents(root):
    return {str(file.relative_to(root)): file.read_bytes() for file in root.rglob("*") if file.is_file()}


def database(country, start, end):
    """A regulatory.db with one country and one rule."""
    countries = struct.pack(">4sI2sH4x", b"RGDB", 20, country, 4)
    rule = struct.pack(">BBHIII", 16, 0, 3300, start * 1000, end * 1000, 10_000)
    return countries + struct.pack(">BBBxH2x", 3, 1, 0, 6) + rule


@pytest.fixture
def source(box):
    for name in board.LANDMARKS:
        box.write(f"{name}/100-theirs.patch" if "patches" in name else name, "")
    box.write("include/version.mk", VERSION.format("24.10.2"))
    box.write("feeds.conf.default", "src-git packages url\n")
    return box


@pytest.fixture
def imagebuilder(box):
    box.write(".config", STOCK_CONFIG)
    box.write(".targetinfo", "")
    box.write("Makefile", IMAGEBUILDER)
    box.write("include/version.mk", VERSION.format("24.10.2"))
    box.write("packages/tvss_0.0.1-r1_all.ipk", "")
    return box


def test_board_puts_feed_profile_and_patches_in_place_and_can_be_run_again(source):
    source.write(".config", "theirs")
    stale = source.write(f"{board.PATCH_FOLDERS['ath9k']}/999-tvss-earlier.patch", "")
    key = source.write("key.pub", f"{SSH_KEY}\r\n")
    assert make("board", ROLE="obu", OPENWRT=source.root, SSH_KEY=key).returncode == 0
    first = contents(source.root)
    assert first["feeds.conf"].decode() == f"src-git packages url\nsrc-link tvss {CHECKOUT}/openwrt-feed\n"
    assert {b"CONFIG_PACKAGE_tvss-obu=y", b"CONFIG_TARGET_x86_64=y"} <= set(first["tvss.config"].split())
    assert first["files/etc/dropbear/authorized_keys"].decode() == f"{SSH_KEY}\n"
    assert (source / "files/etc/init.d/tvss-led").stat().st_mode & 0o777 == 0o755
    assert first[".config"] == b"theirs"
    assert not stale.exists()
    for patch in CHECKOUT.glob("board/patches/*/*.patch"):
        assert patch.read_bytes() in contents(source / board.PATCH_FOLDERS[patch.parent.name]).values()
    assert make("board", ROLE="obu", OPENWRT=source.root, SSH_KEY=key).returncode == 0
    assert contents(source.root) == first


def test_every_bad_input_is_named_at_once_and_nothing_changes(source):
    (source / "scripts/feeds").unlink()
    key = source.write("id", "-----BEGIN OPENSSH PRIVATE KEY-----\n")
    before = contents(source.root)
    result = make("board", ROLE="car", OPENWRT=source.root, SSH_KEY=key)
    assert result.returncode
    for fault in ("ROLE=rsu or ROLE=obu", "lacks scripts/feeds", "give the .pub file"):
        assert fault in result.stderr
    assert contents(source.root) == before
    assert "give IMAGEBUILDER=DIR" in make("image", ROLE="rsu").stderr


def test_image_hands_the_profile_to_the_imagebuilder_and_restores_its_config(imagebuilder, feed):
    result = make("image", ROLE="rsu", IMAGEBUILDER=imagebuilder.root, OUT=imagebuilder / "out")
    assert result.returncode == 0, result.stderr
    assert list(contents(imagebuilder / "out")) == ["tvss-rsu-generic-squashfs-combined.img.gz"]
    assert set(contents(imagebuilder / "packages")) == {file.name for file in feed.values()}
    seen = contents(imagebuilder / "seen")
    assert {b"tvss-rsu", b"kmod-ath9k", b"luci-app-tvss"} <= set(seen["packages"].split())
    assert "etc/uci-defaults/80-tvss-board" in seen
    settings = set(seen[".config"].decode().splitlines())
    assert settings & set(STOCK_CONFIG.split()) == {"CONFIG_TARGET_x86_64=y"}
    assert "CONFIG_TARGET_ROOTFS_PARTSIZE=1024" in settings
    assert (imagebuilder / ".config").read_text() == STOCK_CONFIG
    assert "Cannot tell whether this image can reach channel 178" in result.stdout


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        (".config", "CONFIG_TARGET_ath79=y\n", "needs the x86/64 ImageBuilder"),
        (
            "include/version.mk",
            VERSION.format("27.01.0"),
            "put those of python3-cbor2, tvss-pyroute2, tvss, tvss-rsu, luci-app",
        ),
        ("Makefile", "image: ; false", "the ImageBuilder failed"),
    ],
)
def test_image_names_what_is_wrong_with_the_imagebuilder(imagebuilder, file, text, cause):
    imagebuilder.write(file, text)
    before = (imagebuilder / ".config").read_text()
    assert cause in make("image", ROLE="rsu", IMAGEBUILDER=imagebuilder.root).stderr
    assert (imagebuilder / ".config").read_text() == before


@pytest.mark.parametrize(
    ("last_channel", "rule", "verdict"),
    [
        (5890, (b"DE", 5875, 5925), "can reach channel 178 in DE."),
        (5825, (b"DE", 5875, 5925), "CANNOT reach channel 178: its ath9k stops short"),
        (5890, (b"US", 5850, 5895), "CANNOT reach channel 178: its regulatory database"),
    ],
)
def test_channel_178_needs_both_the_driver_and_a_rule(box, last_channel, rule, verdict):
    lib = "build_dir/target-x86_64_musl/root-x86/lib"
    box.write(f"{lib}/modules/6.6/ath9k_common.ko", "").write_bytes(struct.pack("<IIH", 1, last_channel, 0))
    box.write(f"{lib}/firmware/regulatory.db", "").write_bytes(database(*rule))
    assert verdict in channel.verdict(box.root)


def profile_script(box, path):
    return box.rehome((CHECKOUT / "board/files" / path).read_text())


@pytest.mark.parametrize(
    ("keys", "password", "after"), [(SSH_KEY, "", "!"), ("", "", ""), (SSH_KEY, "$6$set", "$6$set")]
)
def test_an_empty_root_password_is_locked_only_if_a_key_lets_the_owner_in(box, keys, password, after):
    box.write("etc/dropbear/authorized_keys", keys)
    shadow = box.write("etc/shadow", f"root:{password}::0:99999:7:::\n")
    calls = box.run('uci() { record "$@"; }\n' + profile_script(box, "etc/uci-defaults/80-tvss-board"))
    assert shadow.read_text().split(":")[1] == after
    # As after a sysupgrade: the owner's settings stay. Only an empty password locks LuCI.
    assert [call for call in calls if " set " in call] == ["-q set rpcd.@login[0].password=!"] * (after == "")


@pytest.mark.parametrize(("password", "unlocked"), [("", False), ("$6$set", True)])
def test_luci_is_unlocked_once_root_has_a_password(box, password, unlocked):
    box.write("etc/shadow", f"root:{password}::0:99999:7:::\n")
    script = profile_script(box, "etc/profile.d/tvss-password.sh")
    calls = box.run(f'exec </dev/null; uci() {{ record "$@"; echo !; }}\n{script}')
    assert ("set rpcd.@login[0].password=$p$root" in calls) == unlocked


def test_first_boot_resolves_private_names_and_keeps_luci_off_every_link_but_the_lan(box):
    uci = """uci() { case "$*" in *get*) false ;; batch) while read -r line; do record "$line"; done ;;
        *show*) echo "firewall.zone1.name='wan'" ;; *) record "$@" ;; esac; }\n"""
    calls = set(box.run(uci + profile_script(box, "etc/uci-defaults/80-tvss-board")))
    assert "-q set dhcp.@dnsmasq[0].localuse=0" in calls
    assert {f"set firewall.{zone}.input=DROP" for zone in ("zone1", "tvss_radio", "@defaults[0]")} <= calls


@pytest.mark.parametrize(
    ("status", "trigger"), [("echo true", "default-on"), ("echo false", "timer"), ("false", "none")]
)
def test_the_led_shows_whether_the_daemon_is_ready(box, status, trigger):
    led = box.write("sys/class/leds/apu:green:1/trigger", "")
    box.write("usr/libexec/tvss/last-status", f"#!/bin/sh\n{status}").chmod(0o755)
    stand_ins = 'jsonfilter() { echo "$2"; }; sleep() { false; }\n'
    box.run(stand_ins + profile_script(box, "usr/libexec/tvss/status-led"))
    assert led.read_text() == f"{trigger}\n"
