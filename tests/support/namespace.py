"""A throw-away user, network and mount namespace, with a bridge for veth links and room for small disks."""

import subprocess
from pathlib import Path


class Namespace:
    """It lasts until its standard input closes, so it cannot outlive the test."""

    def __init__(self, own_network=True):
        """Without a network of its own it has no links, and can reach the test's servers."""
        self._kinds = ["--mount", "--net"] if own_network else ["--mount"]

    def __enter__(self):
        command = ["unshare", "--map-root-user", *self._kinds, "sh", "-c", "echo ready && exec cat"]
        self._holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._holder.stdout.readline() == b"ready\n", "this machine does not allow user namespaces"
        self.prefix = [
            "nsenter",
            f"--target={self._holder.pid}",
            "--user",
            "--preserve-credentials",
            *self._kinds,
        ]
        if "--net" in self._kinds:
            self.run("ip", "link", "add", "air", "up", "type", "bridge")
        return self

    def __exit__(self, *_):
        self._holder.communicate()

    def run(self, *words, stdin=b""):
        command = [*self.prefix, *map(str, words)]
        return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, check=True, timeout=120).stdout

    def add_link(self, name):
        steps = f"link add {name} up type veth peer name {name}-air\nlink set {name}-air up master air\n"
        self.run("ip", "-batch", "-", stdin=steps.encode())

    def start(self, box, link=None):
        """On a veth link of that name, or else on the link that the box has."""
        if link:
            self.add_link(link)
            box.interface = link
        return box.start(self.prefix)

    def move_to_small_disk(self, folder):
        """Returns the folder as it can be reached from outside."""
        self.run("sh", "-c", 'cd "$0" && mount -t tmpfs -o size=1m disk "$0" && cp -a . "$0"', folder)
        return Path(f"/proc/{self._holder.pid}/root{folder}")
