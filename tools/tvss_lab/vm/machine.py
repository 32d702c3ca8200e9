"""Boots the VM and runs commands in it. Commands and their output travel through a shared folder."""

from __future__ import annotations

import itertools
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_lab.vm import qemu
from tvss_lab.vm.image import RADIO_MODULES, prepare_image

DEFAULT_CACHE = Path("build/vm")
TIMEOUT = 180.0  # seconds; emulation on a busy machine is slow
OPEN_BAND_REGTEST = 5  # hwsim's own regulatory domain, which has 5855 to 5925 MHz
SNIFFER = Path(__file__).with_name("sniff.py")


class Result(NamedTuple):
    """How a command in the guest ended, and what it printed."""

    status: int
    stdout: str
    stderr: str


class Job:
    """A command that has been started in the guest."""

    def __init__(self, vm: Vm, command: str, folder: Path) -> None:
        self._vm = vm
        self.command = command
        self.folder = folder

    def _read(self, name: str) -> str:
        path = self.folder / name
        return path.read_text(errors="replace") if path.exists() else ""

    @property
    def running(self) -> bool:
        return not self._read("status").endswith("\n")

    @property
    def output(self) -> str:
        """Standard output so far, then standard error."""
        return self._read("stdout") + self._read("stderr")

    def wait(self, timeout: float = TIMEOUT) -> Result:
        self._vm.wait_until(lambda: not self.running, f"`{self.command}` to end", timeout)
        return Result(int(self._read("status")), self._read("stdout"), self._read("stderr"))

    def wait_for(self, text: str, timeout: float = TIMEOUT) -> None:
        """Waits until the job has printed `text`."""
        self._vm.wait_until(lambda: not self.running or text in self.output, repr(text), timeout)
        if text not in self.output:
            raise TvssError(f"`{self.command}` ended without printing {text!r}: {self.output}")

    def stop(self, signal: str = "TERM") -> Result:
        """Signals the job and all that it started, and waits for it."""
        if self.running:
            self._vm.wait_until(lambda: self._read("pid").endswith("\n"), f"`{self.command}` to start")
            self._vm.run(f"kill -{signal} -{int(self._read('pid'))}", check=False)
        return self.wait()


class Vm:
    """Use as `with Vm() as vm: vm.run("tvss radio up")`.

    The guest sees this Python, TVSS and the `visible` folders read-only at their host paths, and may
    cache them. `shared` is writable from both sides. Changes to /usr and the rest stay in its RAM.
    """

    def __init__(
        self,
        radios: int = 2,
        *,
        visible: Iterable[Path] = (),
        shared: Path | None = None,
        cache: Path = DEFAULT_CACHE,
    ) -> None:
        if not shutil.which(qemu.PROGRAM):
            raise TvssError(f"{qemu.PROGRAM} is not installed; docs/radio.md lists what the VM needs")
        if shared and not shared.is_dir():
            raise TvssError(f"cannot share {shared} with the VM: it is not a folder")
        folders = qemu.visible_folders(visible)
        image = prepare_image(cache)
        self._numbers = itertools.count()
        self._jobs: list[Job] = []
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tvss-vm-")))
            self._console, self._control = scratch / "console", scratch / "control"
            self._control.mkdir()
            self.shared = shared.resolve() if shared else scratch / "shared"
            if not shared:
                self.shared.mkdir()
                self.shared.chmod(0o777)  # for the guest's users; the parent keeps the host's out
            (self._control / "setup").write_text(qemu.guest_setup(folders, self.shared))
            # The guest would outlive a caller that is killed, were it not for the death signal.
            words = ["setpriv", "--pdeathsig=KILL", *qemu.command(image, folders, self._control, self.shared)]
            with self._console.open("wb") as console:
                self._qemu = stack.enter_context(
                    subprocess.Popen(words, bufsize=0, stdin=subprocess.PIPE, stdout=console, stderr=console)
                )
            stack.callback(self._qemu.kill)
            self.wait_until((self._control / "ready").exists, "the VM to boot")
            self.reset(radios)
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Vm:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def reset(self, radios: int = 2, *, open_band: bool = True, mac80211: Path | None = None) -> None:
        """Ends all jobs and loads the wireless stack afresh, with radios phy0, phy1 and so on.

        Without `open_band`, 5890 MHz is disabled as on a stock system. `mac80211` replaces that module.
        """
        for job in list(self._jobs):
            job.stop("KILL")
        self._jobs.clear()
        if mac80211:
            shutil.copy(mac80211, self._control / "mac80211.ko")
        regtest = OPEN_BAND_REGTEST if open_band else 0
        loaded = " ".join(reversed(RADIO_MODULES))
        self.run(f"""set -e
            for name in {loaded}; do [ ! -d /sys/module/$name ] || rmmod $name; done
            insmod /modules/cfg80211.ko
            insmod {"/control" if mac80211 else "/modules"}/mac80211.ko
            insmod /modules/mac80211_hwsim.ko radios={radios} regtest={regtest}
            ip link set hwsim0 up""")

    def start(self, command: str, *, user: str = "root", capabilities: Iterable[str] = ()) -> Job:
        """Starts a line of BusyBox shell. The other users are tvss and nobody; they hold `capabilities`."""
        words = ["/bin/sh", "-c", command]
        if user != "root":
            held = ",".join(["-all", *(f"+{name}" for name in capabilities)])
            group = "nogroup" if user == "nobody" else user
            switch = [f"--reuid={user}", f"--regid={group}", "--clear-groups"]
            words = ["/usr/bin/setpriv", *switch, f"--inh-caps={held}", f"--ambient-caps={held}", *words]
        job = Job(self, command, self._control / str(next(self._numbers)))
        job.folder.mkdir()
        script = f"echo $$ >/control/{job.folder.name}/pid\nexec {shlex.join(words)}\n"
        (job.folder / "start").write_text(script)
        self._check_alive()
        assert self._qemu.stdin
        self._qemu.stdin.write(f"{job.folder.name}\n".encode())
        self._jobs.append(job)
        return job

    def run(
        self,
        command: str,
        *,
        user: str = "root",
        capabilities: Iterable[str] = (),
        check: bool = True,
        timeout: float = TIMEOUT,
    ) -> Result:
        job = self.start(command, user=user, capabilities=capabilities)
        result = job.wait(timeout)
        if check and result.status:
            raise TvssError(f"`{command}` ended with status {result.status} in the VM: {job.output}")
        return result

    @contextmanager
    def capture(self, pcap: Path) -> Iterator[None]:
        """Records what all radios send during the block, with radiotap headers, in the host's `pcap`."""
        name = f"{next(self._numbers)}.pcap"
        sniffer = self.start(shlex.join(["exec", sys.executable, "-IS", str(SNIFFER), f"/control/{name}"]))
        sniffer.wait_for("capturing")
        try:
            yield
        finally:
            result = sniffer.stop()
            shutil.move(self._control / name, pcap)
        if result.status:
            raise TvssError(f"the capture broke off: {result.stderr}")

    def wait_until(self, condition: Callable[[], object], what: str, timeout: float = TIMEOUT) -> None:
        deadline = time.monotonic() + timeout
        while not condition():
            self._check_alive()
            if time.monotonic() > deadline:
                raise TvssError(f"waited {timeout:g} s for {what}")
            time.sleep(0.02)

    def _check_alive(self) -> None:
        if self._qemu.poll() is not None:
            raise TvssError(
                f"the VM stopped. Its console: {self._console.read_text(errors='replace')[-3000:]}"
            )
