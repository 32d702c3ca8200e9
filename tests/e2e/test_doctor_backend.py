"""`tvss doctor` against a real CA and backend."""

import json
import subprocess
import time
from types import SimpleNamespace

from support.daemons import calm_window
from tvss.cli.main import main
from tvss.diagnose import doctor, holdings, probes
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import CHICAGO
from tvss_lab.harness.servers import Servers


def test_each_fault_on_the_way_to_the_backend_has_its_own_cure(tmp_path, capsys, monkeypatch):
    config = tmp_path / "rsu.conf"

    def configure(url, pin):
        own = "config main\noption role rsu\noption state_dir state\noption control_socket sock\n"
        config.write_text(f"{own}config rsu\noption backend_url '{url}'\noption backend_pin '{pin}'\n")

    def check(name):
        capsys.readouterr()
        main(["doctor", "--json", "--config", str(config), "--interface", "local:air"])
        (found,) = [c for c in json.loads(capsys.readouterr().out)["checks"] if c["check"] == name]
        return f"{found['detail']}; {found['cure']}"

    def check_when_ahead(name, seconds):
        with monkeypatch.context() as patch:
            for module in (doctor, holdings, probes):
                patch.setattr(module, "time", SimpleNamespace(time=lambda: time.time() + seconds))
            return check(name)

    with Servers(tmp_path, calm_window()) as servers:
        ca, backend = servers.ca, servers.backend
        configure(backend.url, backend.pin)
        code = ca.run("invite", "rsu", "pole 1", "--latitude=41.1", "--longitude=-104.8")["code"]
        enrol = ["enrol", "online", "--config", str(config), "--ca", ca.url, "--pin", ca.pin, "--code", code]
        assert main(enrol) == 0
        assert check("backend").endswith("accepts this RSU; None")
        assert check("clock").endswith("the backend agrees; None")
        assert "3 minutes ahead of the backend; set it" in check_when_ahead("clock", 200)
        assert "; check the clock" in check_when_ahead("backend", 3600)
        configure(backend.url, ca.pin)
        assert "set 'backend_pin'" in check("backend")
        configure(ca.url, ca.pin)
        assert "names the backend, not the CA" in check("backend")
        configure(backend.url, "")
        assert "must be the 64 hex digits" in check("backend")
        configure(backend.url, backend.pin)
        backend.stop()
        assert "that the backend is running" in check("backend")


def test_the_doctor_and_the_backend_show_an_rsu_that_is_short_of_blanks(fleet):
    def findings():
        done = subprocess.run(rsu.command("doctor", "--json"), capture_output=True, check=False)
        checks = json.loads(done.stdout)["checks"]
        return [f"{c['detail']}; {c['cure']}" for c in checks if "blanks" in c["check"] + c["detail"]]

    def reported():
        return fleet.backend.run("rsus")["rsus"][0]["problems"]

    fleet.ca.run("configure", "--blanks", 0)
    [rsu] = fleet.add_rsus({"rsu": CHICAGO}, records="blanks")
    fleet.start(rsu)
    assert "short of blanks" in wait_for("the RSU's health", reported)["blanks"]
    [finding] = findings()
    assert "short of blanks (0 left)" in finding
    assert finding.endswith("see `tvss-ca configure --blanks`")
    fleet.ca.run("configure", "--blanks", 1000)
    rsu.wait_until("its stock", lambda status: status["blanks"] == 512 and not status["problems"])
    assert findings() == ["512 in stock, so its PCs do not name it; None"]
