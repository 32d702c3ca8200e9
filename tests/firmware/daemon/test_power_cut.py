import time

from support.faults import FlushLog
from tvss_lab.harness.boxes import wait_for


def test_a_running_rsu_keeps_flushing_its_spool_without_sync_spool(real):
    flushes, spool, tap = FlushLog(real.folder / "flushes"), real.folder / "rsu" / "spool", real.tap()
    real.rsu().start(env=flushes.env)
    for obu in (real.pki.obu(), real.pki.obu()):
        tap.drive(obu, until=lambda obu=obu: obu.pseudonym(time.time()))
        [segment] = spool.iterdir()
        wait_for("a flush of the spool", lambda segment=segment: all(map(flushes.covers, (segment, spool))))
