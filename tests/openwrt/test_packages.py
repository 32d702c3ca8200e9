"""The feed's files, checked with Debian's tar and signify."""

import email
import gzip
import hashlib
import os
import shutil
import subprocess
import sys

import pytest

from tvss import __version__
from tvss_lab.__main__ import main
from tvss_lab.openwrt import feed as packaging
from tvss_lab.openwrt import usign
from tvss_lab.openwrt.feed import CHECKOUT
from tvss_lab.openwrt.packages import build_feed, create_key


def tar(archive, *arguments):
    return subprocess.run(
        ["tar", "-zf", "-", *arguments], input=archive, capture_output=True, check=True
    ).stdout


def part(file, name):
    return tar(file.read_bytes(), "-xO", f"./{name}")


def signify(*arguments):
    return subprocess.run(["signify-openbsd", *arguments], capture_output=True).returncode == 0


def index_is_signed(folder, public_key):
    return signify("-V", "-p", public_key, "-m", folder / "Packages")


def test_a_package_is_a_gnu_tar_of_the_three_parts_that_opkg_expects(feed):
    assert set(feed) == {"tvss", "tvss-rsu", "tvss-obu", "python3-cbor2", "tvss-pyroute2", "luci-app-tvss"}
    for file in feed.values():
        assert tar(file.read_bytes(), "-t").split() == [
            b"./debian-binary",
            b"./data.tar.gz",
            b"./control.tar.gz",
        ]
        for archive in (file.read_bytes(), part(file, "data.tar.gz"), part(file, "control.tar.gz")):
            assert gzip.decompress(archive)[257:265] == b"ustar  \0"
            assert all(line.split()[1] == b"0/0" for line in tar(archive, "-tv").splitlines())


def test_the_index_describes_each_package_exactly(feed):
    folder = feed["tvss"].parent
    index = (folder / "Packages").read_text()
    assert gzip.decompress((folder / "Packages.gz").read_bytes()).decode() == index
    entries = {
        entry["Package"]: entry for entry in map(email.message_from_string, index.strip().split("\n\n"))
    }
    assert entries["tvss"]["Version"].startswith(f"{__version__}-r")
    assert entries["tvss"]["Require-User"].startswith("tvss=")
    exact = f"tvss (={entries['tvss']['Version']})"  # or an upgrade of one alone would mix two releases
    depends = [entries[name]["Depends"] for name in ("tvss-rsu", "tvss-obu", "luci-app-tvss")]
    assert depends == [exact, f"{exact}, chrony, gpsd", f"{exact}, luci-base"]
    for name, file in feed.items():
        control = email.message_from_bytes(tar(part(file, "control.tar.gz"), "-xO", "./control"))
        assert dict(entries[name]) == {
            **dict(control),
            "Filename": file.name,
            "Size": str(file.stat().st_size),
            "SHA256sum": hashlib.sha256(file.read_bytes()).hexdigest(),
        }


def test_signify_accepts_the_index_until_it_is_changed(feed, tmp_path):
    folder = feed["tvss"].parent
    assert index_is_signed(folder, folder / "tvss.pub")
    (tmp_path / "Packages.sig").write_bytes((folder / "Packages.sig").read_bytes())
    (tmp_path / "Packages").write_bytes((folder / "Packages").read_bytes() + b"\n")
    assert not index_is_signed(tmp_path, folder / "tvss.pub")


def test_a_key_made_by_another_tool_signs_the_feed(tmp_path):
    assert signify("-G", "-n", "-p", tmp_path / "k.pub", "-s", tmp_path / "k.sec")
    assert main(["packages", "--out", str(tmp_path / "feed"), "--key", str(tmp_path / "k.sec")]) == 0
    assert index_is_signed(tmp_path / "feed", tmp_path / "k.pub")


def test_the_key_is_made_once_and_kept_private(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    for folder in ("first", "second"):
        assert main(["packages", "--out", str(tmp_path / folder)]) == 0
    assert index_is_signed(tmp_path / "second", tmp_path / "first/tvss.pub")
    assert (tmp_path / "tvss/feed.key").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("key_name", "release", "cause"),
    [
        ("absent", "24.10", "No such file"),
        ("public", "24.10", "not a usign secret key"),
        ("feed/secret", "24.10", "keep the secret key out"),
        ("secret", "25.12", "not an elliptic-curve secret key"),
        ("secret", "19.07", "build the feed with an SDK"),
    ],
)
def test_bad_input_is_named_and_nothing_is_built(tmp_path, capsys, key_name, release, cause):
    (tmp_path / "public").write_bytes(create_key(tmp_path / "secret").public_file())
    flags = ["--out", str(tmp_path / "feed"), "--key", str(tmp_path / key_name), "--release", release]
    assert main(["packages", *flags]) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "feed").exists()


def test_each_commit_that_changes_a_package_builds_a_higher_release(tmp_path, monkeypatch):
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        subprocess.run(["git", *identity, *words], cwd=tmp_path, check=True, capture_output=True)

    def releases():
        versions = {each.control["Package"]: each.control["Version"] for each in packaging.read_packages()}
        return [versions[name].split("-r")[1] for name in ("tvss", "luci-app-tvss", "python3-cbor2")]

    def commit(*paths):
        for path in paths:
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            with open(tmp_path / path, "a") as file:
                file.write("\n")
            git("add", ".")
            git("commit", "-m", path)

    shutil.copytree(CHECKOUT / "openwrt-feed", tmp_path / "openwrt-feed")
    (tmp_path / "firmware/tvss").mkdir(parents=True)
    shutil.copy(CHECKOUT / "firmware/tvss/__init__.py", tmp_path / "firmware/tvss")
    monkeypatch.setattr(packaging, "CHECKOUT", tmp_path)
    assert releases() == ["0"] * 3
    assert "full clone" in packaging.why_not_upgradable()
    git("init")
    commit("README.md", "firmware/tvss/new.py", "docs/page.md", "openwrt-feed/tvss/files/service.sh")
    assert releases() == ["3", "3", "1"]
    commit("tools/tvss_lab/openwrt/ipk.py")
    assert releases() == ["4", "4", "2"]
    assert packaging.why_not_upgradable() is None
    (tmp_path / "firmware/tvss/new.py").write_text("changed")
    assert "not committed" in packaging.why_not_upgradable()


def test_the_index_avoids_the_lengths_that_usign_hashes_wrongly():
    assert {(64 + len(usign.padded(bytes(size)))) % 128 for size in range(128)} == {*range(128)} - {110, 111}


def test_builds_are_the_same_whatever_the_umask_and_leave_no_older_package(key, tmp_path):
    def build(folder, umask):
        before = os.umask(umask)
        try:
            build_feed(folder, key)
        finally:
            os.umask(before)
        return {file.name: hashlib.sha256(file.read_bytes()).digest() for file in folder.iterdir()}

    (tmp_path / "tvss_0.0.1-r1_all.ipk").touch()
    assert build(tmp_path, 0o077) == build(tmp_path / "again", 0o002)


def test_the_config_is_a_conffile_and_the_state_belongs_to_no_package(feed, unpacked):
    assert tar(part(feed["tvss"], "control.tar.gz"), "-xO", "./conffiles") == b"/etc/config/tvss\n"
    assert (unpacked / "lib/upgrade/keep.d/tvss").read_text() == "/etc/tvss/\n"
    assert not (unpacked / "etc/tvss").exists()


def test_install_compiles_every_module_and_removal_leaves_no_bytecode(feed, unpacked, box):
    subprocess.run(["cp", "-r", unpacked / "usr", box.root], check=True)
    for script in unpacked.glob("etc/uci-defaults/*-bytecode"):
        box.run(f"PATH={os.path.dirname(sys.executable)}:$PATH\n{box.rehome(script.read_text())}")
    assert len(list(box.root.rglob("*.pyc"))) == len(list(box.root.glob("usr/lib/**/*.py"))) > 0
    for name in ("tvss", "python3-cbor2", "tvss-pyroute2"):
        prerm = tar(part(feed[name], "control.tar.gz"), "-xO", "./prerm-pkg").decode()
        box.run(f"IPKG_INSTROOT=$ROOT\n{prerm}")
    assert not list(box.root.rglob("__pycache__"))


def test_all_shell_passes_shellcheck(feed, tmp_path):
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0")
    for name, file in feed.items():
        (tmp_path / name).mkdir()
        tar(part(file, "control.tar.gz"), "-xC", tmp_path / name)

    def is_shell(file):
        first_line = file.read_bytes().partition(b"\n")[0]
        return file.suffix == ".sh" or (first_line.startswith(b"#!") and b"sh" in first_line)

    files = [*(CHECKOUT / name for name in names), *tmp_path.glob("*/*")]
    scripts = [file for file in files if file.is_file() and is_shell(file)]
    assert {"apt-install", "rsu.init", "postinst-pkg"} <= {file.name for file in scripts}
    result = subprocess.run(["shellcheck", "--format=gcc", *scripts], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")
