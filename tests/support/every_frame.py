"""One frame of every kind, as the real state machines send it."""

from types import SimpleNamespace

from support.air import Air, seeded_pki
from tvss.wire.frames import Kind, TokenPart, frame


def every_frame():
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu()
    air = Air(rsu, obu)
    rsu.online = True
    rsu.install_pcrl(pki.pcrl(300), air.now)
    air.run(1)
    obu.send(b"hard braking", air.now)
    obu.report(obu.sign(b"evidence", air.now), "a note")
    air.run(1)
    # These need a CA, or a rollover, to come by themselves.
    frames = {
        Kind.TOKEN_PART: TokenPart(b"tag-tag-", b"sealed").encode(),
        Kind.CA_KEY_QUERY: frame(Kind.CA_KEY_QUERY, b"\1"),
        Kind.CA_KEY: frame(Kind.CA_KEY, pki.anchor.newest.raw),
    }
    return SimpleNamespace(
        rsu=rsu, obu=obu, frames={kind: frames.get(kind) or air.frames(kind)[0] for kind in Kind}
    )
