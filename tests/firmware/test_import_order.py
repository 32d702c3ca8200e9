import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import tvss

ROOT = Path(tvss.__file__).parent
# Each layer may import only itself and the layers on earlier lines.
ORDER = [
    {"__init__", "errors", "limits"},
    {"pki"},
    {"wire", "events"},
    {"component"},
    {"helper", "transmit"},
    {"navigation", "messaging"},
    {"revocation"},
    {"station"},
    {"rsu", "obu"},
    {"config"},
    {"storage"},
    {"host"},
    {"backhaul"},
    {"daemon", "testpki"},
    {"client", "radio"},
    {"gateway"},
    {"benchmark", "diagnose"},
    {"cli"},
    {"__main__"},
]
RANK = {layer: rank for rank, packages in enumerate(ORDER) for layer in packages}
UNWANTED = {"asyncio", "dataclasses", "logging", "pathlib", "scapy", "urllib"}
IO = {"select", "socket", "ssl", "subprocess", "threading", "time"}


MODULES = {
    ("tvss", *path.relative_to(ROOT).with_suffix("").parts)[: -1 if path.stem == "__init__" else None]: path
    for path in ROOT.rglob("*.py")
}


def imports_by_module():
    """(a module of the firmware, what it imports), both split at the dots, wherever in a file."""
    found = set()
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, (ast.Import, ast.ImportFrom)):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found |= {(module, tuple((prefix + name.name).split("."))) for name in node.names}
    return found


def imports():
    """The same by layer."""
    found = {((*module, "__init__")[1], name) for module, name in imports_by_module()}
    assert ("daemon", ("tvss", "station", "Station")) in found
    return found


def test_imports_point_one_way():
    own = {(layer, name[1]) for layer, name in imports() if name[0] == "tvss" and name[1:] > ("__version__",)}
    upward = {(layer, used) for layer, used in own if used != layer and RANK[used] >= RANK[layer]}
    assert upward == set()


def test_no_module_imports_one_that_leads_back_to_it():
    """Imports inside functions and for type checking count too."""
    uses = {module: set() for module in MODULES}
    for module, name in imports_by_module():
        used = next((name[:end] for end in range(len(name), 0, -1) if name[:end] in MODULES), module)
        uses[module] |= {used} - {module}
    assert ("tvss", "station") in uses["tvss", "daemon", "base"]
    TopologicalSorter(uses).prepare()  # raises, and names the modules of any cycle


def test_the_firmware_imports_no_tool_and_pyroute2_only_for_the_radio():
    outside = {(layer, name[0]) for layer, name in imports()}
    assert {(layer, name) for layer, name in outside if name in UNWANTED or name.startswith("tvss_")} == set()
    assert {layer for layer, name in outside if name == "pyroute2"} == {"radio"}


def test_protocol_logic_imports_no_socket_thread_or_clock():
    assert {
        (layer, name) for layer, name in imports() if RANK[layer] < RANK["config"] and name[0] in IO
    } == set()


@pytest.mark.parametrize(
    ("modules", "unwanted"), [("rsu, tvss.backhaul.lists", "tvss.obu"), ("obu", "tvss.rsu")]
)
def test_neither_daemon_spends_memory_on_the_others_state_machine(modules, unwanted):
    script = f"import sys, tvss.cli.daemon, tvss.daemon.{modules}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert loaded & {"tvss.station", "tvss.testpki", unwanted} == {"tvss.station"}


def test_the_manual_gives_the_layers_in_this_order():
    manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text().partition("| layer |")[2]
    rows = re.findall(r"^\| (`.*?`) \|", manual.partition("\n\n")[0], re.M)
    layers = [packages - {"__init__", "__main__"} for packages in reversed(ORDER)]
    assert [set(re.findall(r"`(\w+)`", row)) for row in rows] == [packages for packages in layers if packages]
