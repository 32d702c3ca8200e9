"""What a release makes of messages that it does not know, and a fault that the test of changes must catch."""

import subprocess

import pytest

from support.air import START, body_of, seeded_pki
from support.changes import SEND, crossings, drive
from support.neighbours import hear, stream_frame_of
from support.releases import Limit
from tvss.component import Moment
from tvss.pki.report import REPORT_CONTEXT, report_payload
from tvss.wire.frames import Kind, frame
from tvss_lab.harness.issued import vehicles_with_pcs

pytestmark = pytest.mark.compat

OLD_BOX = """
import sys
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey
from tvss.rsu.machine import Rsu

now, (ca_key, certificate, report, *frames) = float(sys.argv[1]), map(bytes.fromhex, sys.argv[2:])
rsu = Rsu(Anchor([ca_key]), RsuCertificate(certificate), SigningKey(bytes(32)))
rsu.listening = True
for wsm in frames:
    rsu.receive(wsm, now)
print(rsu._reports.accept(report, now), *(event.message.payload.decode() for event in rsu.take_events()))
"""


@pytest.mark.compat(only_with=Limit.PLAIN_MESSAGES_ONLY)
def test_it_hears_a_plain_send_and_no_rsu_message_and_takes_a_short_one_as_evidence(pythons):
    pki = seeded_pki()
    (sender, witness), rsu = vehicles_with_pcs(pki, 2), pki.rsu()
    streamed = [stream_frame_of(sender, payload, START) for payload in (b"chained", b"short")]
    report = witness.sign(report_payload(hear(witness, *streamed)[1].raw, ""), START, REPORT_CONTEXT)
    outbox = rsu.outbox
    outbox.add(bytes(300), START)
    [from_rsu] = rsu.outlet.frames
    sender.send(b"plain", START)
    frames = [
        *streamed,
        from_rsu,
        frame(Kind.MESSAGE, body_of(from_rsu)),
        *sender.outbox.poll(Moment(START + 0.1, START + 0.1)),
    ]
    given = (data.hex() for data in (*pki.anchor.raw_keys, rsu.certificate.raw, report, *frames))
    told = subprocess.check_output([*pythons["old"], "-c", OLD_BOX, str(START), *given], text=True)
    assert told.split() == ["True", "plain"]


@pytest.mark.compat(only_with=Limit.PAYLOADS_CROSS_A_CHANGE)
def test_the_search_for_payloads_that_cross_a_change_finds_them_in_it(pythons, tmp_path):
    assert crossings(drive(tmp_path, 6, 36, [SEND], pythons["old"]), SEND)
