"""A real `tvss gateway` beside a box, and the datagrams that programs send it."""

import socket
import subprocess

from support.v2x import j2735
from tvss_lab.harness.boxes import wait_for

LOOPBACK = "127.0.0.1"


def bsm(count, id, rest=bytes(34), flags=0):
    """A J2735 BSM in UPER, as far as a gateway reads it."""
    core = f"{flags:03b}{count % 128:07b}{id:032b}101010"
    return j2735(20, int(core, 2).to_bytes(6, "big") + rest)


def read_bsm(payload):
    """Its count, its id and the rest, for one with a one-byte length."""
    core = f"{int.from_bytes(payload[3:9], 'big'):048b}"
    return int(core[3:10], 2), int(core[10:42], 2), payload[9:]


def immediate_forward(payload, psid="0x20", **changes):
    fields = {
        "Version": "0.7",
        "Type": "BSM",
        "PSID": psid,
        "Priority": 7,
        "TxMode": "CONT",
        "TxChannel": 183,
        "TxInterval": 0,
        "DeliveryStart": "",
        "DeliveryStop": "",
        "Signature": False,
        "Encryption": False,
        "Payload": payload.hex().upper(),
        **changes,
    }
    return "".join(f"{key}={value}\n" for key, value in fields.items()).encode()


def udp_socket(host=LOOPBACK):
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind((host, 0))
    sock.settimeout(60)
    return sock


class GatewayProcess:
    """`program` is the socket that sends to it, and to which it forwards."""

    def __init__(self, box, *flags, forward=True, python=None):
        self.program, self.log = udp_socket(), box.config.with_suffix(".gateway.log")
        # A port that the kernel would not give to anyone else in the meantime: the program's, on an address
        # beside the program's.
        self.address = ("127.0.0.2", self.program.getsockname()[1])
        words = ["--listen", "{}:{}".format(*self.address), *flags]
        words += ["--forward", "{}:{}".format(*self.program.getsockname())] * forward
        command = [*(python or box.python), "-m", "tvss", "gateway", *words, "--config", box.config]
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(command, stderr=log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()
        self.program.close()

    def logs(self, text):
        def probe():
            assert self.process.poll() is None, self.log.read_text()
            return text in self.log.read_text()

        wait_for(text, probe)
        return self

    def send(self, datagram):
        self.program.sendto(datagram, self.address)
