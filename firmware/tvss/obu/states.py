"""Every state of an OBU, and what moves it. The tables here are the ones that the code runs on.

An OBU is silent until it hears a beacon that is authentic, fresh and near. That RSU is then a *contact*
until its beacons stop. The stretch of a contact that lies in one window is a *visit*.

Four things have a state:

    the vehicle    Readiness   whether it can sign, and if not, why not      `readiness`, below
    each contact   Request     the asking for PCs                            `requester.py`
    each visit     Purpose     whether it is for PCs or for errands          `visits.py`
    the tokens     Stock       whether more are needed                       `tokengen.py`

The tokens shown in one visit are a *batch*, and `spend_history.py` keeps each token to two batches.

An *errand* is a top-up of tokens or a report (`reports.py`). Lists and messages
show nothing that belongs to one vehicle's past, and run beside all this.

Three rules join them:

1. Each turn goes in order of urgency: PCs, lists, tokens, reports.
2. A visit is for PCs or for errands, since whoever saw both could tie them together. Only a PC that is
   needed soon, a prefetch and a low stock may break that.
3. Which window it is, for all that an RSU is asked, is the beacon's word. Our own clock would show its error.

The past is erased by proven time alone (`ProvenTime`). A pair that is in no table cannot happen, so
looking it up raises `KeyError`.
"""

from __future__ import annotations

from enum import Enum, IntEnum, auto


class Readiness(str, Enum):
    """What the vehicle can do now. It is worked out afresh each time, and the values are public."""

    CLOCK_BEHIND = "clock_behind"  # this window's keys are erased; until the clock is set
    REVOKED = "revoked"  # until it is enrolled again, or finds that it was misled (`revoked.py`)
    READY = "ready"  # until the last PC's window ends, or its area is left
    NO_POSITION = "no_position"  # it takes no beacon; until there is a fix
    NO_TOKEN = "no_token"  # until a top-up, over the air or at a depot
    NO_PSEUDONYM = "no_pseudonym"  # until an RSU answers


class RevokedBy(str, Enum):
    """Who says that this vehicle is revoked, the weakest witness first. The values are public, and stored."""

    RSU = "rsu"
    RSUS = "rsus"
    LIST = "list"
    CA = "ca"


def readiness(
    *, clock_behind: bool, revoked: bool, pseudonym: bool, position: bool, token: bool
) -> Readiness:
    if revoked:
        return Readiness.REVOKED
    if clock_behind:
        return Readiness.CLOCK_BEHIND
    if pseudonym:
        return Readiness.READY
    if not position:
        return Readiness.NO_POSITION
    return Readiness.NO_PSEUDONYM if token else Readiness.NO_TOKEN


class Input(IntEnum):
    """What can happen to a state."""

    PC_WANTED = auto()  # a PC is lacking, and this RSU may be shown its token
    NO_PC_WANTED = auto()
    REQUEST_SENT = auto()
    ANSWERED = auto()  # with PCs or with refusals
    ERRAND_BEGUN = auto()
    GRANT_MISSING = auto()  # a day's tokens are missing
    HALF_MISSING = auto()  # a token is missing in the nearer half of the stock, or the EC is near its end
    FETCHED = auto()  # all that this top-up was to fetch is here
    CA_REFUSED = auto()
    PAUSE_OVER = auto()


class Request(IntEnum):
    """The asking for PCs at one contact."""

    IDLE = auto()
    WAITING = auto()  # for a random share of the load hint, or for another RSU to answer
    ASKING = auto()  # the same bytes again and again, ever more slowly


REQUEST = {
    (Request.IDLE, Input.NO_PC_WANTED): Request.IDLE,
    (Request.IDLE, Input.PC_WANTED): Request.WAITING,
    (Request.WAITING, Input.NO_PC_WANTED): Request.IDLE,
    (Request.WAITING, Input.REQUEST_SENT): Request.ASKING,
    (Request.ASKING, Input.REQUEST_SENT): Request.ASKING,
    (Request.ASKING, Input.ANSWERED): Request.IDLE,
    (Request.ASKING, Input.NO_PC_WANTED): Request.IDLE,
}


class Purpose(IntEnum):
    """What a visit is used for. RSUs that are in range together share one."""

    OPEN = auto()
    PSEUDONYMS = auto()  # errands wait for another visit
    ERRANDS = auto()  # look-ahead waits for another visit
    BOTH = auto()


PURPOSE = {
    (Purpose.OPEN, Input.REQUEST_SENT): Purpose.PSEUDONYMS,
    (Purpose.OPEN, Input.ERRAND_BEGUN): Purpose.ERRANDS,
    (Purpose.PSEUDONYMS, Input.REQUEST_SENT): Purpose.PSEUDONYMS,
    (Purpose.PSEUDONYMS, Input.ERRAND_BEGUN): Purpose.BOTH,
    (Purpose.ERRANDS, Input.REQUEST_SENT): Purpose.BOTH,
    (Purpose.ERRANDS, Input.ERRAND_BEGUN): Purpose.ERRANDS,
    (Purpose.BOTH, Input.REQUEST_SENT): Purpose.BOTH,
    (Purpose.BOTH, Input.ERRAND_BEGUN): Purpose.BOTH,
}


class Stock(IntEnum):
    """Whether tokens are needed. They are counted once a window."""

    ENOUGH = auto()
    DUE = auto()  # it wants one grant, at a visit for errands
    LOW = auto()  # it wants all that are missing, at any visit
    REFUSED = auto()  # the CA is left in peace for a while


STOCK = {
    (Stock.ENOUGH, Input.GRANT_MISSING): Stock.DUE,
    (Stock.ENOUGH, Input.HALF_MISSING): Stock.LOW,
    (Stock.DUE, Input.HALF_MISSING): Stock.LOW,
    (Stock.DUE, Input.FETCHED): Stock.ENOUGH,
    (Stock.DUE, Input.CA_REFUSED): Stock.REFUSED,
    (Stock.LOW, Input.FETCHED): Stock.ENOUGH,
    (Stock.LOW, Input.CA_REFUSED): Stock.REFUSED,
    (Stock.REFUSED, Input.PAUSE_OVER): Stock.ENOUGH,
}
