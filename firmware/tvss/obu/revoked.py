"""What a vehicle has been told of its own revocation, and how far it believes that.

Only the CA knows. An RSU may be stolen, and so may a backend, and a short list entry can match by chance. So
any lesser word lasts only until the next PC, and the vehicle asks for PCs just as it did before. One RSU's
word changes nothing on the air: it can neither silence a vehicle, nor mark it to be known again.
"""

from __future__ import annotations

from tvss.component import Outlet
from tvss.events import RevokedByChanged
from tvss.obu.states import RevokedBy
from tvss.obu.wallet import Wallet

_ENROL = "ask the CA's operator why, and to enrol it again"
_UNLESS_SERVED = f"if the next RSU gives it no PC, {_ENROL}"
PROBLEMS = {
    RevokedBy.RSU: f"an RSU has refused this vehicle as revoked; {_UNLESS_SERVED}",
    RevokedBy.RSUS: f"two RSUs have refused this vehicle as revoked, so it signs nothing; {_UNLESS_SERVED}",
    RevokedBy.LIST: f"this vehicle's PC is listed as revoked, so it signs nothing; {_UNLESS_SERVED}",
    RevokedBy.CA: f"the CA has revoked this vehicle or replaced its enrolment, so it signs nothing; {_ENROL}",
}
_WEIGHT = [None, *RevokedBy]


class OwnRevocation:
    """Keeps in the wallet the strongest word that nothing has contradicted since."""

    def __init__(self, wallet: Wallet, outlet: Outlet) -> None:
        self._wallet = wallet
        self._outlet = outlet
        self._first_rsu: int | None = None  # never stored, since it tells where the vehicle was

    @property
    def silences(self) -> bool:
        return self._wallet.revoked_by not in (None, RevokedBy.RSU)

    def hear(self, by: RevokedBy) -> None:
        self._set(max(self._wallet.revoked_by, by, key=_WEIGHT.index))

    def refused_by_rsu(self, rsu: int) -> None:
        if self._wallet.revoked_by is None or self._first_rsu is None:
            self._first_rsu = rsu
        self.hear(RevokedBy.RSU if rsu == self._first_rsu else RevokedBy.RSUS)

    def doubt(self) -> None:
        """An RSU has issued a PC, or the backend behind the lists is itself revoked."""
        if self._wallet.revoked_by is not RevokedBy.CA:
            self._set(None)

    def clear(self) -> None:
        """The CA has granted tokens."""
        self._set(None)

    def _set(self, by: RevokedBy | None) -> None:
        if by is not self._wallet.revoked_by:
            self._wallet.revoked_by = by
            self._outlet.emit(RevokedByChanged())
            if self.silences:  # else an early turn would show what the vehicle had been told
                self._outlet.wake()
