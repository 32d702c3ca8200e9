import struct

import pytest

from tvss.host import netlink
from tvss.host.survey import BusyMeter


def channel(total, busy, sending, in_use=True):
    """One reply of a survey, with the numbers of linux/nl80211.h."""
    times = {kind: struct.pack("Q", ms) for kind, ms in ((4, total), (5, busy), (8, sending))}
    return netlink.pack({3: netlink.u32(1), 84: netlink.pack({**({3: b""} if in_use else {}), **times})})


def readings(monkeypatch, *surveys):
    answers = iter(surveys)

    class Kernel:
        def __init__(self, family):
            pass

        def request(self, *_):
            if isinstance(answer := next(answers), OSError):
                raise answer
            return answer

        def close(self):
            pass

    monkeypatch.setattr(netlink, "GenericNetlink", Kernel)
    meter = BusyMeter("lo")
    return [meter.read() for _ in surveys]


def test_the_share_is_of_the_channel_in_use_and_leaves_out_our_own_frames(monkeypatch):
    looks_like_the_flag = 0x30004
    other = channel(looks_like_the_flag, 9, 0, in_use=False)
    surveys = [other, channel(1000, 500, 100)], [other, channel(1200, 640, 120)]
    assert readings(monkeypatch, *surveys) == [None, pytest.approx(0.6)]


@pytest.mark.parametrize("upset", [[channel(50, 10, 0)], [], OSError(19, "No such device")])
def test_a_reset_or_missing_counter_gives_no_reading_and_then_recovers(monkeypatch, upset):
    surveys = [channel(1000, 500, 0)], upset, [channel(100, 20, 0)], [channel(200, 45, 0)]
    shares = readings(monkeypatch, *surveys)
    assert (shares[1], shares[3]) == (None, 0.25)


@pytest.mark.parametrize("name", ["lo", "absent0", "local:/a/folder/with/a/long/name"])
def test_a_link_that_is_no_radio_gives_no_reading(name):
    meter = BusyMeter(name)
    assert [meter.read(), meter.read()] == [None, None]
