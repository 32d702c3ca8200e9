"""What the demo shows. Each line is given only once the daemons and servers have borne it out."""

from __future__ import annotations

import json
import subprocess
import time
from collections.abc import Callable, Iterator
from typing import Any

from tvss.client import Message
from tvss.config.settings import NO_RADIO, ObuSettings
from tvss.errors import Reason, Refused, TvssError
from tvss.pki.region import Position, distance
from tvss_lab.harness.boxes import Box, free_port, wait_for
from tvss_lab.harness.fleet import CHICAGO, DENVER, Fleet, Place, name_of

STOCK = ObuSettings().token_stock
LOOK_AHEAD = ObuSettings().look_ahead
DEPOT = Place("depot", 41.98, -87.90)
SUBURBS = (
    Place("evanston", 42.045, -87.688),
    Place("aurora", 41.761, -88.320),
    Place("joliet", 41.525, -88.082),
    Place("gary", 41.593, -87.346),
)

Line = tuple[str, str]
Status = dict[str, Any]


class Scenario:
    """Alice and Erin are honest, Bob lies and Carol is cloned. Whoever has the fleet closes it."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._contact_log = fleet.directory / "contacts"

    def lines(self) -> Iterator[Line]:
        steps = (
            self._set_up,
            self._tokens,
            self._depot,
            self._pseudonym,
            self._message,
            self._report,
            self._clone,
        )
        for step in steps:
            yield from step()

    def keep(self) -> Iterator[Line]:
        """After `lines`: more RSUs, a report to decide, and the console. It ends only if the console does."""
        fleet = self._fleet
        rsus, [dave] = fleet.add_rsus({p.name: p for p in SUBURBS}), fleet.add_vehicles({"dave": CHICAGO})
        fleet.start(*rsus, dave)
        dave.wait_until("his PCs", _has_every_pc)
        self._alice.client.report(dave.client.sign(b"crash ahead, turn back"), "the road is clear")
        wait_for("the report", lambda: fleet.backend.run("reports", "list")["reports"])
        yield (
            "fleet",
            f"{len(rsus)} more RSUs are running, and Alice's report of Dave waits for your decision",
        )

        command = fleet.backend.command("console", "--listen", "127.0.0.1:0")
        with subprocess.Popen(command, stdout=subprocess.PIPE) as console:
            ready = console.stdout.readline() if console.stdout else b""
            _check(bool(ready), "the console has started")
            yield (
                "commands",
                f"export TVSS_CA_DIR={fleet.ca.directory} TVSS_BACKEND_DIR={fleet.backend.directory}",
            )
            yield "", f"tvss status --config {self._alice.config}"
            yield "console", json.loads(ready)["url"]
            yield "", "open that link in a browser; Ctrl-C ends it all and leaves nothing behind"
        raise TvssError("the console has stopped")

    def _set_up(self) -> Iterator[Line]:
        fleet, lap = self._fleet, _stopwatch()
        fleet.__enter__()
        yield (
            "servers",
            f"a CA and a backend are serving HTTPS, each with its own keys and database ({lap()})",
        )

        lap = _stopwatch()
        self._chicago, self._denver = fleet.add_rsus({"chicago": CHICAGO, "denver": DENVER})
        [self._alice] = fleet.add_vehicles({"alice": CHICAGO}, contact_log=str(self._contact_log))
        self._bob, self._carol = fleet.add_vehicles({"bob": CHICAGO, "carol": CHICAGO})
        took = lap()
        fleet.start(self._chicago, self._denver)
        fleet.start(self._alice, self._bob, self._carol, in_range=False)
        places = [rsu.client.status()["position"] for rsu in (self._chicago, self._denver)]
        apart = distance(*(Position.from_degrees(place["latitude"], place["longitude"]) for place in places))
        yield (
            "enrolment",
            f"Alice, Bob, Carol, and RSUs in Chicago and Denver, {apart / 1000:,.0f} km apart ({took})",
        )

    def _tokens(self) -> Iterator[Line]:
        fleet, first, lap = self._fleet, self._bob.client.status(), _stopwatch()

        def is_stocked(status: Status) -> bool:
            return bool(status["tokens"] + status["window"] - first["window"] >= STOCK)

        fleet.load_tokens(self._alice, self._carol)
        for vehicle in (self._alice, self._carol):
            _check(is_stocked(vehicle.client.status()), f"{name_of(vehicle)} has its tokens")
        yield "tokens", f"Alice and Carol each load {STOCK:,} at the depot ({lap()})"

        _check(not self._bob.client.status()["tokens"], "Bob has no tokens yet")
        lap = _stopwatch()
        fleet.arrive(self._bob)
        self._bob.wait_until("tokens over the air", is_stocked)
        yield "", f"Bob has none, and fetches {STOCK:,} over the air through the RSU, unasked ({lap()})"

    def _depot(self) -> Iterator[Line]:
        fleet, address = self._fleet, f"127.0.0.1:{free_port()}"
        [depot] = fleet.add_rsus({"depot": DEPOT}, serve=address)
        [erin] = fleet.add_vehicles({"erin": DEPOT}, online_rsus=address, token_stock=96)
        depot.interface = NO_RADIO
        fleet.load_tokens(erin)
        fleet.start(depot, in_range=False)
        lap = _stopwatch()
        fleet.start(erin, in_range=False)
        status = erin.wait_until("her PCs", _has_every_pc)
        took = lap()
        _check(not status["rsus_in_range"] and status["online_rsus"]["calls"] > 0, "Erin's PCs came over IP")
        _check(_verdict(erin, depot) is None, "Erin's first message is accepted")
        erin.stop()
        yield (
            "depot",
            f"Erin's van starts with no pole in range, and gets PCs from an online RSU ({took})",
        )

    def _pseudonym(self) -> Iterator[Line]:
        _check(self._alice.client.status()["pseudonym"] is None, "Alice has no PC out of range")
        self._fleet.arrive(self._alice)
        arrived = time.time()
        time.sleep(0.1)  # so that our questions do not slow down what we are timing
        pc = self._alice.wait_until("her PCs", _has_every_pc)["pseudonym"]
        names_its_rsu = pc["issuer"] == self._chicago.client.status()["rsu"]
        _check(names_its_rsu == (self._fleet.records != "blanks"), "Alice's PC names Chicago, or has a blank")
        self._fleet.leave(self._alice)
        logged = wait_for("Alice's contact log", self._contacts)
        # On a very busy machine one pass may count as several contacts.
        to_pc = next(contact["seconds_to_pc"] for contact in logged if contact["seconds_to_pc"] is not None)
        to_beacon = max(0.0, logged[0]["began"] - arrived)
        yield "first beacon", f"Alice drives into range, and verifies Chicago's beacon ({_shown(to_beacon)})"
        yield "PC", f"she spends a token on pseudonym {pc['id']} ({_shown(to_pc)} after the beacon)"
        yield "privacy", self._what_is_hidden(pc["id"], names_its_rsu)

    def _what_is_hidden(self, pc_id: str, names_its_rsu: bool) -> str:
        self._chicago.wait_until("its upload", lambda status: not status["spool"]["bytes"])
        files = self._fleet.backend.directory.glob("database.*")
        is_stored = any(bytes.fromhex(pc_id) in file.read_bytes() for file in files)
        _check(is_stored == (self._fleet.records == "clear"), "the backend holds her PC's id only in clear")
        record = "the backend reads her purchase" if is_stored else "her purchase is sealed from the backend"
        return f"{record}, and her PC {'names its RSU' if names_its_rsu else 'names no RSU, only a zone'}"

    def _contacts(self) -> list[Status]:
        lines = self._contact_log.read_text().split("\n")[:-1] if self._contact_log.exists() else []
        contacts = [json.loads(line) for line in lines]
        return contacts if any(contact["seconds_to_pc"] is not None for contact in contacts) else []

    def _message(self) -> Iterator[Line]:
        self._fleet.arrive(self._alice)
        self._bob.wait_until("his PCs", _has_every_pc)
        lap = _stopwatch()
        _check(_verdict(self._bob, self._alice) is None, "Alice accepts Bob's message")
        took = lap()

        def broadcast() -> Message | None:
            heard = self._alice.client.listen(timeout=2)
            self._bob.client.send(b"ice ahead")
            return next(heard, None)

        self._lie = wait_for("Alice to hear Bob", broadcast)
        _check(self._lie.payload == b"ice ahead", "Alice hears what Bob sent")
        yield "message", f"Bob signs and Alice verifies ({took}); she hears his broadcast, 'ice ahead', too"

    def _report(self) -> Iterator[Line]:
        fleet, alice, lap = self._fleet, self._alice, _stopwatch()
        alice.client.report(self._lie.signed, "the road is dry")
        alice.wait_until("an RSU to take her report", lambda status: not status["reports_queued"])
        self._chicago.wait_until("its upload", lambda status: not status["spool"]["bytes"])
        fleet.leave(alice)
        [report] = wait_for("the report", lambda: fleet.backend.run("reports", "list")["reports"])
        _check(report["pc"] == self._lie.pseudonym, "the report names Bob's PC")
        _check(_verdict(self._bob, alice) is None, "a report alone revokes nobody")
        [case] = fleet.backend.run("reports", "accept", report["id"], "--reason", "a lie", "--wait", "60s")[
            "cases"
        ]
        _check(case["state"] == "revoked", "Bob is revoked")
        self._bob.wait_until("his PC on the list", _is_listed)
        yield (
            "report",
            f"the road is dry, so Alice reports him; the operator accepts, and he is revoked ({lap()})",
        )

        # The list may change more than once as his case proceeds.
        self._chicago.wait_until("all his PCs listed", lambda status: status["pcrl"]["entries"] >= LOOK_AHEAD)
        _check(not alice.client.status()["pcrl"]["entries"], "Alice has no list out of range")
        lap = _stopwatch()
        fleet.arrive(alice)
        listed = alice.wait_until("the list", lambda status: status["pcrl"]["entries"])["pcrl"]["entries"]
        took = lap()
        self._denver.wait_until("Bob on its TBL", lambda status: status["tbl"]["entries"])
        _check(not self._denver.client.status()["pcrl"]["entries"], "Denver lists none of Bob's PCs")
        yield (
            "list",
            f"back in range, Alice downloads Chicago's {listed} revoked PCs ({took}); Denver lists none",
        )
        _check(not self._bob.client.status()["ready"], "Bob's box knows that it is revoked")
        _await_refusal(self._bob, alice)
        yield (
            "refused",
            f"Bob's box stops signing; he uses its keys by hand, and Alice says {Reason.PC_REVOKED.value}",
        )

    def _clone(self) -> Iterator[Line]:
        fleet, carol, rsus = self._fleet, self._carol, (self._chicago, self._denver)
        clone = fleet.copy(carol, "clone", DENVER)
        fleet.start(clone, in_range=False)
        fleet.arrive(carol)
        carol.wait_until("her PCs", _has_every_pc)
        _check(_verdict(carol, self._alice) is None, "Alice accepts Carol until she is cloned")
        self._chicago.wait_until("its upload", lambda status: not status["spool"]["bytes"])
        lap = _stopwatch()
        fleet.arrive(clone)
        for rsu in rsus:
            rsu.wait_until("Carol on its TBL", lambda status: status["tbl"]["entries"] == 2)
        for box in (carol, clone):
            box.wait_until("its PC on the list", _is_listed)
        yield "clone", f"a copy of Carol's box turns up in Denver; both are caught and listed ({lap()})"

        _await_refusal(carol, self._alice)
        for box in (carol, clone):
            box.client.prefetch(LOOK_AHEAD + 2)
            box.wait_until(
                "its token refused", lambda status: status["drops"].get(Reason.TOKEN_BLACKLISTED.value)
            )
        try:
            fleet.load_tokens(clone)
        except TvssError as error:
            _check(Reason.EC_BLACKLISTED.value in str(error), f"the CA knows the clone ({error})")
        else:
            _check(False, "the CA gives the clone no tokens")
        _check(_verdict(self._alice, self._chicago) is None, "Alice is still accepted")
        yield (
            "refused",
            "by Alice (pc_revoked), by both RSUs (token_blacklisted) and by the CA (ec_blacklisted)",
        )


def _check(holds: bool, claim: str) -> None:
    if not holds:
        raise TvssError(f"it is not true that {claim}")


def _shown(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds * 1000:.{int(seconds < 0.01)}f} ms"


def _stopwatch() -> Callable[[], str]:
    began = time.monotonic()
    return lambda: _shown(time.monotonic() - began)


def _has_every_pc(status: Status) -> bool:
    """With those ahead in hand, a vehicle can sign on the far side of a window's edge, even once revoked."""
    return bool(status["pseudonym"] and status["pseudonyms_ahead"] >= LOOK_AHEAD)


def _is_listed(status: Status) -> bool:
    return bool(status["pseudonym"] and status["pseudonym"]["revoked"])


def _verdict(signer: Box, verifier: Box) -> Reason | None:
    """Why a fresh message is refused, if it is. One that a window's edge overtakes is signed again."""
    for _ in range(3):
        try:
            message = verifier.client.verify(signer.sign_regardless(b"hello"))
        except Refused as refusal:
            if refusal.reason is not Reason.OUTSIDE_WINDOW:
                return refusal.reason
        else:
            _check(message.payload == b"hello", "a message is verified as it was signed")
            return None
    return Reason.OUTSIDE_WINDOW


def _await_refusal(signer: Box, verifier: Box) -> None:
    reason = wait_for(f"{name_of(verifier)} to refuse {name_of(signer)}", lambda: _verdict(signer, verifier))
    _check(reason is Reason.PC_REVOKED, f"{name_of(signer)} is refused as revoked ({reason.value})")
