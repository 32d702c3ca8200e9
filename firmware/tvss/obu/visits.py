"""Keeping errands apart from the buying of PCs.

A top-up names the vehicle to the CA, and a PC names its issuer. A report is signed under one batch's PC,
and the RSU sells the next batch. Whoever saw both of either pair in one visit could tie them together.
"""

from __future__ import annotations

from tvss.navigation.contacts import Contact, Contacts
from tvss.obu.spend_history import Batch
from tvss.obu.states import PURPOSE, Input, Purpose
from tvss.obu.wallet import Wallet
from tvss.pki.pseudonym import Pseudonym


class Visits:
    """What each visit of this window is used for."""

    def __init__(self, wallet: Wallet, contacts: Contacts) -> None:
        self._wallet = wallet
        self._contacts = contacts
        self._purposes: dict[Batch, Purpose] = {}

    def window(self, contact: Contact) -> int:
        """By the RSU's clock, so that nothing which we ask of it turns on ours."""
        return self._wallet.anchor.window(contact.beacon.time)

    def name(self, contact: Contact) -> Batch:
        return Batch(contact.rsu.number, self.window(contact))

    def purpose(self, contact: Contact) -> Purpose:
        visit = self.name(contact)
        purpose = self._purposes.get(visit, Purpose.OPEN)
        # The spend history tells of a purchase, from before a restart too.
        return (
            PURPOSE[purpose, Input.REQUEST_SENT] if self._wallet.spend_history.has_batch(visit) else purpose
        )

    def has_seen(self, contact: Contact, pseudonym: Pseudonym) -> bool:
        """Whether this RSU knows that PC already. Under a blank, only the spend history tells."""
        shown_to = (batch.rsu for batch in self._wallet.spend_history.batches_of(pseudonym.window))
        return contact.rsu.number in (shown_to if pseudonym.issuer.is_blank else (pseudonym.issuer.number,))

    def note(self, what: Input) -> None:
        """It holds for every RSU in range, since a listener cannot tell them apart by place."""
        for contact in self._contacts.live.values():
            self._purposes[self.name(contact)] = PURPOSE[self.purpose(contact), what]

    def forget_before(self, window: int) -> None:
        self._purposes = {visit: use for visit, use in self._purposes.items() if visit.window >= window}
