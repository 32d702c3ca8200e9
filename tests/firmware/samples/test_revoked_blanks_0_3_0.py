"""The notices of revoked blanks, as release 0.3.0 stores them."""

import shutil
from pathlib import Path

from support.vectors import SEALED, TIME, anchor
from tvss.daemon.blank_notices import StoredBlankNotices
from tvss.host.log import Log
from tvss.pki.certificates import RsuCertificate
from tvss.revocation.void_blanks import VoidBlanks

SAMPLE = Path(__file__).with_name("0.3.0") / "obu" / "revoked-blanks"


def test_the_stored_notice_voids_its_blank_and_leaves_the_disk_with_its_epoch(tmp_path):
    copy, held, blank = Path(shutil.copy(SAMPLE, tmp_path)), VoidBlanks(), RsuCertificate(SEALED["blank"])
    stored = StoredBlankNotices(held, anchor(), str(tmp_path), Log("test"))
    assert held.voids(blank)
    [notice] = held.notices
    held.expire(anchor(), blank.not_after + 2)
    stored.tend()
    assert not copy.exists()
    held.expire(anchor(), TIME)
    held.take(notice, anchor(), TIME)
    stored.finish()
    assert copy.read_bytes() == SAMPLE.read_bytes()
