"""Puts two radios on the air for a while, and then leaves them as they were."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

from tvss import radio
from tvss.config.settings import RadioSettings
from tvss.errors import TvssError
from tvss.radio.control import COUNTRY_WAIT
from tvss.radio.nl80211 import Nl80211
from tvss.storage.files import explain

INTERFACES = ("ocb-test0", "ocb-test1")  # the image's firewall covers ocb*


@contextmanager
def borrowed(names: Sequence[str], settings: RadioSettings) -> Iterator[list[radio.RadioState]]:
    """`names` are phys or their interfaces. A radio that is in use is refused, never taken over."""
    phys = [radio.phy_of(name) for name in names]
    if phys[0] == phys[1]:
        raise TvssError(f"{' and '.join(names)} are one radio, which cannot hear itself: name two")
    with ExitStack() as undo:
        if settings.country:
            undo.enter_context(_keeping_the_country())
        states = []
        for phy, interface in zip(phys, INTERFACES):
            own = settings._replace(phy=phy, interface=interface)
            states.append(radio.up(own))
            undo.callback(radio.down, own)
        yield states


@contextmanager
def _keeping_the_country() -> Iterator[None]:
    with closing(Nl80211()) as kernel:
        before = kernel.country()
        try:
            yield
        finally:
            if kernel.country() != before:
                _restore(kernel, before)


def _restore(kernel: Nl80211, country: str) -> None:
    fault, deadline = "the kernel ignored the request", time.monotonic() + COUNTRY_WAIT
    try:
        kernel.request_country(country)
        while time.monotonic() < deadline:
            if kernel.country() == country:
                return
            time.sleep(0.05)
    except OSError as error:
        fault = explain(error)
    raise TvssError(f"cannot put the regulatory domain back to {country}: {fault}; use `iw reg set`")
