"""The RENEW call, and the CA's newer keys, which any answer may bring."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from tvss.backhaul.caller import Call
from tvss.component import Moment
from tvss.errors import Refused, TvssError
from tvss.host.log import Log
from tvss.host.loop import OnLoop
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.rsu.standing import Standing
from tvss.wire import backhaul
from tvss.wire.cbor import CborError, field, list_field

RENEWAL_RETRY = 60.0  # seconds


class Renewal:
    """Keeps an RSU's certificate and its CA keys current."""

    def __init__(
        self, standing: Standing, call: Call, on_loop: OnLoop, log: Log, clock: Callable[[], Moment]
    ) -> None:
        self.anchor = Anchor(standing.anchor.raw_keys)  # this thread's own
        # While the backend turns us away, an unknown rollover may be the cause, and only this call is open.
        self.turned_away = False
        self._standing = standing
        self._call = call
        self._on_loop = on_loop
        self._log = log
        self._clock = clock
        self._tried_at = -inf

    def learn_keys(self, answer: dict[str, Any]) -> None:
        for raw in list_field(answer, "ca_keys", bytes):
            if self.anchor.learn(raw):
                self._on_loop(partial(self._standing.learn_ca_key, raw))
                self._tried_at = -inf

    def renew_if_due(self) -> None:
        certificate, now = self._standing.certificate, self._clock()
        lifetime = certificate.not_after - certificate.not_before
        is_old = certificate.not_after - now.unix < lifetime / 3
        if not (is_old or certificate.generation < self.anchor.newest.generation or self.turned_away):
            self._log.problem("renewal", None)
        elif now.up - self._tried_at >= min(RENEWAL_RETRY, lifetime / 20):
            self._tried_at = now.up
            self._renew()

    def _renew(self) -> None:
        try:
            answer = self._call(backhaul.RENEW, {})
            self.learn_keys(answer)
            renewed = RsuCertificate(field(answer, "certificate", bytes))
            self._on_loop(partial(self._standing.renew, renewed, self._clock().unix))
            self._log.problem("renewal", None)
        except (TvssError, Refused, CborError) as error:
            self._log.problem("renewal", f"the certificate could not be renewed: {error}")
