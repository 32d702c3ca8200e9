import subprocess
import sys

PARENT = """
import os, signal, sys
from tvss.host.workers import ForkedWorker
from tvss.host.loop import Loop

loop, seen = Loop(), []
worker = ForkedWorker(lambda data: b"%d" % (60 // int(data)), loop, seen.append, lambda: seen.append("ended"))

def until(count):
    while len(seen) < count:
        loop.wait(60)
"""


def run(steps):
    """In a process of its own, since a fork would copy the test runner. It returns once the pipes close."""
    return subprocess.run([sys.executable, "-c", PARENT + steps], capture_output=True, text=True, timeout=120)


def test_replies_come_in_order_and_the_worker_keeps_no_file_of_its_parents():
    done = run(
        "[worker.submit(b'%d' % n) for n in (1, 2, 3)]; until(3)\n"
        "print(seen, len(os.listdir(f'/proc/{worker.pid}/fd')))"
    )
    assert done.stdout == "[b'60', b'30', b'20'] 4\n"


def test_a_worker_that_fails_says_why_and_is_reported_once():
    done = run("worker.submit(b'0'); until(1); loop.wait(0); worker.close(); print(seen)")
    assert done.stdout == "['ended']\n"
    assert "ZeroDivisionError" in done.stderr


def test_a_request_to_a_killed_worker_is_no_error():
    done = run(
        "os.kill(worker.pid, 9); os.waitid(os.P_PID, worker.pid, os.WEXITED | os.WNOWAIT)\n"
        "worker.submit(b'1'); until(1); print(seen)"
    )
    assert (done.stdout, done.stderr) == ("['ended']\n", "")


def test_a_worker_does_not_outlive_a_parent_that_is_killed():
    assert run("os.kill(os.getpid(), signal.SIGKILL)").returncode == -9
