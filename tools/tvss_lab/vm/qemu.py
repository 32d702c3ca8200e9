"""The QEMU command line, and the folders that the guest sees."""

from __future__ import annotations

import importlib.util
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

from tvss.errors import TvssError

PROGRAM = "qemu-system-x86_64"
# The APU1D4's AMD G-T40E: no AES-NI, AVX or SSE4.1. Emulated, so that code which needs them fails.
BOARD_CPU = "qemu64,vendor=AuthenticAMD,family=20,model=2,stepping=0,+ssse3,+sse4a,+popcnt,+abm,+cx16,-svm"
MEMORY_MIB = 1024
KERNEL_OPTIONS = "console=ttyS0 quiet loglevel=3 panic=-1 mitigations=off cryptomgr.notests"


def visible_folders(extra: Iterable[Path]) -> list[Path]:
    """This Python, its libraries, TVSS and `extra`, less whatever /usr or another of them contains."""
    specs = [importlib.util.find_spec(name) for name in ("tvss", "tvss_lab", "nacl")]
    sources = [Path(spec.origin).parent.parent for spec in specs if spec and spec.origin]
    wanted = {Path(sys.prefix), Path(sys.base_prefix), *sources, *(path.absolute() for path in extra)}
    wanted |= {path.resolve() for path in wanted}
    folders = [Path("/usr")]
    for path in sorted(wanted):
        if not path.is_dir() or path == Path("/"):
            raise TvssError(f"cannot show {path} to the VM: name a folder other than /")
        if not any(path.is_relative_to(folder) for folder in folders):
            folders.append(path)
    return folders[1:]


def guest_setup(folders: list[Path], shared: Path) -> str:
    """Shell for init.sh, which mounts each folder at the path that it has on the host."""
    lines = [f"share host{n} {shlex.quote(str(path))} ro,cache=loose" for n, path in enumerate(folders)]
    lines.append(f"share shared {shlex.quote(str(shared))} rw")
    search_path = shlex.quote(f"{Path(sys.executable).parent}:/bin:/usr/sbin:/usr/bin")
    lines.append(f"export PATH={search_path} HOME=/root LANG=C.UTF-8 PYTHONUNBUFFERED=1; cd /tmp")
    return "\n".join(lines) + "\n"


def command(image: Path, folders: list[Path], control: Path, shared: Path) -> list[str]:
    words = [PROGRAM, "-accel", "tcg", "-cpu", BOARD_CPU, "-m", str(MEMORY_MIB), "-nodefaults", "-no-reboot"]
    words += ["-nic", "none", "-display", "none", "-serial", "stdio", "-device", "virtio-rng-pci"]
    words += ["-kernel", str(image / "vmlinux"), "-initrd", str(image / "initrd"), "-append", KERNEL_OPTIONS]
    read_only = {"usr": Path("/usr"), **{f"host{n}": path for n, path in enumerate(folders)}}
    for tag, path in {**read_only, "control": control, "shared": shared}.items():
        escaped = str(path).replace(",", ",,")
        access = ",readonly=on" if tag in read_only else ""
        words += ["-fsdev", f"local,id={tag},path={escaped},security_model=none,multidevs=remap{access}"]
        words += ["-device", f"virtio-9p-pci,fsdev={tag},mount_tag={tag}"]
    return words
