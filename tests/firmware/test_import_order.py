import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tvss

ROOT = Path(tvss.__file__).parent
# Each part may import only itself and the parts on earlier lines.
ORDER = [
    {"__init__", "errors", "limits"},
    {"pki"},
    {"wire", "events"},
    {"transmit"},
    {"station"},
    {"messaging"},
    {"rsu", "obu"},
    {"config"},
    {"storage"},
    {"host"},
    {"daemon", "testpki"},
    {"client", "radio"},
    {"gateway"},
    {"benchmark", "diagnose"},
    {"cli"},
    {"__main__"},
]
RANK = {part: rank for rank, parts in enumerate(ORDER) for part in parts}
UNWANTED = {"asyncio", "dataclasses", "logging", "pathlib", "scapy", "urllib"}
IO = {"select", "socket", "ssl", "subprocess", "threading", "time"}


def imports():
    """(the part of the firmware, the module that it imports, split at the dots), wherever in a file."""
    found = set()
    for path in ROOT.rglob("*.py"):
        part = path.relative_to(ROOT).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, (ast.Import, ast.ImportFrom)):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found |= {(part, tuple((prefix + name.name).split("."))) for name in node.names}
    assert ("daemon", ("tvss", "station", "Station")) in found
    return found


def test_imports_point_one_way():
    own = {(part, name[1]) for part, name in imports() if name[0] == "tvss" and name[1:] > ("__version__",)}
    upward = {(part, used) for part, used in own if used != part and RANK[used] >= RANK[part]}
    assert upward == set()


def test_the_firmware_imports_no_tool_and_pyroute2_only_for_the_radio():
    outside = {(part, name[0]) for part, name in imports()}
    assert {(part, name) for part, name in outside if name in UNWANTED or name.startswith("tvss_")} == set()
    assert {part for part, name in outside if name == "pyroute2"} == {"radio"}


def test_protocol_logic_imports_no_socket_thread_or_clock():
    assert {
        (part, name) for part, name in imports() if RANK[part] < RANK["config"] and name[0] in IO
    } == set()


@pytest.mark.parametrize(
    ("modules", "unwanted"), [("rsu, tvss.daemon.backhaul", "tvss.obu"), ("obu", "tvss.rsu")]
)
def test_neither_daemon_spends_memory_on_the_others_state_machine(modules, unwanted):
    script = f"import sys, tvss.cli.daemon, tvss.daemon.{modules}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert loaded & {"tvss.station", "tvss.testpki", unwanted} == {"tvss.station"}


def test_the_manual_gives_the_layers_in_this_order():
    manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text().partition("| layer |")[2]
    rows = re.findall(r"^\| (`.*?`) \|", manual.partition("\n\n")[0], re.M)
    layers = [parts - {"__init__", "__main__"} for parts in reversed(ORDER)]
    assert [set(re.findall(r"`(\w+)`", row)) for row in rows] == [parts for parts in layers if parts]
