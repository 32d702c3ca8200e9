"""A built wheel, outside the checkout, with only what its `server` extra asks for. It needs no network."""

import subprocess
import sys
import venv
from importlib.metadata import PathDistribution, distribution
from pathlib import Path
from zipfile import Path as ZipPath

from packaging.requirements import Requirement

from support import demo

ROOT = Path(__file__).parents[2]


def needed_by(package, extras):
    for requirement in map(Requirement, package.requires or ()):
        marker = requirement.marker
        if marker is None or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            yield distribution(requirement.name)
            yield from needed_by(distribution(requirement.name), requirement.extras)


def lend(packages, site):
    """Links our own installed copies into another environment."""
    for package in packages:
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(package.locate_file(top))


def test_the_demo_runs_from_a_wheel_with_the_server_extra_alone(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    [wheel] = tmp_path.glob("*.whl")
    [metadata] = [entry for entry in ZipPath(wheel).iterdir() if entry.name.endswith(".dist-info")]
    venv.create(tmp_path / "venv", symlinks=True)
    [site], programs = tmp_path.glob("venv/lib/*/site-packages"), tmp_path / "venv" / "bin"
    lend(needed_by(PathDistribution(metadata), ["server"]), site)
    pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
    subprocess.run([*pip, "install", "--quiet", "--no-index", f"{wheel}[server]"], check=True)
    assert not {"scapy", "numpy", "matplotlib", "pytest"} & {entry.name for entry in site.iterdir()}

    # With no `ip` or `unshare` to be found, and as root with no right to a namespace but a user's.
    allowed = demo.namespaces_are_allowed()
    as_a_user = ["unshare", "-Ur", "setpriv", "--bounding-set=-sys_admin"] * allowed
    command = [*as_a_user, "env", f"PATH={programs}", "tvss-lab", "demo"]
    with demo.start(command, tmp_path / "scratch", cwd=tmp_path) as process:
        output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    expected = [*demo.SUBJECTS, "done"]
    assert [line[:14].strip() for line in output.splitlines()][-len(expected) :] == expected
    assert ("veth links" if allowed else "local links") in output
    assert demo.left_behind(tmp_path / "scratch") == []
