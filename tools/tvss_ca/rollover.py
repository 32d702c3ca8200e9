"""Moving the CA to a new key."""

from __future__ import annotations

import os

from tvss.errors import TvssError
from tvss.pki.anchor import CaKey
from tvss_ca import keys
from tvss_ca.ca import Ca, Session
from tvss_ca.revoke import last_token_window
from tvss_ca.service import SERVICE
from tvss_server.database import write_state

MAX_GENERATIONS = 256


def roll_over(ca: Ca, retire_in: int | None, actor: str, reason: str) -> CaKey:
    with ca.writing() as session:
        # The file is the truth: a rollover that was cut short may have got as far as writing it.
        authority = ca.reload_keys()
        if len(authority.seeds) == MAX_GENERATIONS:
            raise TvssError(f"this CA has had all of its {MAX_GENERATIONS} keys")
        retires = _all_run_out(session) if retire_in is None else int(session.now) + retire_in
        authority = authority.rolled_over(min(retires, 0xFFFFFFFF), os.urandom)
        keys.save(ca.home, authority)
        write_state(session.connection, generations=len(authority.seeds))
        session.audit(actor, "rollover", f"key {authority.anchor.newest.generation}", reason)
    return authority.anchor.newest


def _all_run_out(session: Session) -> int:
    """When every token, and every RSU's and backend's certificate, signed so far has expired.

    ECs are left out: nobody but the CA checks one, and it goes by its records.
    """
    validity = max(SERVICE.longest(session.state, f"{role}_validity") for role in ("rsu", "backend"))
    anchor = session.authority.anchor
    return max(anchor.start_of(last_token_window(session) + 1), int(session.now) + validity + 1)
