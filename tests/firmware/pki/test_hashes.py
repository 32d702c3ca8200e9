import hashlib
import sys

import pytest

from tvss.pki.hashes import sha256


@pytest.mark.parametrize("with_tls", [False, True])
def test_each_way_to_sha256_gives_hashlibs_answer(monkeypatch, with_tls):
    monkeypatch.setitem(sys.modules, "ssl", None)
    if not with_tls:
        monkeypatch.delitem(sys.modules, "ssl")
    for size in (0, 44, 2047, 2048, 100_000):
        data = bytes(range(251)) * (size // 251) + bytes(size % 251)
        assert sha256(data) == hashlib.sha256(data).digest()
