"""Client programs and gateways of one age, on daemons of the other."""

import json
import subprocess
from contextlib import ExitStack, suppress
from itertools import product

import pytest

from support.daemons import calm_window, heard
from support.fleets import pseudonym
from support.gateways import GatewayProcess, bsm, immediate_forward, read_bsm
from support.releases import Limit
from tvss_lab.harness.boxes import Box, wait_for

pytestmark = pytest.mark.compat

AGES = ("old", "new")
across_ages = pytest.mark.parametrize(("age", "other_age"), [AGES, AGES[::-1]])

# A program for the first release's client. It waits to hear what the test sends it.
CLIENT = """
import json, sys
from tvss.client import Client, Reason, Refused

with Client.from_config(sys.argv[1], 60) as box:
    heard = box.listen(60)
    print(flush=True)
    message, refusal = next(m for m in heard if m.payload == b"to the client"), None
    try:
        box.verify(message.signed[:-1] + bytes([message.signed[-1] ^ 1]))
    except Refused as refused:
        refusal = refused.reason is Reason.MESSAGE_FORGED
    box.send(b"from the client"), box.prefetch(2), box.reload_tokens()
    own = box.verify(box.sign(b"signed")).pseudonym
    same = box.verify(message.signed) == message
    print(json.dumps([message.pseudonym, same, refusal, own == box.status()["pseudonym"]["id"]]))
"""

# Answers each beat until it hears a typed message from an RSU.
STREAMING_CLIENT = """
import sys, threading
from tvss.client import Client

with Client.from_config(sys.argv[1], 60) as box, box.stream(0x20, 0.05, 60) as stream:
    heard, messages = box.listen(60, psids=[0x82], rsus=True), []
    threading.Thread(target=lambda: messages.append(next(heard)), daemon=True).start()
    for beat in stream:
        if messages:
            break
        stream.send(beat.pseudonym.encode())
    [message] = messages
    print(message.payload.decode(), message.psid, box.verify(message.signed, rsus=True).rsu)
"""


@pytest.fixture(scope="module")
def street(pythons, tmp_path_factory):
    """`street[role, age]` is a box. All four are in range, and the release has provisioned them."""
    folder = tmp_path_factory.mktemp("street")
    sizes = ["--window", str(calm_window(3600)), "--tokens", "8", "--rsus", "2", "--vehicles", "2"]
    subprocess.run([*pythons["old"], "-m", "tvss_lab", "provision", folder, *sizes], check=True)
    with ExitStack() as stack:
        boxes = {}
        for role, (number, age) in product(("rsu", "obu"), enumerate(AGES)):
            box = stack.enter_context(Box(role, folder / f"{role}{number}.conf", f"local:{folder / 'air'}"))
            box.python, boxes[role, age] = pythons[age], box
            box.start()
        for age in AGES:
            pseudonym(boxes["obu", age])
        yield boxes


@across_ages
def test_a_program_works_with_a_daemon_of_the_other_age(street, pythons, age, other_age):
    own, other = street["obu", other_age], street["obu", age]
    command = [*pythons[age], "-c", CLIENT, own.config]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        program.stdout.readline()
        heard(other, own, b"to the client")
        assert json.loads(program.stdout.read()) == [pseudonym(other)["id"], True, True, True]
    status = subprocess.check_output([*pythons[age], "-m", "tvss", "status", "--config", own.config])
    assert pseudonym(own)["id"].encode() in status


@pytest.mark.compat(unless=Limit.PLAIN_MESSAGES_ONLY)
@across_ages
def test_a_program_streams_and_hears_an_rsu_through_a_daemon_of_the_other_age(
    street, pythons, age, other_age
):
    own, neighbour, rsu = street["obu", other_age], street["obu", age], street["rsu", age]
    command = [*pythons[age], "-c", STREAMING_CLIENT, own.config]
    with (
        neighbour.client.listen(60, psids=[0x20]) as streamed,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program,
    ):
        try:
            for _ in range(3):  # the first carries the PC, and later ones are short
                message = next(streamed)
                assert message.payload.decode() == message.pseudonym == pseudonym(own)["id"]
            wait_for(
                "its end", lambda: rsu.client.send(b"red", psid=0x82) or program.poll() is not None, pause=0.2
            )
        finally:
            program.kill()
        assert program.stdout.read().split() == ["red", str(0x82), str(rsu.client.status()["rsu"])]


def forwarded(gateway, send, is_wanted):
    """What the gateway hands to its program. A broadcast can be missed, so `send` is called until then."""

    def attempt():
        send()
        with suppress(TimeoutError):
            return next(filter(is_wanted, iter(lambda: gateway.program.recv(2048), None)))

    gateway.program.settimeout(0.5)
    return wait_for("a forwarded payload", attempt)


@pytest.mark.compat(unless=Limit.NO_GATEWAY)
@pytest.mark.parametrize("swapped", [False, True], ids=["on their own daemons", "on each other's daemons"])
@across_ages
def test_gateways_carry_a_bsm_and_an_rsus_payload_to_one_of_the_other_age(
    street, pythons, age, other_age, swapped
):
    here, there = (other_age, age) if swapped else (age, other_age)
    with (
        GatewayProcess(street["obu", here], python=pythons[age]) as vehicle,
        GatewayProcess(street["rsu", here], "--raw", python=pythons[age], forward=False) as rsu,
        GatewayProcess(street["obu", there], python=pythons[other_age]) as receiver,
    ):
        for gateway in (vehicle, rsu, receiver):
            gateway.logs("listening")
        datagram = immediate_forward(bsm(5, 77, bytes(26) + b"the rest"))
        arrived = forwarded(receiver, lambda: vehicle.send(datagram), lambda got: got.endswith(b"the rest"))
        assert read_bsm(arrived)[1] != 77
        assert forwarded(receiver, lambda: rsu.send(b"red"), b"red".__eq__)


def test_todays_gateway_forwards_what_a_releases_vehicle_sends(street):
    with GatewayProcess(street["obu", "new"]) as gateway:
        gateway.logs("listening")
        assert forwarded(gateway, lambda: street["obu", "old"].client.send(b"braking"), b"braking".__eq__)
