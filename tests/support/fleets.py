"""For tests of the whole system: real boxes on local links, with a real CA and backend."""

import json
import select
import sqlite3
import threading
from contextlib import closing, contextmanager
from functools import partial

import psycopg

from support.daemons import Tap, calm_window
from tvss.errors import Refused
from tvss.obu.wallet import Wallet
from tvss.pki.redemption import Redemption
from tvss.pki.sealed_record import SealedRecord
from tvss.storage.identity import load_identity
from tvss.storage.obu_store import ObuStore
from tvss.wire.frames import open_frame
from tvss_lab.harness.boxes import TIMEOUT, wait_for
from tvss_lab.harness.fleet import Fleet, Place, state_of
from tvss_lab.harness.links import LocalLinks

EVANSTON = Place("Evanston", 42.05, -87.69)
MIAMI = Place("Miami", 25.76, -80.19)
STOCK = 16


def new_fleet(directory, *ca_options, backend_options=()):
    window = calm_window(1200)
    return Fleet(directory, LocalLinks(directory / "air"), window, ca_options, backend_options)


def vehicles(fleet, **places):
    return fleet.add_vehicles(places, token_stock=STOCK)


def rsus(fleet, **places):
    return fleet.add_rsus(places, beacon_interval=100)


def identity(box):
    return load_identity(str(state_of(box)))


def pseudonym(vehicle):
    """Its PC, once it has those for the two windows ahead as well."""
    return vehicle.wait_until("its PCs", lambda s: s["pseudonym"] and s["pseudonyms_ahead"] >= 2)["pseudonym"]


def drops(box, reason):
    box.wait_until(reason, lambda status: status["drops"].get(reason))


def lists(box, pcs):
    box.wait_until(f"{pcs} listed PCs", lambda status: status["pcrl"]["entries"] == pcs)


def blacklists(rsu, entries):
    rsu.wait_until(f"{entries} on its TBL", lambda status: status["tbl"]["entries"] == entries)


def uploaded(*boxes):
    """The backend has looked for clones in a batch before it answers."""
    for rsu in boxes:
        rsu.wait_until("its upload", lambda status: not status["spool"]["bytes"])


def verdict(signer, verifier):
    try:
        verifier.client.verify(signer.sign_regardless(b"hello"))
    except Refused as refusal:
        return refusal.reason.value
    return "accepted"


def rows(server, query):
    url = json.loads((server.directory / "server.json").read_text())["database"]
    connect = partial(sqlite3.connect, server.directory / "database.sqlite", timeout=TIMEOUT)
    with closing(psycopg.connect(url) if url else connect()) as database:
        return database.execute(query).fetchall()


def redemptions(fleet):
    return [Redemption.parse(record) for (record,) in rows(fleet.backend, "SELECT record FROM redemptions")]


def purchases(fleet, *vans):
    """The redemptions behind these vehicles' tokens, in clear or opened with the ids from their disks."""
    ids = set()
    for van in vans:
        wallet = Wallet(*identity(van))
        ObuStore(str(state_of(van)), wallet, print).load_tokens()
        ids |= {held.unfold()[0].id for held in wallet.tokens.values()}
    sealed = [SealedRecord.parse(record) for (record,) in rows(fleet.backend, "SELECT record FROM sealed")]
    opened = [record.open(id) for record in sealed for id in ids if record.is_of(id)]
    return [*opened, *(r for r in redemptions(fleet) if r.claim.token.id in ids)]


def revoked(fleet):
    return {row["name"] for row in fleet.ca.run("list", "vehicles", "--revoked")["vehicles"]}


def open_reports(fleet, count):
    wait_for(
        "the reports", lambda: len(rows(fleet.backend, "SELECT 1 FROM reports WHERE state = 'open'")) == count
    )
    return fleet.backend.run("reports", "list")["reports"]


@contextmanager
def relay(fleet, here, there, passes=lambda kind: True):
    """Joins the air of two places, for the kinds of frame that `passes` lets through."""
    taps = [Tap(fleet.links.folder(place.name)) for place in (here, there)]
    stop = threading.Event()

    def carry():
        while not stop.is_set():
            ready = select.select([tap.socket for tap in taps], [], [], 0.05)[0]
            for source, sink in (taps, taps[::-1]):
                if source.socket in ready and passes(open_frame(wsm := source.receive())[0]):
                    sink.send(wsm)

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        for tap in taps:
            tap.socket.close()
