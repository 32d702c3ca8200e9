"""A real RSU's lists, from the real backend."""

from tvss.backhaul.lists import ListSync
from tvss.component import Moment
from tvss.host.log import Log
from tvss.revocation.parts import ListPart
from tvss.rsu.machine import Rsu as Machine
from tvss.storage.rsu_store import RsuStore


class Pole:
    """A real RSU's state machine and list sync, for a stand-in's identity."""

    def __init__(self, world, rsu, folder):
        self.world, self.call, self.answers = world, rsu.call, []
        self.machine = Machine(rsu.anchor, rsu.certificate, rsu.key)
        store = RsuStore(str(folder / "pole"), print)
        self.sync = ListSync(
            self.machine.standing,
            self.machine.lists,
            store,
            lambda act: act(),
            Log("test"),
            self._call,
            lambda: Moment(world.now, world.now),
        )

    def _call(self, path, document, wait=0):
        self.answers.append(self.call(path, document))
        return self.answers[-1]

    def parts(self):
        self.sync.step(hold=False)
        return [ListPart(raw) for raw in self.machine.lists.newest.lists.parts]

    def rank_of(self, redemption):
        pc = redemption.claim.token.window, redemption.claim.list_entry
        return next(rank for rank, part in enumerate(self.parts()) if part.lists(*pc))


def revoke(world, role, *boxes):
    world.ca.run("revoke", role, *(box.name for box in boxes), "--reason", "stolen")
    world.settle()
