"""Sharing a crowd's requests with other cores.

A helper knows neither the TBL nor what has been served. It examines each job as if both were empty, and
the RSU adopts an outcome only if they make no difference to it. If they do, it examines the request again.
Each job comes with a loan of blanks, which goes back to the stock but for those in an adopted outcome.
Jobs travel as `marshal` bytes, since both ends are one program.
"""

from __future__ import annotations

import marshal
from functools import lru_cache

from tvss.errors import Reason
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.redemption import CLAIM_SIZE
from tvss.pki.sealing import SealingKey
from tvss.rsu.pseudogen import Issuer, Outcome, Request, Terms
from tvss.rsu.stock import Shelves, Stock

Ticketed = tuple[bytes, Request]  # with the ticket under which its answer is cached
Job = tuple[list[Ticketed], Shelves]  # what the RSU keeps of one: its requests, and the loan


def pack_job(requests: list[Ticketed], anchor: Anchor, terms: Terms, stock: Stock) -> tuple[Job, bytes]:
    loan = stock.lend(sum(len(request.body) for _, request in requests) // CLAIM_SIZE, terms.first_window)
    keys = {request.sealing_key.secret: request.certificate.raw for _, request in requests}
    bodies = [(request.sealing_key.secret, request.body) for _, request in requests]
    return (requests, loan), marshal.dumps((tuple(anchor.raw_keys), terms[:-1], keys, bodies, loan))


def read_outcomes(result: bytes) -> list[Outcome | None]:
    """One for each request. With None, the RSU must examine it itself."""
    served, refused = marshal.loads(result)
    outcomes = [fields and Outcome(*fields) for fields in served]
    for position, reasons in refused:
        outcomes[position].refusals = list(map(Reason, reasons))
    return outcomes


_anchor_of = lru_cache(1)(Anchor)


@lru_cache(2)
def _opener(secret: bytes, certificate: bytes) -> tuple[SealingKey, RsuCertificate]:
    return SealingKey(secret), RsuCertificate(certificate)


def examine_job(key: SigningKey, random_bytes: RandomBytes, job: bytes) -> bytes:
    """The helper's work."""
    ca_keys, (now, first_window, last_window, least_reach), keys, bodies, loan = marshal.loads(job)
    terms = Terms(now, first_window, last_window, least_reach, lambda window, token_id: False)
    openers = {secret: _opener(secret, raw) for secret, raw in keys.items()}
    requests = [Request(body, *openers[secret]) for secret, body in bodies]
    anchor = _anchor_of(ca_keys)
    outcomes = Issuer(anchor, key, random_bytes, Stock(anchor, loan)).examine(requests, terms)
    served, refused = [], []
    for position, outcome in enumerate(outcomes):
        # It may hang on a claim before it, which the RSU might not adopt. That is rare.
        in_doubt = outcome.served != len(outcome.issued)
        if outcome.refusals:
            in_doubt = bool(outcome.served) or Reason.TOKEN_REUSED in outcome.refusals
            if not in_doubt:
                refused.append((position, [reason.value for reason in outcome.refusals]))
        fields = outcome.reply, outcome.redemptions, outcome.issued, outcome.served, outcome.blanks_used
        served.append(None if in_doubt else fields)
    return marshal.dumps((served, refused))
