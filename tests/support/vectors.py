"""The released form of every frame and credential, with the throw-away secrets that made them."""

import json
import os

from tvss.pki.anchor import Anchor
from tvss.pki.sealing import SealingKey

with open(os.path.join(os.path.dirname(__file__), "vectors_v1.json")) as _file:
    _V1 = json.load(_file)

SECRETS, CREDENTIALS, FRAMES = (
    {name: bytes.fromhex(value) for name, value in _V1[group].items()}
    for group in ("secrets", "credentials", "frames")
)
TIME, TEXT, STATUS_CODES = _V1["time"], _V1["text"], _V1["status_codes"]
BEACON_KEY = SealingKey(SECRETS["beacon"])


def anchor():
    return Anchor([CREDENTIALS["ca_key"]])
