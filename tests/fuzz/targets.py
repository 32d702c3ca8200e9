"""Every fuzz target by name: a function of bytes, and inputs that it accepts.

Each module here that is not a test adds its own, as `TARGETS`.
"""

from importlib import import_module
from pathlib import Path

TARGETS = {}
for _path in sorted(Path(__file__).parent.glob("*.py")):
    if not _path.stem.startswith(("_", "test_", "targets")):
        _found = getattr(import_module(f"fuzz.{_path.stem}"), "TARGETS", {})
        assert not TARGETS.keys() & _found.keys(), f"{_path.name} repeats a target's name"
        TARGETS.update(_found)
