"""The OBU's limits and timings. None is part of the protocol. Times are in seconds."""

REPLAN = 0.2  # how often an unchanged beacon makes the vehicle think again

# PseudoGen. `transmit/backoff.py` times the tries.
LOOK_AHEAD_DELAY_WHEN_LIMITED = 0.25  # with few frames to send, the nearest list part goes first
REQUEST_LIFETIME = 4.0  # well inside the age at which an RSU refuses it
PAUSE_AFTER_REFUSAL = 60.0
PAUSE_AFTER_PASSING_REFUSAL = 0.5

# TokenGen over the air
TOP_UP_AT = 96  # missing tokens: a day's
TOP_UP_DELAY = 0.03
TOP_UP_RETRY = 0.25
TOP_UP_GAP = 0.04  # silence after a slice, which means that the grant is over
TOP_UP_LIFETIME = 3.0
TOP_UP_LAPSES_AFTER = 120
OPEN_TOP_UPS = 4
WINDOWS_AFTER_CA_REFUSAL = 2

# Reports
QUEUED_REPORTS = 16
REPORT_RETRY = 0.1
REPORT_REFUSALS = 8  # by different RSUs; then it is given up

KEY_QUERIES_PER_SECOND = 10.0

TICK = 5.0  # the idle wake-up
