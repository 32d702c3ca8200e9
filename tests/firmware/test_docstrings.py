import ast
from pathlib import Path

import tvss

ROOT = Path(tvss.__file__).parent


def test_every_public_class_says_its_job():
    classes = {
        f"{path.relative_to(ROOT)}: {node.name}": ast.get_docstring(node)
        for path in ROOT.rglob("*.py")
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    }
    assert "station.py: Station" in classes
    assert sorted(name for name, docstring in classes.items() if not docstring) == []
