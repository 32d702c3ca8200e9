"""The RSU's limits and timings. None is part of the protocol. Times are in seconds."""

# The beacon's X25519 key. The one before it still opens requests, so each lives for two of these.
SEALING_KEY_LIFETIME = 60.0

# PseudoGen
MAX_REQUEST_AGE = 10.0  # either way, by the time that the holder signed
LEAST_REACH = 3  # covers the usual look-ahead, so that a PC's reach does not tell when it was bought
REQUEST_QUEUE = 512  # a full interstate
REQUESTS_PER_TURN = 12  # the more, the less each costs; the fewer, the sooner a beacon
REQUESTS_PER_JOB = 12  # to a helper
ANSWER_CACHE = 4096  # five seconds of a channel full of requests
SERVED_TOKENS = 250_000  # past this, second keys are left for the backend to catch
REFUSALS_PER_SECOND = 100.0  # so that a flood of forgeries is not echoed
ANSWER_DELAY = 0.006  # a busy RSU gathers answers for this long, to share a frame
ANSWERS_PER_FRAME = 6  # a longer frame is more often lost
ECHO_AFTER = 0.06  # longer than most fades

# The load hint, from the rate of authentic requests.
LOAD_MEMORY = 0.1
BUSY_RATE = 60.0  # requests a second
BURST_MEMORY = 0.3  # the hint outlasts the crowd by this, and holds its list queries back for the stragglers
FULL_ROAD = 500  # vehicles in range of one RSU
GOOD_RATE = 500.0  # vehicles to each second of the hint; they wait half of it on average
LEAST_BACKLOG = 0.15  # seconds' worth of requests, for a crowd that keeps coming
SPREAD_PER_QUEUED = 0.0005
MAX_SPREAD = 0.6  # a full road then keeps the channel as busy as it can usefully be
# The share of their airtime cap that lists and grants keep while the RSU is busy.
RUSH = 1.3  # for this long a new crowd's PCs need the whole channel
RUSH_GAP = 10.0  # a burst that comes sooner is the same crowd, back for its look-ahead
BULK_SHARE_IN_RUSH = 0.02
BULK_SHARE_WHEN_BUSY = 0.25

# TokenGen over the air
RELAYS_IN_FLIGHT = 32
RELAYS_PER_SECOND = 50.0
RELAY_TIMEOUT = 5.0
QUEUED_SLICES = 160

# Misbehaviour reports
HALF_REPORTS = 32
REPORTS_PER_SECOND = 20.0

CA_KEYS_PER_SECOND = 20.0
