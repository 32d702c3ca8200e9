"""The OBU's limits and timings. None is part of the protocol. Times are in seconds."""

REPLAN = 0.2  # how often an unchanged beacon makes the vehicle think again

# PseudoGen. A retry waits the round trip and a random share of the backoff. Other waits are drawn from half
# to one and a half times their figure.
ROUND_TRIP = 0.012
RETRY = 0.02  # the first backoff
MAX_RETRY = 0.6
LOOK_AHEAD_DELAY = 0.01  # the PC for now goes first, and alone
LOOK_AHEAD_DELAY_IN_CROWD = 2.5  # so that everyone's PC for now goes first
TRIES_BEFORE_SLOWING = 100  # at an RSU that beacons and never answers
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
