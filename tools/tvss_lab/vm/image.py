"""Makes the VM's kernel and initial RAM disk from Debian's packages."""

from __future__ import annotations

import hashlib
import shutil
import struct
from pathlib import Path

from tvss_lab.vm.debian import Kernel, cached, find_kernel, tool, unpack

INIT = Path(__file__).with_name("init.sh")
BOOT_MODULES = ("virtio_pci", "virtio_rng", "9pnet_virtio", "9p", "overlay", "veth", "mac80211_hwsim")
# Loaded apart from the rest, so that they can be loaded afresh.
RADIO_MODULES = ("cfg80211", "mac80211", "mac80211_hwsim")


def prepare_image(cache: Path) -> Path:
    """Returns a folder that holds `vmlinux` and `initrd`."""
    kernel = find_kernel()
    recipe = hashlib.sha256(INIT.read_bytes() + repr(BOOT_MODULES).encode()).hexdigest()[:12]
    return cached(cache / f"{kernel.release}-{recipe}", lambda folder: _build(kernel, folder))


def _build(kernel: Kernel, folder: Path) -> None:
    packages, root = folder / "packages", folder / "root"
    unpack([f"linux-image-{kernel.release}", "busybox-static", "wireless-regdb"], packages)
    for name in ("bin", "dev", "proc", "sys", "modules", "firmware"):
        (root / name).mkdir(parents=True)
    # Debian 13 moved /bin and /lib under /usr.
    shutil.copy(next(packages.glob("**/bin/busybox")), root / "bin")
    for name in ("regulatory.db", "regulatory.db.p7s"):
        shutil.copy(next(packages.glob(f"**/firmware/{name}-debian")), root / "firmware" / name)
    _copy_modules(next(packages.glob("**/lib/modules")).parent.parent, kernel.release, root / "modules")
    shutil.copy(INIT, root / "init")
    files = [root, *sorted(root.rglob("*"))]
    for path in files:
        path.chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in files).encode()
    (folder / "initrd").write_bytes(tool("cpio", "-o", "-H", "newc", "-R", "0:0", cwd=root, stdin=names))
    (folder / "vmlinux").write_bytes(_decompress(packages / f"boot/vmlinuz-{kernel.release}"))
    shutil.rmtree(packages)
    shutil.rmtree(root)


def _copy_modules(base: Path, release: str, into: Path) -> None:
    # depmod would spend most of its time on drivers for hardware that the VM lacks.
    drivers = base / f"lib/modules/{release}/kernel/drivers"
    for module in list(drivers.rglob("*.ko*")):
        if not module.name.startswith(("virtio", "veth", "mac80211_hwsim")):
            module.unlink()
    tool("depmod", "--basedir", base, release)
    steps = tool(
        "modprobe", "-C", "/dev/null", "-d", base, "-S", release, "--show-depends", "--all", *BOOT_MODULES
    )
    files = [line[len("insmod ") :].strip() for line in steps.decode().splitlines() if line.startswith("ins")]
    modules = {Path(file).name.partition(".")[0]: file for file in files}
    for name, file in modules.items():
        (into / f"{name}.ko").write_bytes(tool("xz", "--decompress", "--stdout", "--force", file))
    (into / "boot").write_text("".join(f"{name}\n" for name in modules if name not in RADIO_MODULES))


def _decompress(vmlinuz: Path) -> bytes:
    """The kernel inside a bzImage. QEMU boots it directly, which is seconds quicker under emulation."""
    image = vmlinuz.read_bytes()
    # The fields are in the kernel's Documentation/arch/x86/boot.rst.
    setup_sectors = image[0x1F1]
    offset, length = struct.unpack_from("<II", image, 0x248)
    payload = image[(setup_sectors + 1) * 512 + offset :][: length - 4]  # less the trailing size
    return tool("xz" if payload.startswith(b"\xfd7zXZ") else "zstd", "-dc", stdin=payload)
