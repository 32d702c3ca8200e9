"""The firmware imports only what its package depends on, and that is little."""

import ast
import re
import subprocess
import sys

import pytest

from tvss_lab.openwrt.feed import read_packages

# What OpenWrt 21.02 to 25.12 leave out of python3-light, from lang/python/python3 in its packages feed.
SPLIT_OFF = {
    "python3-asyncio": "asyncio",
    "python3-cgi": "cgi cgitb",
    "python3-codecs": "unicodedata _codecs_cn _codecs_hk _codecs_iso2022 _codecs_jp _codecs_kr _codecs_tw",
    "python3-ctypes": "ctypes _ctypes",
    "python3-dbm": "dbm _dbm _gdbm",
    "python3-decimal": "decimal _decimal",
    "python3-distutils": "distutils",
    "python3-email": "email",
    "python3-lib2to3": "lib2to3",
    "python3-logging": "logging",
    "python3-lzma": "lzma _lzma",
    "python3-multiprocessing": "multiprocessing _multiprocessing",
    "python3-ncurses": "curses _curses _curses_panel",
    "python3-openssl": "_ssl _hashlib",
    "python3-pydoc": "doctest pydoc pydoc_data",
    "python3-readline": "readline",
    "python3-sqlite3": "sqlite3 _sqlite3",
    "python3-unittest": "unittest",
    "python3-urllib": "urllib",
    "python3-uuid": "uuid _uuid",
    "python3-venv": "venv ensurepip",
    "python3-xml": "xml xmlrpc _elementtree pyexpat",
    "no package": "idlelib tkinter turtledemo webbrowser",
}
THIRD_PARTY = {
    "python3-cbor2": "cbor2",
    "python3-pynacl": "nacl _cffi_backend",
    "tvss-pyroute2": "pyroute2",
}

IN_A_STOCK_IMAGE = {"ca-certs", "luci-base", "procd-ujail"}
# What OpenWrt's packages depend on, less the C library. Later ones have python3-ctypes in place of six.
OPENWRTS = {
    "python3-light": "python3-base libbz2 zlib",
    "python3-base": "libpython3",
    "python3-logging": "python3-light",
    "python3-openssl": "python3-light libopenssl ca-certs",
    "python3-pynacl": "python3-light libsodium python3-cffi python3-six",
    "python3-cffi": "python3-light libffi python3-pycparser",
    "python3-pycparser": "python3-light python3-ply",
    **dict.fromkeys(["python3-ply", "python3-six"], "python3-light"),
    **dict.fromkeys(["libpython3", "libbz2", "zlib", "libopenssl", "libsodium", "libffi"], ""),
    **dict.fromkeys(IN_A_STOCK_IMAGE, ""),
}
PYTHON = b"#!/usr/bin/python3"

# Imports the modules named on its command line as a box would, and prints those that it cannot.
PROBE = """
import sys
packaged, supplied, *wanted = sys.argv[1:]
sys.path[:0] = packaged, f"{packaged}/tvss-pyroute2"

class Gate:
    def find_spec(name, path=None, target=None):
        if name.partition(".")[0] not in supplied.split():
            raise ModuleNotFoundError(f"no {name}", name=name)

for name in list(sys.modules):
    if name != "__main__" and name.partition(".")[0] not in supplied.split():
        del sys.modules[name]
sys.meta_path.insert(0, Gate)
for name in wanted:
    try:
        __import__(name)
    except ImportError as error:
        print(f"{name}: {error}")
"""


@pytest.fixture(scope="module")
def packages():
    return {package.control["Package"]: package for package in read_packages()}


def all_needed(packages, *names):
    needed = list(names)
    for name in needed:
        ours = packages[name].control["Depends"] if name in packages else ""
        depends = re.findall(r"(?:^|, )([\w-]+)", ours) if ours else OPENWRTS[name].split()
        needed += [each for each in depends if each not in needed]
    return set(needed)


def imports_of(source):
    """Those inside functions too. A block for the type checker never runs."""
    nodes = [ast.parse(source)]
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif not (isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")):
            nodes.extend(ast.iter_child_nodes(node))


def unsupplied(sources, depends, unpacked):
    absent = {module for name in SPLIT_OFF if name not in depends for module in SPLIT_OFF[name].split()}
    libraries = {module for name in THIRD_PARTY if name in depends for module in THIRD_PARTY[name].split()}
    supplied = (sys.stdlib_module_names - absent) | libraries
    # Every firmware module is scanned itself.
    wanted = {name for source in sources for name in imports_of(source) if name.split(".")[0] != "tvss"}
    (packaged,) = unpacked.glob("usr/lib/python3*/site-packages")
    command = [sys.executable, "-B", "-c", PROBE, packaged, " ".join(supplied), *sorted(wanted)]
    return subprocess.check_output(command, text=True).splitlines()


def test_the_declared_dependencies_supply_every_import(packages, unpacked):
    files = {**packages["tvss"].files, **packages["luci-app-tvss"].files}
    sources = [data for path, (data, _) in files.items() if path.endswith(".py") or data.startswith(PYTHON)]
    assert len(sources) > 10
    assert unsupplied(sources, all_needed(packages, "tvss"), unpacked) == []


def test_an_rsu_with_its_pages_adds_at_most_20_packages_to_a_stock_image(packages):
    assert len(all_needed(packages, "tvss-rsu", "luci-app-tvss") - IN_A_STOCK_IMAGE) <= 20


def test_the_radio_takes_the_feeds_pyroute2_and_other_programs_do_not(unpacked):
    (packaged,) = unpacked.glob("usr/lib/python3*/site-packages")
    script = f"""import sys; sys.path.insert(0, '{packaged}')
from tvss.radio import nl80211
nl80211.GenericNetlinkSocket().close(); print(sys.modules["pyroute2"].__file__)"""
    found = subprocess.check_output([sys.executable, "-B", "-c", script], text=True)
    assert found == f"{packaged}/tvss-pyroute2/pyroute2/__init__.py\n"
    assert not list(packaged.glob("pyroute2*"))


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("def later():\n import asyncio", "asyncio: no asyncio"),
        ("from fractions import Fraction", "fractions: no decimal"),
        ("import ssl", "ssl: no _ssl"),
        ("import cbor2", "cbor2: no cbor2"),
        ("import scapy.all", "scapy.all: no scapy"),
    ],
)
def test_an_import_that_is_not_supplied_is_caught(source, fault, unpacked):
    assert unsupplied([source], ["python3-light"], unpacked) == [fault]
