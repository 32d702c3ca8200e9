"""The packaged pages in Chromium, over the packaged ubus object and the real `tvss`. LuCI is a stand-in."""

import json

import pytest

from support.browser import chromium
from support.luci import Luci

RECORD = 'echo "${0##*/} $*" >>"$ROOT/calls"'
# A command whose output a test has written down is not run.
TVSS = f"""#!/bin/sh
{RECORD}
[ ! -e "$ROOT/$1.output" ] || exec cat "$ROOT/$1.output"
exec python -m tvss "$@" --config "$ROOT/etc/config/tvss"
"""
INIT = f"""#!/bin/sh
{RECORD}
if [ "$1" = stop ]; then rm "$ROOT/var/run/${{0##*/}}.started"; else : >"$ROOT/var/run/${{0##*/}}.started"; fi
"""
PATHS = "option state_dir ../tvss\noption control_socket ../../var/run/tvss/control.sock"


class Pages(Luci):
    def install(self, *roles, more="", role=None):
        """Those roles' packages, with the service started."""
        for each in ("rsu", "obu"):
            (self.box / f"etc/init.d/tvss-{each}").unlink(missing_ok=True)
        for each in roles:
            self.box.write(f"etc/init.d/tvss-{each}", INIT).chmod(0o755)
            self.box.write(f"var/run/tvss-{each}.started", "")
        self.box.write(
            "etc/config/tvss", f"config main main\noption role {role or roles[0]}\n{PATHS}\n{more}\n"
        )

    def set_findings(self, *findings):
        checks = [
            {"check": name, "detail": detail, "cure": cure, "ok": not cure} for name, detail, cure in findings
        ]
        self.box.write("doctor.output", json.dumps({"checks": checks}, indent=2))

    def calls(self, start=""):
        return [call for call in (self.box / "calls").read_text().splitlines() if call.startswith(start)]


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("chromium")) as started:
        yield started


@pytest.fixture
def luci(box, unpacked):
    box.install(unpacked)
    box.write("usr/bin/tvss", TVSS).chmod(0o755)
    box.write("sbin/ujail", "").chmod(0o755)
    with Pages(unpacked, box) as server:
        server.install("obu")
        server.set_findings(("config", "it is sound", None))
        yield server


@pytest.fixture
def page(browser, luci):
    yield browser
    assert [error for error in browser.errors() if "status of 504" not in error] == []
    assert (browser.title, browser.find_elements("tag name", "img")) == ("", [])
    browser.get("about:blank")
