"""What a release makes of a message in two frames, and of a report that an RSU has made itself."""

import subprocess

import pytest

from support.air import START, seeded_pki
from support.neighbours import PSID
from support.releases import Limit
from tvss.pki.report import report_payload, sign_rsu_report
from tvss.transmit.priority import is_message
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD
from tvss_lab.harness.issued import vehicles_with_pcs

pytestmark = pytest.mark.compat

OLD_BOX = """
import sys
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.pki.report import REPORT_CONTEXT, Report
from tvss.rsu.machine import Rsu

now, (ca_key, certificate, report, *frames) = float(sys.argv[1]), map(bytes.fromhex, sys.argv[2:])
rsu = Rsu(Anchor([ca_key]), RsuCertificate(certificate), SigningKey(bytes(32)))
getattr(rsu, "inbox", rsu).listening = True
for wsm in frames:
    rsu.receive(wsm, now)
    rsu.frames_to_send(now), rsu.frames_to_send(now)
print(Report.read(rsu.verifier.authenticate(report, REPORT_CONTEXT), rsu.verifier).note)
print(*(event.message.payload.decode() for event in rsu.take_events() if hasattr(event, "message")))
"""


def test_it_misses_a_large_message_alone_and_reads_an_rsus_report(release, pythons):
    pki, frames = seeded_pki(), []
    [sender], rsu = vehicles_with_pcs(pki, 1), pki.rsu()
    large = bytes(MAX_BROADCAST_PAYLOAD)
    for payload, psid in ((large, PSID), (b"typed", PSID), (large, None), (b"plain", None)):
        sender.outbox.add(payload, START, psid, beat=START)
        frames += filter(is_message, sender.frames_to_send(START))
    payload = report_payload(sender.sign(b"a lie", START), "noted")
    report = sign_rsu_report(rsu.key, rsu.certificate, pki.anchor.window(START), payload, START)
    given = (data.hex() for data in (*pki.anchor.raw_keys, rsu.certificate.raw, report, *frames))
    told = subprocess.check_output([*pythons["old"], "-c", OLD_BOX, str(START), *given], text=True)
    typed = [] if Limit.PLAIN_MESSAGES_ONLY in release.limits else ["typed"]
    assert (len(frames), told.split()) == (6, ["noted", *typed, "plain"])
