"""TLS 1.3 as lean as Python's `ssl` makes it: X25519, one Ed25519 certificate, no tickets.

A resumed session would link two of a vehicle's pseudonyms, so every handshake is a full one.
"""

from __future__ import annotations

import datetime
import ssl
import tempfile

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

LENGTH_BYTES = 2


def frame(message: bytes) -> bytes:
    return len(message).to_bytes(LENGTH_BYTES, "big") + message


def client_context(root_seed: bytes) -> ssl.SSLContext:
    context = _context(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False  # any server that the root certified will do
    root = Ed25519PrivateKey.from_private_bytes(root_seed)
    context.load_verify_locations(cadata=_certificate("root", root, root).decode())
    return context


def server_context(root_seed: bytes) -> ssl.SSLContext:
    context = _context(ssl.PROTOCOL_TLS_SERVER)
    context.num_tickets = 0
    key = Ed25519PrivateKey.generate()
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    with tempfile.NamedTemporaryFile() as file:  # `ssl` loads keys only from files
        file.write(pem + _certificate("server", key, Ed25519PrivateKey.from_private_bytes(root_seed)))
        file.flush()
        context.load_cert_chain(file.name)
    return context


def _context(protocol: int) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.set_ecdh_curve("X25519")
    context.options &= ~ssl.OP_ENABLE_MIDDLEBOX_COMPAT
    context.verify_flags = ssl.VERIFY_DEFAULT
    return context


def _certificate(name: str, key: Ed25519PrivateKey, root: Ed25519PrivateKey) -> bytes:
    now = datetime.datetime.now(datetime.timezone.utc)
    builder = x509.CertificateBuilder(
        issuer_name=x509.Name.from_rfc4514_string("CN=root"),
        subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
        public_key=key.public_key(),
        serial_number=1,
        not_valid_before=now - datetime.timedelta(days=1),
        not_valid_after=now + datetime.timedelta(days=1),
    )
    if key is root:
        builder = builder.add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
    return builder.sign(root, None).public_bytes(serialization.Encoding.PEM)
