"""Brings a radio up and down. The kernel bends some requests without a word, so each is read back."""

from __future__ import annotations

import errno
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING

from tvss.config.settings import RadioSettings
from tvss.errors import TvssError
from tvss.radio import checks, sysfs
from tvss.radio.model import Finding, Phy, RadioState

if TYPE_CHECKING:
    from tvss.radio.nl80211 import Nl80211

COUNTRY_WAIT = 5.0  # seconds; the kernel gives up on a country after about 3
_CURES = {
    errno.EPERM: "run this as root",
    errno.EACCES: "run this as root",
    errno.EBUSY: "take down the radio's other interfaces, which `iw dev` lists",
    errno.ERFKILL: "switch the radio on with `rfkill unblock wifi`",
    errno.ENODEV: "something removed the radio or its interface, so keep netifd off it and try again",
}


def up(settings: RadioSettings) -> RadioState:
    """Puts the radio on the air as `settings` say, without a break if it is there already.

    If it raises TvssError, then either nothing has changed or the interface is off the air.
    """
    require_sound(settings)
    settings = settings._replace(phy=sysfs.phy_at(settings.phy))
    numbers = sysfs.phy_numbers()
    if settings.phy not in numbers:
        raise TvssError(str(checks.missing_phy(settings.phy, list(numbers))))
    with _connection() as kernel:
        phy = kernel.phy(settings.phy, numbers[settings.phy])
        _require(checks.check_hardware(settings, phy))
        _require(_check_free(kernel, settings))
        existed = sysfs.exists(settings.interface)
        try:
            _set_country(kernel, settings.country)
            phy = kernel.phy(phy.name, phy.number)
            _require(checks.check_regulation(settings, phy, kernel.country()))
            _configure(kernel, settings, phy)
            return _read_back(kernel, settings)
        except BaseException:
            # The kernel would carry on sending on a channel that the new country forbids.
            with suppress(OSError):
                (kernel.leave if existed else kernel.delete)(settings.interface)
            raise


def down(settings: RadioSettings) -> bool:
    """Removes the OCB interface, and says whether there was one. The country stays as it is."""
    current = state(settings)
    if current is not None:
        with _connection() as kernel, _step(f"remove {settings.interface}"):
            kernel.delete(settings.interface)
    return current is not None


def state(settings: RadioSettings) -> RadioState | None:
    """The OCB interface as it is now, or None if there is none. Needs no privileges."""
    name = settings.interface
    _require(checks.check_name(name))
    if not sysfs.exists(name):
        return None
    if sysfs.phy_of(name):
        with _connection() as kernel:
            current = _find(kernel, name)
        if current is not None:
            return current
    raise TvssError(str(checks.name_taken(name)))


def diagnose(settings: RadioSettings) -> list[Finding]:
    """Every check that can be made, causes before effects. Changes nothing and needs no privileges."""
    faults = list(checks.check_settings(settings))
    if faults:
        return faults
    settings = settings._replace(phy=sysfs.phy_at(settings.phy))
    numbers = sysfs.phy_numbers()
    if settings.phy not in numbers:
        return [checks.missing_phy(settings.phy, list(numbers))]
    with _connection() as kernel:
        phy = kernel.phy(settings.phy, numbers[settings.phy])
        in_the_way = _check_free(kernel, settings)
        return [
            *checks.check_hardware(settings, phy),
            *checks.check_regulation(settings, phy, kernel.country()),
            *(in_the_way or checks.check_in_force(settings, _find(kernel, settings.interface))),
        ]


def diagnose_second(first: RadioSettings, second: RadioSettings) -> list[Finding]:
    """As `diagnose`, for the card that carries messages."""
    return _check_apart(first, second) or diagnose(second)


def require_sound(settings: RadioSettings) -> None:
    """Raises TvssError if no card at all could be set up like this."""
    _require(checks.check_settings(settings))


def require_capable(settings: RadioSettings) -> None:
    """Raises TvssError if this machine's cards cannot. One with no card passes, since it may get one."""
    numbers, name = sysfs.phy_numbers(), sysfs.phy_at(settings.phy)
    if not numbers:
        return
    if name not in numbers:
        raise TvssError(str(checks.missing_phy(name, list(numbers))))
    with _connection() as kernel:
        _require(checks.check_hardware(settings, kernel.phy(name, numbers[name])))
        if sysfs.exists(settings.interface) and _find(kernel, settings.interface) is None:
            _require([checks.name_taken(settings.interface)])


def require_apart(first: RadioSettings, second: RadioSettings) -> None:
    """Raises TvssError if setting `second` up would disturb `first`."""
    _require(_check_apart(first, second))


def phy_of(name: str) -> str:
    """The radio that `name` stands for: a phy, or one of its interfaces."""
    numbers = sysfs.phy_numbers()
    phy = name if name in numbers else sysfs.phy_of(name)
    if not phy:
        raise TvssError(str(checks.missing_phy(name, list(numbers))))
    return phy


def _set_country(kernel: Nl80211, country: str) -> None:
    if not country or kernel.country() == country:
        return
    with _step(f"set the country to {country}"):
        kernel.request_country(country)
    deadline = time.monotonic() + COUNTRY_WAIT
    while (current := kernel.country()) != country:
        if time.monotonic() > deadline:
            raise TvssError(
                f"the regulatory domain stayed {current} and did not become {country}; "
                "check the country code, and that wireless-regdb was installed before the last boot"
            )
        time.sleep(0.05)


def _configure(kernel: Nl80211, settings: RadioSettings, phy: Phy) -> None:
    """Joins last, so that no frame leaves at another rate or power."""
    name, rate = settings.interface, checks.nominal_rate(settings)
    before = _find(kernel, name)
    if before is None:
        with _step(f"add {name} to {phy.name}"):
            kernel.add_ocb(phy, name)
    with _step(f"bring {name} up"):
        sysfs.disable_ip(name)
        sysfs.add_flag(name, sysfs.IFF_UP)
    # Any change means joining again: until then the kernel refuses a new rate, and reports the old power.
    joined = before is not None and all(
        getattr(before, field) == getattr(settings, field) for field in checks.UNITS
    )
    if before is not None and before.on_air and not joined:
        with _step(f"leave {before.frequency} MHz"):
            kernel.leave(name)
    with _step(f"set the rate of {name} to {settings.rate:g} Mbit/s"):
        if not joined:
            kernel.set_unicast_rate(name, phy.channels[settings.frequency].band, rate)
        kernel.set_broadcast_rate(name, rate)
        sysfs.note_rate(name, rate)
    with _step(f"set the power of {phy.name} to {settings.txpower} dBm"):
        kernel.set_power(phy, settings.txpower)
    if not joined:
        with _step(f"join {settings.frequency} MHz at a width of {settings.width} MHz"):
            kernel.join(name, settings.frequency, settings.width)


def _read_back(kernel: Nl80211, settings: RadioSettings) -> RadioState:
    current = _find(kernel, settings.interface)
    if current is not None and current.txpower is not None and current.txpower < settings.txpower:
        raise TvssError(
            f"{settings.phy} gives {current.txpower} dBm when asked for {settings.txpower}; "
            f"set txpower to {current.txpower} or less"
        )
    cure = "the driver ignored the request, or another program is changing this radio"
    _require(found._replace(cure=cure) for found in checks.check_in_force(settings, current) if not found.ok)
    assert current is not None
    return current


def _find(kernel: Nl80211, name: str) -> RadioState | None:
    return next((found for found in kernel.interfaces() if found.ocb and found.interface == name), None)


def _check_apart(first: RadioSettings, second: RadioSettings) -> list[Finding]:
    return list(checks.check_apart(*(card._replace(phy=sysfs.phy_at(card.phy)) for card in (first, second))))


def _check_free(kernel: Nl80211, settings: RadioSettings) -> list[Finding]:
    if sysfs.exists(settings.interface) and _find(kernel, settings.interface) is None:
        return [checks.name_taken(settings.interface)]
    return list(checks.check_free(settings, kernel.interfaces()))


def _require(findings: Iterable[Finding]) -> None:
    for finding in findings:
        if not finding.ok:
            raise TvssError(str(finding))


@contextmanager
def _connection() -> Iterator[Nl80211]:
    from tvss.radio.nl80211 import Nl80211  # pyroute2 is slow to load, and a check of settings needs none

    with _step("ask the kernel about the radio"), closing(Nl80211()) as kernel:
        yield kernel


@contextmanager
def _step(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = _CURES.get(error.errno or 0, "`dmesg` may say why")
        raise TvssError(f"cannot {action}: {error.strerror or error}; {cure}") from None
