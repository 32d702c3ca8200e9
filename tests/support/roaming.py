"""Two road operators under the CA of one `World`."""

from support.servers import CHICAGO, EVANSTON, Rsu, Vehicle
from tvss_backend import letters
from tvss_server.database import audit


class Operator:
    """A backend with one RSU."""

    def __init__(self, world, server, place):
        self.world, self.server, self.run = world, server, server.run
        self.rsu = Rsu(world, place)
        self.rsu.use(server)
        self.rsu.poll()

    def sell(self, van, ahead=0, **options):
        self.rsu.upload(spent := van.spend(self.rsu, ahead, **options))
        return spent

    def message_of(self, van):
        """Signed under a PC that the vehicle buys here."""
        return van.sign(self.rsu, self.sell(van))

    def report(self, message):
        """Returns the report's id."""
        self.rsu.upload_report(Vehicle(self.world).report(self.rsu, message))
        [report] = self.reports()
        return report["id"]

    def accept(self, message):
        self.run("reports", "accept", self.report(message), "--reason", "seen on camera", "--wait", 0)

    def reports(self):
        return self.run("reports", "list")["reports"]

    def cases(self):
        """Each one's state, and what peers have said of it."""
        found = self.run("cases")["cases"]
        return sorted((case["state"], *(one["answer"] for one in case["answers"])) for case in found)

    def faults(self):
        return {row["number"]: row["last_fault"] for row in self.run("rsus", "--flagged")["rsus"]}

    def peer(self, name):
        [row] = [row for row in self.run("peers", "list")["peers"] if row["name"] == name]
        return row

    def deeds(self, *actions):
        return [(row.actor, row.action) for row in self.server.rows(audit) if row.action in actions]

    def write(self, kind, **body):
        """A letter to every peer, as a thief would write it."""
        with self.server.core.database.write() as connection:
            letters.write(self.server.core, connection, None, kind, body)


def two_operators(world):
    """The world's own backend, which is called north, and one called south."""
    north = Operator(world, world.backend, EVANSTON)
    south = Operator(world, world.add_backend("south"), CHICAGO)
    world.settle()
    return north, south
