"""Python loads this into a daemon that is started with an environment from support.faults."""

import mmap
import os
import struct
import time

if "TEST_CLOCK" in os.environ:
    with open(os.environ["TEST_CLOCK"], "r+b") as file:
        offset, true_time = mmap.mmap(file.fileno(), 8), time.time
    time.time = lambda: true_time() + struct.unpack("d", offset)[0]

if "TEST_CRASH_AT" in os.environ:
    from support.faults import crash_at

    crash_at(int(os.environ["TEST_CRASH_AT"]))

if "TEST_FLUSH_LOG" in os.environ:
    from support.faults import log_flushes

    log_flushes(os.environ["TEST_FLUSH_LOG"])
