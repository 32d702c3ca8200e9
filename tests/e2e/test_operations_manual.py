"""The steps of docs/operations.md, taken from the page and run as they are written."""

import json
import os
import pwd
import re
import shlex
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import pytest

from support.servers import Rsu
from tvss.cli.main import main as tvss
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.commands import run_here
from tvss_lab.harness.servers import Servers

ROOT = Path(__file__).parents[2]


def blocks(heading, language="sh"):
    section = (ROOT / "docs/operations.md").read_text().split(f"# {heading}\n")[1].split("\n## ")[0]
    return re.findall(f"```{language}\n(.*?)```", section, re.DOTALL)


def test_enrolling_by_carried_text_and_from_a_spreadsheet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TVSS_CA_DIR", "ca")
    Path("poles.csv").write_text(blocks("Enrolling", "csv")[0])
    run_here("tvss-ca", ["init"])
    said = {}
    for line in "".join(blocks("Enrolling")).splitlines():
        command, _, file = line.partition("#")[0].strip().partition(" > ")
        program, *words = shlex.split(command)
        if program == "tvss":
            assert tvss([*words, "--config", "box/van.conf"]) == 0, capsys.readouterr().err
            said[command] = capsys.readouterr().out
        else:
            said[command] = run_here(program, words)
        if file:
            Path(file).write_text(f"Hello,\n\n> {said[command]}Best\nAnn\n")
    assert list(Path("box/van.state/tokens").iterdir())
    assert "van 1" in said["tvss-ca list vehicles --search van"]
    assert "van 2" in said["tvss-ca list codes"]
    codes = json.loads(run_here("tvss-ca", ["list", "codes", "--json"]))["codes"]
    assert [(code["name"], round(code["longitude"], 4)) for code in codes] == [
        ("Elm Street", -87.6298),
        ("Route 9 summit", -87.6877),
    ]


@contextmanager
def account(uid):
    """For this process's file access, since another account may be unable to read our Python."""
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)


@pytest.mark.skipif(os.geteuid() != 0, reason="the manual's steps are root's")
@pytest.mark.parametrize("is_copied_by_root", [False, True])
def test_a_backup_is_restored_for_the_services_account(tmp_path, monkeypatch, is_copied_by_root):
    """In a folder that stands for /, with `nobody` for the account, and no systemd."""
    run_here("tvss-ca", ["init", "--dir", tmp_path])  # loads every module while we are root
    create = [line for line in blocks("Deployment")[0].splitlines() if line.startswith(("install", "sudo"))]
    [restore] = blocks("Backup and restore")
    if is_copied_by_root:
        restore = restore.replace("sudo -u tvss-ca ", "chown -R root /backups\n")
    with TemporaryDirectory(dir="/tmp") as root:
        os.chmod(root, 0o755)
        monkeypatch.setenv("TVSS_CA_DIR", f"{root}/var/lib/tvss-ca")
        for line in filter(None, [*create, *restore.splitlines(), "sudo /opt/tvss/bin/tvss-ca status"]):
            line = re.sub("(?<= )(?=/var/|/backups)", root, line)
            prefix, is_ours, words = line.partition("/opt/tvss/bin/tvss-ca")
            if is_ours:
                with account(pwd.getpwnam("nobody").pw_uid if prefix else 0):
                    run_here("tvss-ca", shlex.split(words, comments=True))
            else:
                line = line.replace("systemctl", "true").replace("-o tvss-ca -g tvss-ca", "-o nobody")
                subprocess.run(line, shell=True, check=True)
        old, new = (Path(root, "var/lib", name, "keys.json") for name in ("tvss-ca.old", "tvss-ca"))
        assert old.read_bytes() == new.read_bytes()


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs the package prometheus")
def test_prometheus_raises_the_alert_when_revocations_stop(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def query(expression):
        with (
            suppress(OSError),
            build_opener(ProxyHandler({})).open(
                f"http://{address}/api/v1/query", f"query={expression}".encode()
            ) as answer,
        ):
            return json.load(answer)["data"]["result"]
        return []

    with Servers(tmp_path) as servers:
        (tmp_path / "tvss-backend").symlink_to(servers.backend.directory)
        Rsu(servers, name="Elm Street").report_health(problems={"radio": "it has gone"})
        config = blocks("Monitoring", "yaml")[0].replace("backend.example.org:8441", servers.backend.url[8:])
        (tmp_path / "prometheus.yml").write_text(
            "global: {scrape_interval: 2s, evaluation_interval: 200ms}\n" + config
        )
        rules = (ROOT / "deploy/alerts.yml").read_text()
        sooner = rules.replace('"ca"} > 60', '"ca"} > 3', 1)
        (tmp_path / "alerts.yml").write_text(sooner)
        command = ["prometheus", "--config.file=prometheus.yml", f"--web.listen-address={address}"]
        command.append("--storage.tsdb.path=data")  # Debian's default is the system's own
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
            try:
                as_in_0_1_0 = 'tvss_backend_job_success_timestamp_seconds{exported_job="ca"} > 0'
                firing = 'ALERTS{alertname="TvssRevocationsStopped",alertstate="firing"}'
                wait_for(
                    "a scrape with no alert", lambda: query(as_in_0_1_0) and not query(firing), pause=0.1
                )
                unhealthy = 'ALERTS{alertname="TvssRsuUnhealthy",name="Elm Street",problem="radio"}'
                wait_for("the pole's alert", lambda: query(unhealthy), pause=0.1)
                servers.ca.kill()
                wait_for("the alert", lambda: query(firing), pause=0.1)
                for metric in set(re.findall(r"tvss_backend_\w+", rules)):
                    assert query(metric), metric
                [trouble] = wait_for(
                    "the trouble", lambda: servers.backend.run("status")["troubles"], pause=1
                )
                assert (trouble["subject"], servers.ca.url in trouble["text"]) == ("ca", True)
                servers.backend.kill()
                wait_for("the other alert", lambda: query('ALERTS{alertname="TvssServerDown"}'), pause=0.1)
            finally:
                prometheus.kill()
