"""The feed for OpenWrt 25.12, taken apart by a reader that shares no code with the writer."""

import hashlib
import struct
import subprocess
import zlib

import pytest
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tvss_lab.__main__ import main
from tvss_lab.openwrt import adb

TREE, SIGNATURE, DATA = range(3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("apk")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(home))
        assert main(["packages", "--release", "25.12", "--out", str(home / "feed")]) == 0
    assert (home / "tvss/feed.pem").stat().st_mode & 0o777 == 0o600
    return home / "feed"


def blocks(file, schema):
    packed = file.read_bytes()
    data, offset, found = zlib.decompress(packed[4:], -15), 8, ([], [], [])
    assert (packed[:4], data[:8]) == (b"ADBd", b"ADB." + schema)
    while offset < len(data):
        kind, size = divmod(struct.unpack_from("<I", data, offset)[0], 1 << 30)
        found[kind].append(data[offset + 4 : offset + size])
        offset += size + -size % 8
    return found


def value(tree, place=4):
    """An object is a list whose place 0 is unused, so that each field has apk's number."""
    kind, at = divmod(struct.unpack_from("<I", tree, place)[0], 1 << 28)
    if kind in (0, 1):
        return at if kind else None
    if kind == 8:
        return tree[at + 1 :][: tree[at]]
    assert at % 4 == 0
    (word,) = struct.unpack_from("<I", tree, at)
    if kind == 0xE:
        return [None, *(value(tree, at + 4 * n) for n in range(1, word))]
    return {2: word, 0xA: tree[at + 4 :][:word]}[kind]


def package(folder, name):
    """Its fields, its files as (data, mode), and its scripts."""
    (file,) = folder.glob(f"{name}-[0-9]*.apk")
    (tree,), _, data = blocks(file, b"pckg")
    _, info, folders, scripts = value(tree)
    contents = {struct.unpack_from("<II", block): block[8:] for block in data}
    assert list(contents) == sorted(contents)
    files = {}
    for at, (_, path, _, members) in enumerate(folders[1:], 1):
        for number, (_, member, rights, size, _, digest) in enumerate((members or [])[1:], 1):
            content = contents.pop((at, number), b"")
            assert (len(content), hashlib.sha256(content).digest()) == (size, digest)
            files[f"{path.decode()}/{member.decode()}"] = content, rights[1]
    assert contents == {}
    return info, files, scripts


def test_the_index_is_signed_and_vouches_for_each_package(folder, feed):
    (tree,), (signature,), _ = blocks(folder / "packages.adb", b"indx")
    key = serialization.load_pem_public_key((folder / "tvss.pem").read_bytes())
    point = key.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint)
    assert signature[:18] == b"\0\4" + hashlib.sha512(point).digest()[:16]

    def verify(signed):
        message = b"indx" + signature[:18] + hashlib.sha512(signed).digest()
        key.verify(signature[18:], message, ec.ECDSA(hashes.SHA512()))

    verify(tree)
    with pytest.raises(InvalidSignature):
        verify(tree + b"\0")
    entries = value(tree)[2][1:]
    assert [entry[1].decode() for entry in entries] == sorted(feed)
    for entry in entries:
        file = folder / (b"%s-%s.apk" % (entry[1], entry[2])).decode()
        assert entry[3] == hashlib.sha256(blocks(file, b"pckg")[TREE][0]).digest()
        assert (entry[5], entry[13]) == (b"noarch", file.stat().st_size)


def test_a_package_has_the_ipks_files_under_its_releases_python(folder, unpacked):
    _, files, _ = package(folder, "tvss")
    records = {
        name: files.pop(f"lib/apk/packages/tvss.{name}")[0] for name in ("list", "rusers", "conffiles")
    }
    assert files.pop("lib/apk/packages/tvss.conffiles_static")[0].startswith(b"/etc/config/tvss ")
    assert "usr/lib/python3.13/site-packages/tvss/__init__.py" in files
    for path, content in files.items():
        same = unpacked / path.replace("python3.13", "python3.11")
        assert content == (same.read_bytes(), same.stat().st_mode & 0o777)
    assert records["list"].decode().split() == [f"/{path}" for path in sorted(files)]
    assert (records["rusers"], records["conffiles"]) == (b"tvss=5890:tvss=5890\n", b"/etc/config/tvss\n")


def test_a_role_needs_the_same_version_of_tvss(folder):
    info, _, _ = package(folder, "tvss-obu")
    assert [each[1:] for each in info[15][1:]] == [[b"chrony", None], [b"gpsd", None], [b"tvss", info[2]]]


def test_the_scripts_call_openwrts_functions_and_then_the_packages_own(folder, box):
    _, _, scripts = package(folder, "luci-app-tvss")
    functions = ("add_group_and_user", "default_postinst", "default_prerm")
    box.write(
        "lib/functions.sh", "\n".join(f"{f}() {{ record {f} $pkgname $PKG_UPGRADE; }}" for f in functions)
    )
    ran = [box.run(f"IPKG_INSTROOT=$ROOT\n{scripts[number].decode()}") for number in (3, 7, 4)]
    assert ran == [
        ["add_group_and_user luci-app-tvss", "default_postinst luci-app-tvss"],
        ["add_group_and_user luci-app-tvss 1", "default_postinst luci-app-tvss 1"],
        ["default_prerm luci-app-tvss"],
    ]
    assert b"rpcd reload" in scripts[3]
    assert subprocess.run(["shellcheck", "-"], input=scripts[7]).returncode == 0


def test_each_size_of_value_reads_back():
    values = [0, 2**28 - 1, 2**28, b"x" * 255, b"y" * 256, None, b"z" * 70_000]
    assert value(adb.encode(values))[1:] == values
