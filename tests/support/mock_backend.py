"""A backend and a CA in one thread of the test, to wire/backhaul.py, as faulty as the test likes."""

import os
import ssl
import threading
import time
from contextlib import suppress
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import nacl.signing

from tvss.errors import Refused
from tvss.pki import chain
from tvss.pki.redemption import Redemption
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.pki.stock import Delivery, open_order
from tvss.pki.tokengen import open_request, seal_grant, seal_refusal
from tvss.revocation.pcrl import SignedLists, pcrl_digest
from tvss.revocation.tbl import MAX_DELTA_ENTRIES, TblDelta
from tvss.wire import backhaul, cbor

CODE = "one-time-code"


def _der(tag, *parts):
    body = b"".join(parts)
    return bytes([tag, *([0x81] if len(body) > 127 else []), len(body)]) + body


def _tls_context(path):
    """A self-signed Ed25519 certificate, built here since the firmware's tests have only PyNaCl."""
    key, ed25519 = nacl.signing.SigningKey.generate(), _der(0x30, _der(6, b"\x2b\x65\x70"))
    name = _der(0x30, _der(0x31, _der(0x30, _der(6, b"\x55\x04\x03"), _der(12, b"mock"))))
    validity = _der(0x30, _der(23, b"200101000000Z"), _der(23, b"490101000000Z"))
    public = _der(0x30, ed25519, _der(3, b"\0", bytes(key.verify_key)))
    body = _der(0x30, _der(2, b"\1"), ed25519, name, validity, name, public)
    certificate = _der(0x30, body, ed25519, _der(3, b"\0", key.sign(body).signature))
    private = ssl.DER_cert_to_PEM_cert(_der(0x30, _der(2, b"\0"), ed25519, _der(4, _der(4, bytes(key)))))
    path.write_text(ssl.DER_cert_to_PEM_cert(certificate) + private.replace("CERTIFICATE", "PRIVATE KEY"))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context, sha256(certificate).hexdigest()


def certificate_for(pki, role, public, number, start=None, lifetime=365 * 86_400):
    start = pki.authority.anchor.start_of(pki.window) if start is None else start
    if role == "obu":
        return pki.authority.certify_vehicle(public, start, start + lifetime, number)
    return pki.authority.certify_rsu(public, start, start + lifetime, number, pki.enrol_rsu()[0].position, 97)


def credential_for(pki, request, **validity):
    role, public = EnrolmentRequest.read(request)
    pki.chains.append(os.urandom(chain.PAIR_SIZE))
    return Credential(certificate_for(pki, role, public, len(pki.chains) - 1, **validity), pki.anchor)


def grant_for(pki, sealed, refusal=None):
    certificate, window_range, reply_key = open_request(pki.authority.sealing_keys, sealed)
    if refusal:
        return seal_refusal(reply_key, refusal, os.urandom)
    pair = chain.advance(pki.chains[certificate.number], window_range.first_window - pki.window)
    tokens = pki.authority.tokens(certificate.number, pair, window_range.first_window, window_range.windows)
    return seal_grant(reply_key, tokens, os.urandom)


def delivery_for(pki, request, now, most=256):
    order, _, reply_key = open_order(pki.authority.sealing_keys, request)
    keys = pki.authority.opening_keys(order.rsu.number, pki.anchor.epoch(pki.anchor.window(now)))
    return Delivery(keys, pki.blanks(order.rsu, order.epoch, min(order.blanks, most))).seal(
        reply_key, os.urandom
    )


def http(status, body):
    return b"HTTP/1.1 %d X\r\nContent-Length: %d\r\n\r\n%s" % (status, len(body), body)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        with suppress(OSError):
            super().handle()

    def do_POST(self):
        mock, body = self.server.mock, self.rfile.read(int(self.headers["Content-Length"]))
        mock.calls.append(self.path)
        answer = None if mock.fault else mock.answer(self.path, body, self.headers.get("Authorization", ""))
        if fault := mock.fault:
            self.close_connection = True
            for piece in fault(self.path):
                self.wfile.write(piece)
        elif answer:
            self.wfile.write(answer)
        else:
            self.close_connection = True


class MockBackend:
    """`fault`, if set, takes a path and gives the bytes to answer with, in pieces, before hanging up."""

    def __init__(self, pki, folder):
        self.pki, self.clock = pki, time.time
        self.fault = self.pcrl = self.token_refusal = None
        self.calls, self.records, self.tbl = [], [], []
        self.closed = threading.Event()
        context, self.pin = _tls_context(folder / "mock.pem")
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.socket = context.wrap_socket(self._server.socket, True, do_handshake_on_connect=False)
        self._server.mock = self
        self.url = f"https://127.0.0.1:{self._server.server_port}"
        self.config = f"\nconfig rsu\n option backend_url {self.url}\n option backend_pin {self.pin}\n"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.closed.set()
        self._server.shutdown()
        self._server.server_close()

    def go_down(self):
        """It keeps its port, which another test could otherwise be given."""
        self.fault = lambda path: ()

    @property
    def pc_ids(self):
        redemptions = [record[1:] for record in self.records if record.startswith(backhaul.REDEMPTION_RECORD)]
        return {Redemption.parse(raw).claim.pc_id for raw in redemptions}

    def answer(self, path, body, authorization):
        asked, pki = cbor.decode(body, backhaul.MAX_BODY), self.pki
        if path == "/v1/depot":
            return http(200, cbor.encode({"parts": grant_for(pki, asked["request"], self.token_refusal)}))
        if path == "/v1/enrol":
            if authorization != f"Bearer {CODE}":
                return http(401, cbor.encode({"error": "no such code"}))
            return http(200, cbor.encode({"credential": credential_for(pki, asked["request"]).text()}))
        proof = backhaul.Proof.parse(authorization)
        try:
            proof.check(path, body, self.clock())
        except Refused as refusal:
            return http(401, cbor.encode({"error": str(refusal)}))
        answer = {"ca_keys": pki.anchor.raw_keys}
        if path in (backhaul.RECORDS, backhaul.SEALED):
            self.records += asked["records"]
        elif path == backhaul.STOCK:
            answer["reply"] = delivery_for(pki, asked["request"], self.clock())
        elif path == backhaul.TOKENS:
            answer["grants"] = [grant_for(pki, sealed, self.token_refusal) for sealed in asked["requests"]]
        elif path == backhaul.RENEW:
            old = proof.certificate
            answer["certificate"] = certificate_for(pki, "rsu", old.public, old.number, int(self.clock())).raw
        else:
            answer.update(self._lists(asked))
        return http(200, cbor.encode(answer))

    def _lists(self, held):
        def new_pcrl():
            lists = SignedLists(self.pcrl) if isinstance(self.pcrl, bytes) else self.pcrl
            if not lists or pcrl_digest(lists.whole) == held["pcrl"]:
                return {}
            return {"pcrl": lists.whole, **({"parts": lists.parts} if lists.parts else {})}

        def has_news():
            return len(self.tbl) > held["tbl"] or new_pcrl() or len(self.pki.anchor.keys) > held["ca_keys"]

        deadline = time.monotonic() + held["wait"]
        while time.monotonic() < deadline and not (has_news() or self.fault or self.closed.wait(0.03)):
            pass
        entries = self.tbl[held["tbl"] :][:MAX_DELTA_ENTRIES]
        through = held["tbl"] + len(entries)
        delta = TblDelta(held["tbl"], through, int(self.clock()), through < len(self.tbl), b"".join(entries))
        return {"tbl": delta.sign(self.pki.backend_key, self.pki.backend), "pcrl": None, **new_pcrl()}
