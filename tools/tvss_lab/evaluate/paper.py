"""What the TVSS paper's authors measured in the field, or calculated. Only its text and tables are used."""

from __future__ import annotations

SPEEDS = (85, 75, 65, 55, 35, 25)
BASELINES = ("tvss_tls", "secmace", "scms")

LATENCY_RATIO = {"secmace": 28.5, "scms": 38.5}  # to TVSS over TLS
PC_SUCCESS = {
    "tvss_tls": {85: 0.93, 55: 0.99, 25: 0.99},
    "secmace": {85: 0.26, 55: 0.46, 25: 0.95},
    "scms": {85: 0.0, 55: 0.13, 25: 0.71},
}

ENTRY_BYTES = 40
LIST_MEGABYTES = {  # regular (1.29%) and mass (5%) revocation
    "US": (176.4, 683.6),
    "California": (19.9, 77.3),
    "Texas": (14.7, 56.9),
    "Florida": (11.4, 44.1),
    "New York": (7.3, 28.2),
    "weekly delta": (3.4, 13.1),
    "daily delta": (0.49, 1.87),
    "local": (0.04, 0.16),
}
LOCAL_ENTRIES = {"regular": 1024, "mass": 4096, "mass_look_ahead": 12288}
LIST_BYTES = {
    "regular": 1024 * ENTRY_BYTES,
    "mass": 4096 * ENTRY_BYTES,
    "mass_look_ahead": 12288 * ENTRY_BYTES,
    "daily_regular": 48 * 10240,  # 0.49 MB
    "daily_mass": 1_870_000,
}
LIST_SUCCESS = {
    "regular": {85: 0.78, 55: 0.92, 35: 1.0, 25: 1.0},
    "mass": {85: 0.53, 55: 0.81, 35: 1.0, 25: 1.0},
    "daily_regular": {85: 0.12, 55: 0.42, 35: 1.0, 25: 1.0},
    "daily_mass": {85: 0.0, 55: 0.0, 35: 0.32, 25: 0.32},
}

RSU_SECONDS_PER_PC = {"tvss_tls": 1.08e-3, "secmace": 6.95e-3}
CROWD = 500

RSU_SPACING_MILES = 20
MINUTES_UNDER_ONE_PSEUDONYM = {"tvss_tls": 18, "secmace": 48, "scms": 372}  # at 65 mph
