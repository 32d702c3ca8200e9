"""Every UCI option: its section, type, default and limits. docs/options.md explains each."""

from __future__ import annotations

from typing import NamedTuple

DEFAULT_PATH = "/etc/config/tvss"
NO_RADIO = "none"  # as an interface, for an RSU that serves over IP alone


class MainSettings(NamedTuple):
    """What both roles need."""

    enabled: bool = False
    role: str = ""
    state_dir: str = "/etc/tvss"
    control_socket: str = "/var/run/tvss/control.sock"
    max_message_age: int = 10  # seconds


class RadioSettings(NamedTuple):
    """One card and its channel."""

    phy: str = "phy0"
    interface: str = "ocb0"
    country: str = ""
    frequency: int = 5890  # MHz
    width: int = 10  # MHz
    rate: float = 6.0  # Mbit/s on the air
    txpower: int = 15  # dBm
    congestion: str = "off"  # as before the option existed; the config that is installed says "auto"


class PositionSettings(NamedTuple):
    """Where an OBU learns its position."""

    source: str = "gpsd"
    gpsd_host: str = "127.0.0.1"
    gpsd_port: int = 2947
    latitude: float | None = None
    longitude: float | None = None


class RsuSettings(NamedTuple):
    """The roadside unit."""

    backend_url: str = ""
    backend_pin: str = ""  # SHA-256 of its TLS certificate, in hex; several may be given, apart by spaces
    beacon_interval: int = 25  # ms
    max_look_ahead: int = 8  # windows
    list_airtime: int = 90  # per cent of the channel
    stale_after: int = 6 * 3600  # seconds
    spool_limit: int = 256  # MiB
    sync_spool: bool = False  # wait for the disk itself before each answer
    workers: int = 0  # processes that check requests; 0: two, or one on a single core
    backend_proxy: str = ""  # empty: the environment's https_proxy
    records: str = "clear"  # as before the option existed; the config that is installed says "blanks"
    serve: str = ""  # ADDRESS:PORT, on which it also serves vehicles over IP


class ObuSettings(NamedTuple):
    """The on-board unit."""

    look_ahead: int = 2  # windows
    token_stock: int = 2880  # windows
    send_jitter: int = 100  # ms; the most that a pseudonym delays its broadcasts, to hide their rhythm
    contact_log: str = ""
    drive_test: bool = False
    drive_test_rsus: str = ""  # NUMBER@LATITUDE,LONGITUDE, apart by spaces
    drive_test_radius: int = 300  # metres
    online_rsus: str = ""  # HOST:PORT, apart by spaces
    online_proxy: str = ""  # empty: the environment's https_proxy


class GatewaySettings(NamedTuple):
    """The UDP gateway."""

    enabled: bool = False
    listen: str = "127.0.0.1:1516"
    forward: str = ""
    forward_rsu: str = ""
    peers: str = ""  # addresses or networks, apart by spaces
    raw: bool = False
    psid: str = "0x20"
    rewrite_ids: bool = True
    notify: str = ""
    listen_reports: str = ""
    rsu_only: str = ""  # PSIDs, apart by spaces. As before the option existed; the installed config has some


class Settings(NamedTuple):
    """A config file. Each field after `path` is the section of that type."""

    path: str
    main: MainSettings = MainSettings()
    radio: RadioSettings = RadioSettings()
    position: PositionSettings = PositionSettings()
    rsu: RsuSettings = RsuSettings()
    obu: ObuSettings = ObuSettings()
    message_radio: RadioSettings = RadioSettings(phy="", interface="", frequency=5900, congestion="auto")
    gateway: GatewaySettings = GatewaySettings()

    @property
    def second_radio(self) -> RadioSettings | None:
        """The card that carries messages, if there is one, with what it leaves to be understood."""
        radio = self.message_radio
        if not radio.phy and not radio.interface:
            return None
        return radio._replace(
            interface=radio.interface or "ocb1", country=radio.country or self.radio.country
        )


CHOICES: dict[str, tuple[object, ...]] = {
    "role": ("", "rsu", "obu"),
    "source": ("gpsd", "fixed"),
    "records": ("clear", "sealed", "blanks"),
    "width": (5, 10, 20),
    "congestion": ("auto", "etsi", "off"),
}
RANGES: dict[str, tuple[float, float]] = {
    "frequency": (2400, 7125),
    "rate": (1.5, 54),
    "txpower": (0, 33),
    "gpsd_port": (1, 65535),
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "beacon_interval": (10, 1000),
    "max_look_ahead": (0, 96),
    "list_airtime": (5, 90),
    "stale_after": (1, 30 * 86400),
    "spool_limit": (1, 65536),
    "workers": (0, 16),
    "look_ahead": (0, 96),
    "send_jitter": (0, 1000),
    "max_message_age": (1, 900),
    "token_stock": (4, 35040),
    "drive_test_radius": (20, 2000),
}


# Where ETSI's congestion limits are the law. docs/law.md has the sources.
ITS_BAND = (5855, 5925)  # MHz
_EU = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK"
ETSI_COUNTRIES = frozenset(f"{_EU} IS LI NO CH GB".split())  # with the EEA, and two that use its standards


def needs_etsi_limits(radio: RadioSettings) -> bool:
    low, high = radio.frequency - radio.width / 2, radio.frequency + radio.width / 2
    return radio.country in ETSI_COUNTRIES and high > ITS_BAND[0] and low < ITS_BAND[1]


def obeys_etsi_limits(radio: RadioSettings) -> bool:
    return radio.congestion == "etsi" or (radio.congestion == "auto" and needs_etsi_limits(radio))
