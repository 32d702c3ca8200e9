"""The released form of every frame and credential, with the throw-away secrets that made them."""

import json
from pathlib import Path

from tvss.pki.anchor import Anchor
from tvss.pki.sealing import SealingKey
from tvss.wire.frames import Kind, open_frame

_V1 = json.loads(Path(__file__).with_name("vectors_v1.json").read_text())

SECRETS, CREDENTIALS, FRAMES = (
    {name: bytes.fromhex(value) for name, value in _V1[group].items()}
    for group in ("secrets", "credentials", "frames")
)
TIME, TEXT, STATUS_CODES = _V1["time"], _V1["text"], _V1["status_codes"]
BEACON_KEY = SealingKey(SECRETS["beacon"])

_SEALED = json.loads(Path(__file__).with_name("vectors_sealed.json").read_text())

SEALED, FRAMES_WITH_BLANKS = (
    {name: bytes.fromhex(value) for name, value in _SEALED[group].items()}
    for group in ("credentials", "frames_with_blanks")
)


def frame_vectors():
    """The frames in every vectors file, by kind."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("vectors_*.json")):
        for wsm in map(bytes.fromhex, json.loads(path.read_text()).get("frames", {}).values()):
            found.setdefault(Kind(open_frame(wsm)[0]), wsm)
    return found


def anchor():
    return Anchor([CREDENTIALS["ca_key"]])
