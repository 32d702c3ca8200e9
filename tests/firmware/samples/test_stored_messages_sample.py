"""A stored message as release 0.3.0's own code wrote it. Never change it."""

from pathlib import Path

import pytest

from tvss.storage.repeat_store import RepeatStore


def test_a_stored_message_opens_with_its_schedule():
    [(id, message)] = RepeatStore(str(Path(__file__).parent / "0.3.0/rsu"), pytest.fail).messages().items()
    assert (id, message) == (message.id, (0x83, b"\0\x1f\3fog", (1.5, 1_800_000_000, 1_800_003_600)))
