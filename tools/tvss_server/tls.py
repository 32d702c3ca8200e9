"""The self-signed certificate that `init` makes and that peers pin."""

from __future__ import annotations

import ipaddress
import ssl
from collections.abc import Sequence
from datetime import datetime, timezone
from hashlib import sha256

from tvss.errors import TvssError
from tvss_server.home import TLS_CERTIFICATE, TLS_KEY, Home, write_private


def pin_of(home: Home) -> str:
    try:
        return sha256(ssl.PEM_cert_to_DER_cert(home.read(TLS_CERTIFICATE).decode())).hexdigest()
    except ValueError:
        raise home.damaged(TLS_CERTIFICATE) from None


def make_certificate(home: Home, hosts: Sequence[str]) -> None:
    """It never expires, since the pin is the trust. The names serve only tools such as curl."""
    from cryptography import x509  # slow to load, and only `init` needs it
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    def alternative_name(host: str) -> x509.GeneralName:
        try:
            return x509.IPAddress(ipaddress.ip_address(host))
        except ValueError:
            if not host.isascii():
                raise TvssError(f"give the host name {host!r} in its ASCII (xn--) form") from None
            return x509.DNSName(host)

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, home.service.program)])
    names = [alternative_name(host) for host in dict.fromkeys([*hosts, "localhost", "127.0.0.1", "::1"])]
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(datetime(2000, 1, 1, tzinfo=timezone.utc))
        .not_valid_after(datetime(9999, 12, 31, 23, 59, 59, tzinfo=timezone.utc))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_private(home.path / TLS_KEY, private)
    write_private(home.path / TLS_CERTIFICATE, certificate.public_bytes(pem))
