"""One frame of every kind: as the real state machines send it on a short drive, or else its test vector."""

from types import SimpleNamespace

from support.air import Air, seeded_pki
from support.vectors import frame_vectors
from tvss.revocation.pcrl import SignedLists
from tvss.wire.frames import Kind


def every_frame():
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu()
    air = Air(rsu, obu)
    rsu.online = True
    rsu.lists.install(SignedLists(pki.pcrl(300)), air.now)
    air.run(1)
    obu.send(b"hard braking", air.now)
    obu.report(obu.sign(b"evidence", air.now), "a note")
    air.run(1)
    frames = {**frame_vectors(), **{kind: sent[0] for kind in Kind if (sent := air.frames(kind))}}
    return SimpleNamespace(rsu=rsu, obu=obu, frames=dict(sorted(frames.items())))
