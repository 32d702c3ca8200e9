"""The faults of a backhaul, between a client and a server on loopback: a NAT, an HTTP proxy, a portal."""

import select
import socket
import threading
from contextlib import suppress


class Middlebox:
    """Carries connections to `port`. With `reply`, it first answers a request, as a proxy does.

    With no `port` it then hangs up. `forget` silently kills those that are open, and the next `also`.
    """

    def __init__(self, port=None, reply=None):
        self.port, self.reply = port, reply
        self.requests, self.connections = [], 0
        self._dead_through = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = self._listener.getsockname()
        self.url = "https://{}:{}".format(*self.address)
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def forget(self, also=0):
        self._dead_through = self.connections + also

    def recover(self):
        self._dead_through = 0

    def _accept(self):
        with suppress(OSError):
            while True:
                inside = self._listener.accept()[0]
                self.connections += 1
                threading.Thread(target=self._carry, args=(inside, self.connections), daemon=True).start()

    def _carry(self, inside, number):
        with inside, suppress(OSError):
            if self.reply is not None:
                self.requests.append(inside.recv(65_536))
                inside.sendall(self.reply)
            if self.port is None:
                return
            with socket.create_connection(("127.0.0.1", self.port)) as outside:
                while data := (end := select.select([inside, outside], [], [])[0][0]).recv(65_536):
                    if number > self._dead_through:
                        (outside if end is inside else inside).sendall(data)
                while number <= self._dead_through and inside.recv(65_536):
                    pass
