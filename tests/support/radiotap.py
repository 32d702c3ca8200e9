"""Reads captures of the VM's simulated air with tshark."""

import subprocess

SEQUENCE_NUMBERS = 4096
NEAR = 16


def read_air(pcap, *fields, where="llc.type == 0x88dc"):
    """One tuple of tshark `fields` for each frame that matches `where`."""
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-n", "-r", str(pcap), "-Y", where, "-T", "fields", *columns]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [tuple(line.split("\t")) for line in output.splitlines()]


def sequence_runs_on(pcap, sender=None):
    """Whether one sender's 802.11 sequence numbers follow from each other, as a counter's do.

    `sender` is its source address; leave it out if only one radio sent. A random number falls just
    after its forerunner once in 256 times, and most must do so to raise the alarm.
    """
    where = "llc.type == 0x88dc" + (f" && wlan.ta == {sender}" if sender else "")
    numbers = [int(number) for (number,) in read_air(pcap, "wlan.seq", where=where)]
    assert len(numbers) >= 20, f"{len(numbers)} frames are too few to tell"
    steps = [(after - before) % SEQUENCE_NUMBERS for before, after in zip(numbers, numbers[1:])]
    return sum(step < NEAR for step in steps) > len(steps) / 2
