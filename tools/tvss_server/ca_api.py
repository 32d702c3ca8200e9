"""The CA's routes, which docs/api.md describes. The backend imports this, and nothing of the CA's."""

ENROL = "/v1/enrol"
DEPOT = "/v1/depot"
JOIN = "/v1/backend/join"
CERTIFICATE = "/v1/backend/certificate"
TOKENS = "/v1/backend/tokens"
RENEW = "/v1/backend/renew"
REVOKE = "/v1/backend/revoke"
REVOCATIONS = "/v1/backend/revocations"
REMIND = "/v1/backend/remind"
REISSUE = "/v1/backend/reissue"
COMPARE = "/v1/backend/compare"
POLES = "/v1/backend/rsus"
STOCK = "/v1/backend/stock"
OPEN = "/v1/backend/open"
PEERS = "/v1/backend/peers"
LEAVE = "/v1/backend/leave"
COLLECT = "/v1/backend/collect"

MAX_REVOCATIONS = 500  # in one call, either way
MAX_POLES = 500  # likewise
MAX_RIVALS = 64  # tokens that one is compared with
MAX_BUNDLE = 128 << 10  # bytes that one backend leaves for another
LABEL_SIZE = 16  # of a bundle's label
COMPARABLE_SECONDS = 3600  # the later of two tokens that are compared has ended no longer ago
CAUSES = ("clone", "misbehaviour")  # all that the CA is told, since free text could name a place
