"""SHA-256 and BLAKE2b without `hashlib`, whose OpenSSL is 3.5 MiB that a vehicle has no other use for."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from nacl._sodium import ffi, lib

_LONG = 2048  # bytes; while it hashes more, other threads must be able to run


def _pythons_own(name: str, *modules: str) -> Callable[..., Any]:
    """Some builds of Python leave their own out, and have only OpenSSL's."""
    for module in modules:
        with suppress(ImportError):
            return getattr(import_module(module), name)  # type: ignore[no-any-return]
    return getattr(import_module("hashlib"), name)  # type: ignore[no-any-return]


# Both are called as hashlib's are. For a short input they are as fast.
blake2b = _pythons_own("blake2b", "_blake2")
short_sha256 = _pythons_own("sha256", "_sha2", "_sha256")


def sha256(data: bytes) -> bytes:
    hashed: bytes
    if len(data) < _LONG:
        hashed = short_sha256(data).digest()
    elif "ssl" in sys.modules:  # OpenSSL is loaded anyway, and is the fastest
        hashed = import_module("hashlib").sha256(data).digest()
    else:
        out = ffi.new("unsigned char[]", 32)
        lib.crypto_hash_sha256(out, data, len(data))
        hashed = ffi.buffer(out)[:]
    return hashed
