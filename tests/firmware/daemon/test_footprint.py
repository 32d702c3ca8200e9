"""What an idle daemon has loaded. `tvss-lab bench` measures what that comes to."""

import os
import re

import pytest

from support.receivers import reserved_port, use_gpsd

# Each of these would cost a daemon 0.3 MiB or more, for good. Import it in the function that needs it.
HEAVY = {"argparse", "asyncio", "calendar", "dataclasses", "datetime", "difflib", "email", "http", "inspect"}
HEAVY |= {"ipaddress", "locale", "logging", "nacl.bindings", "pathlib", "pyroute2", "random", "shutil"}
HEAVY |= {"subprocess", "tempfile", "tvss.gateway", "tvss.radio", "tvss.storage.enrolment", "urllib"}
# These serve options that are off here.
HEAVY |= {"tvss.backhaul.sealer", "tvss.obu.drive_test", "tvss.transmit.limited"}
OPENSSL = {"_hashlib", "_ssl"}


def imports_of(box, settled):
    env = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1", "https_proxy": ""}
    box.start(env=env).wait_until("all that it does by itself", settled)
    # What `site` imports, for the .pth files, is the machine's own business.
    log = box.config.with_suffix(".log").read_text().partition("| site\n")[2]
    found = set(re.findall(r"(?m)^import time:.*\| +(\S+)$", log))
    assert "tvss.station" in found
    # The pure-Python cbor2 that OpenWrt gets brings some by itself.
    return found - ({"datetime"} if "cbor2._decoder" in found else set())


@pytest.mark.parametrize("position", ["fixed", "gpsd"])
def test_a_vehicle_loads_nothing_heavy_and_no_openssl(real, position):
    real.rsu(pcrl=real.pki.lists(100)).start()
    obu = real.obu()
    if position == "gpsd":
        use_gpsd(obu, real.enter_context(reserved_port()).getsockname()[1])
    loaded = imports_of(obu, lambda status: status["problems" if position == "gpsd" else "pseudonyms_ahead"])
    assert loaded & {*HEAVY, *OPENSSL, "tvss.rsu", "tvss.backhaul"} == set()


def test_an_rsu_loads_nothing_heavy_and_openssl_only_for_a_backend(real):
    alone = imports_of(real.rsu("alone"), lambda status: status["ready"])
    assert alone & {*HEAVY, *OPENSSL, "tvss.obu", "tvss.backhaul"} == set()
    backed = imports_of(real.rsu(extra=real.backend().config), lambda status: status["backend"]["online"])
    assert backed & {*HEAVY, "tvss.obu"} == set()
