"""Two road operators, beside servers that carry nothing between them."""

import pytest

from support.releases import Limit
from support.roaming import Operator
from support.servers import CHICAGO, EVANSTON, Vehicle, eventually
from tvss_lab.harness.servers import Server, Servers

pytestmark = pytest.mark.compat(only_with=Limit.NO_ROAMING)


def test_cases_wait_for_the_ca_and_the_other_backend_to_be_upgraded_and_then_cross(pythons, tmp_path):
    servers, added = Servers(tmp_path, window=86_400), Server("tvss-backend", tmp_path / "south")
    servers.ca.python = servers.backend.python = pythons["old"]
    servers.ca.run_here = added.run_here = True

    def upgrade(server):
        server.stop()
        server.python = pythons["new"]
        server.start()

    with servers:
        code = servers.ca.run("invite", "backend", "south")["code"]
        added.run("init", "--ca", servers.ca.url, "--pin", servers.ca.pin, "--code", code)
        try:
            north, south = (
                Operator(servers, servers.backend, EVANSTON),
                Operator(servers, added.start(), CHICAGO),
            )
            vans = [Vehicle(servers), Vehicle(servers)]
            south.accept(north.message_of(vans[0]))
            assert south.cases() == [("waiting",)]

            upgrade(servers.ca)
            eventually(lambda: south.run("peers", "list")["peers"])
            south.accept(north.message_of(vans[1]))
            assert (south.cases(), south.peer("backend")["state"]) == (
                [("referred",), ("waiting",)],
                "never_heard",
            )

            upgrade(servers.backend)
            eventually(lambda: south.cases() == [("revoked", "revoked")] * 2)
            assert (south.faults(), [south.rsu.refuses(van) for van in vans]) == ({}, [True, True])
        finally:
            added.kill()
