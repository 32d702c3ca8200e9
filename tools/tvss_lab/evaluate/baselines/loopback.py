"""TVSS over TLS on ordinary blocking sockets, with no emulator: for measuring its CPU time per PC.

Give `TlsRsu` and `TlsClient` the same `Authorities`, or equal ones in two processes.
"""

from __future__ import annotations

import socket

from tvss_lab.evaluate.baselines import tls, tvss_tls
from tvss_lab.evaluate.baselines.keys import Authorities, Rejected, require

TIMEOUT = 30.0


class TlsRsu:
    """Issues PCs over TLS on a loopback port."""

    def __init__(self, authorities: Authorities) -> None:
        self._authorities = authorities
        self._context = tls.server_context(authorities.tls_root)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.listener.settimeout(TIMEOUT)
        self.port: int = self.listener.getsockname()[1]

    def serve(self, connections: int) -> int:
        """Serves that many connections in turn, and gives the number of PCs issued."""
        issued = 0
        for _ in range(connections):
            plain, _ = self.listener.accept()
            plain.settimeout(TIMEOUT)
            try:
                with self._context.wrap_socket(plain, server_side=True) as secure:
                    secure.sendall(tls.frame(tvss_tls.issue_pc(self._authorities, _receive(secure))))
                issued += 1
            except (OSError, Rejected):
                continue
        return issued

    def close(self) -> None:
        self.listener.close()


class TlsClient:
    """Asks a `TlsRsu` for PCs."""

    def __init__(self, authorities: Authorities, port: int) -> None:
        self._authorities = authorities
        self._context = tls.client_context(authorities.tls_root)
        self._port = port

    def fetch_pc(self) -> bytes:
        """One new vehicle's whole exchange. Gives the PC, verified."""
        vehicle = tvss_tls.Vehicle(self._authorities)
        plain = socket.create_connection(("127.0.0.1", self._port), TIMEOUT)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._context.wrap_socket(plain) as secure:
            secure.sendall(tls.frame(vehicle.request))
            pc = _receive(secure)
        vehicle.accept(pc)
        return pc


def _receive(secure: socket.socket) -> bytes:
    record = secure.recv(4096)  # each message is written as one TLS record
    message = record[tls.LENGTH_BYTES :]
    require(tls.frame(message) == record, "no whole message")
    return message
