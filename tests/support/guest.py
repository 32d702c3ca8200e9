"""An RSU and a vehicle in the VM, from a PKI that the test keeps hold of."""

import json
import shlex
import tempfile
import time
from pathlib import Path

from support.daemons import calm_window
from tvss.testpki.boxes import write_obu, write_rsu
from tvss.testpki.pki import ThrowawayPki
from tvss_lab.vm import Result

GUEST = Path(__file__).resolve().parents[1] / "vm/guest"
LIST_ENTRIES = 4096
SECOND_RADIO = "\nconfig radio\n\toption phy phy1\n\toption interface ocb1\n"


def several(vm, *lines):
    """The result of each `tvss` command line, or of each shell line that starts with !."""
    output = vm.run(shlex.join(["python", f"{GUEST}/several.py", *lines])).stdout
    return [Result(*json.loads(line)) for line in output.splitlines()]


def await_status(vm, *configs_and_conditions):
    output = vm.run(shlex.join(["python", f"{GUEST}/await_status.py", *configs_and_conditions])).stdout
    return [json.loads(line) for line in output.splitlines()]


class Pair:
    """`rsu` and `obu` are their configs in the guest, beside state folders of the same names."""

    def __init__(self, vm, window=None, tokens=8, entries=LIST_ENTRIES):
        self.vm = vm
        # The guest's clock may be a little behind.
        self.pki = ThrowawayPki(time.time() - 60, window or calm_window())
        self.wallet = self.pki.enrol_vehicle(tokens)
        made = Path(tempfile.mkdtemp(dir=vm.shared))
        pcrl = self.pki.lists(entries, filler_window=self.pki.window + tokens) if entries else None
        write_rsu(self.pki, str(made), "rsu", pcrl)
        with open(write_obu(self.wallet, str(made), "obu"), "a") as config:
            config.write(SECOND_RADIO)
        self.folder = f"/tmp/{made.name}"
        self.rsu, self.obu = f"{self.folder}/rsu.conf", f"{self.folder}/obu.conf"
        vm.run(f"cp -r {made} /tmp && chown -R tvss:tvss {self.folder}")

    def radios(self, *actions):
        lines = [f"radio {action} --config {config}" for action in actions for config in (self.rsu, self.obu)]
        results = several(self.vm, *lines)
        assert [(result.status, result.stderr) for result in results] == [(0, "")] * len(lines)

    def start(self):
        return [
            self.vm.start(f"exec tvss {role} --config {config}", user="tvss", capabilities=["net_raw"])
            for role, config in (("rsu", self.rsu), ("obu", self.obu))
        ]
