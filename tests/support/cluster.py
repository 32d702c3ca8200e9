"""The set-up in deploy/, with its three hosts at loopback addresses and their files in one folder."""

import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg

from tvss.benchmark.process import children
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.postgres import as_unprivileged, programs

DEPLOY = Path(__file__).parents[2] / "deploy"
SUPERUSER = {"user": "postgres", "password": "CHANGE-THE-SUPERUSER-PASSWORD"}
PATIENCE = 240  # seconds


def family(pid):
    return [pid, *(member for child in children(pid) for member in family(child))]


class Host:
    def __init__(self, cluster, number):
        self.address, self.folder = cluster.addresses[number - 1], cluster.folder / f"db{number}"
        self._owner, self._processes = cluster.owner, []
        self.folder.mkdir()
        os.chown(self.folder, cluster.folder.stat().st_uid, -1)

        def here(name, is_own):
            lines = (DEPLOY / name).read_text().splitlines()
            text = "\n".join(line.replace("db1", f"db{number}") if is_own(line) else line for line in lines)
            text = re.sub(r"db(\d)\.example\.org", lambda host: cluster.addresses[int(host[1]) - 1], text)
            text = re.sub(
                r"/etc/(patroni|etcd)/", f"{cluster.folder}/", text.replace("192.0.2.1", self.address)
            )
            text = re.sub(r"/var/(lib|run)/postgresql", str(self.folder), text)
            return text.replace("/var/lib/etcd/", f"{self.folder}/etcd-").replace(
                "/usr/lib/postgresql/15/bin", str(programs())
            )

        (self.folder / "patroni.yml").write_text(here("patroni.yml", lambda line: line.endswith("this host")))
        settings = here("etcd.env", lambda line: "INITIAL_CLUSTER" not in line)
        self._etcd = dict(re.findall(r"^(ETCD_\w+)=(.*)$", settings, re.M))

    def start(self):
        plain = {"PATH": "/usr/bin:/bin", "HOME": str(self.folder)}
        for words, env in ((["etcd"], self._etcd), (["patroni", str(self.folder / "patroni.yml")], {})):
            with open(self.folder / f"{words[0]}.log", "ab") as log:
                self._processes.append(
                    subprocess.Popen(words, stdout=log, stderr=log, env=plain | env, **self._owner)
                )

    def signal(self, number):
        """To all that runs on it. Patroni does not stay PostgreSQL's parent."""
        roots = [process.pid for process in self._processes]
        with suppress(OSError, ValueError):
            pid = int((self.folder / "tvss/postmaster.pid").read_text().partition("\n")[0])
            if Path(f"/proc/{pid}/cwd").resolve() == self.folder / "tvss":
                roots.append(pid)
        for pid in [member for root in roots for member in family(root)]:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def kill(self):
        """As a power cut would."""
        self.signal(signal.SIGSTOP)
        self.signal(signal.SIGKILL)
        while self._processes:
            self._processes.pop().wait()

    def ask(self, statement):
        """None if it does not answer."""
        with (
            suppress(psycopg.OperationalError),
            psycopg.connect(host=self.address, connect_timeout=2, autocommit=True, **SUPERUSER) as connection,
        ):
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []


class Cluster(ExitStack):
    def __enter__(self):
        with ExitStack() as stack:
            self.folder = Path(tempfile.mkdtemp(prefix="tvss-cluster-"))
            stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
            self.owner, network = (
                as_unprivileged(self.folder),
                f"127.{1 + secrets.randbelow(200)}.{os.getpid() % 250}",
            )
            self.addresses = [f"{network}.{number}" for number in (1, 2, 3)]
            self._certify()
            self.hosts = [Host(self, number) for number in (1, 2, 3)]
            stack.callback(self._show_logs)
            for host in self.hosts:
                stack.callback(host.kill)
                host.start()
            self.whole()
            self.push(stack.pop_all())
        return self

    def _certify(self):
        """One certificate for all three, since calls over loopback all come from 127.0.0.1."""
        names = ",".join(f"IP:{address}" for address in (*self.addresses, "127.0.0.1"))
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2"
        for words in (
            "-subj /CN=cluster -keyout ca.key -out ca.crt",
            "-subj /O=tvss -keyout host.key -out host.crt -CA ca.crt -CAkey ca.key "
            f" -addext subjectAltName={names} -addext basicConstraints=CA:FALSE",
        ):
            subprocess.run(f"{request} {words}".split(), check=True, capture_output=True, **self.owner)

    def _show_logs(self):
        if sys.exc_info()[0]:
            for log in sorted(self.folder.glob("*/*.log")):
                print(f"--- {log}\n{log.read_text()[-1500:]}")

    def whole(self):
        """The leader, once both other hosts follow it and one of them has each commit."""
        query = "SELECT sync_state FROM pg_stat_replication WHERE state = 'streaming' ORDER BY 1"

        def leader():
            return next((host for host in self.hosts if host.ask(query) == [("async",), ("sync",)]), None)

        return wait_for("a leader with two standbys", leader, PATIENCE, pause=1)

    def new_database(self, name):
        leader = self.whole()
        leader.ask(f"CREATE USER {name} PASSWORD 'secret'")
        leader.ask(f"CREATE DATABASE {name} OWNER {name}")
        options = f"sslmode=verify-full&sslrootcert={self.folder}/ca.crt"
        return f"postgresql://{name}:secret@{','.join(self.addresses)}/{name}?{options}"
