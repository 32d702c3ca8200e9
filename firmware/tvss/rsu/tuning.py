"""The RSU's limits and timings. None is part of the protocol. Times are in seconds."""

# The beacon's X25519 key. The one before it still opens requests, so each lives for two of these.
SEALING_KEY_LIFETIME = 60.0

# PseudoGen
MAX_REQUEST_AGE = 10.0  # either way, by the time that the holder signed
REQUEST_QUEUE = 512  # a full interstate
REQUESTS_PER_TURN = 12  # the more, the less each costs; the fewer, the sooner a beacon
TURNS_PER_QUEUE = 16  # a short queue goes in short turns, so that its answers and lists do not wait
REQUESTS_PER_JOB = 12  # to a helper
ANSWER_CACHE = 4096  # five seconds of a channel full of requests
SERVED_TOKENS = 250_000  # past this, second keys are left for the backend to catch
REFUSALS_PER_SECOND = 100.0  # so that a flood of forgeries is not echoed
ANSWER_BYTES = 640  # in one frame: a longer one is more often lost

# TokenGen over the air
RELAYS_IN_FLIGHT = 32
RELAYS_PER_SECOND = 50.0
RELAY_TIMEOUT = 5.0
QUEUED_SLICES = 160

# Misbehaviour reports
HALF_REPORTS = 32
REPORTS_PER_SECOND = 20.0

CA_KEYS_PER_SECOND = 20.0
