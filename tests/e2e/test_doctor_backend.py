"""`tvss doctor` against a real CA and backend."""

import json
import time

from support.daemons import calm_window
from tvss.cli.main import main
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

    with Servers(tmp_path, calm_window()) as servers:
        ca, backend = servers.ca, servers.backend
        configure(backend.url, backend.pin)
        code = ca.run("invite", "rsu", "pole 1", "--latitude=41.1", "--longitude=-104.8")["code"]
        enrol = ["enrol", "online", "--config", str(config), "--ca", ca.url, "--pin", ca.pin, "--code", code]
        assert main(enrol) == 0
        assert check("backend").endswith("accepts this RSU; None")
        assert check("clock").endswith("the backend agrees; None")
        clock = time.time
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: clock() + 200)
            assert "3 minutes ahead of the backend; set it" in check("clock")
            patch.setattr(time, "time", lambda: clock() + 3600)
            assert "; check the clock" in check("backend")
        configure(backend.url, ca.pin)
        assert "set 'backend_pin'" in check("backend")
        configure(ca.url, ca.pin)
        assert "names the backend, not the CA" in check("backend")
        configure(backend.url, "")
        assert "must be the 64 hex digits" in check("backend")
        configure(backend.url, backend.pin)
        backend.stop()
        assert "that the backend is running" in check("backend")
