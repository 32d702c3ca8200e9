"""Real daemons on links that are flawed, limited or two in number."""

import json
import sys

from support.namespace import Namespace

# Prints the idle socket's backlog, the priority that it gave each frame, and its backlog then.
SENDER = """
import json, socket
from collections import Counter
from tvss.host.link import Link
from tvss.host.loop import Loop

link = Link("card", "rsu", Loop(), print, Counter())
link.open()
seen = [link.backlog()]
for priority in (6, 0, 5):
    link.send(bytes(1400), priority)
    seen.append(link._sockets[0].getsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY))
print(json.dumps([*seen, link.backlog()]))
"""


def test_each_flaw_of_a_link_is_named_and_the_box_recovers_by_itself(real):
    names = {"small": "MTU of 1280", "unplugged": "on no channel", "bridged": "cannot hear"}
    boxes = {name: real.rsu(name) for name in names}
    with Namespace() as space:
        for name, box in boxes.items():
            space.start(box, name)
        space.run("ip", "link", "add", "lan", "type", "bridge")
        steps = "link set small mtu {}\nlink set unplugged-air {}\nlink set bridged {}\n"
        space.run("ip", "-batch", "-", stdin=steps.format(1280, "down", "master lan").encode())
        for name, box in boxes.items():
            status = box.wait_until(name, lambda s, name=name: names[name] in s["problems"].get("radio", ""))
            assert not status["ready"]
        space.run("ip", "-batch", "-", stdin=steps.format(1500, "up", "nomaster").encode())
        for box in boxes.values():
            assert box.wait_until("recovery", lambda status: status["ready"])["problems"] == {}


def test_the_socket_takes_each_frames_priority_and_tells_what_the_kernel_still_holds():
    with Namespace() as space:
        space.add_link("card")
        space.run(
            *[
                "tc",
                "qdisc",
                "add",
                "dev",
                "card",
                "root",
                "tbf",
                "rate",
                "8bit",
                "burst",
                "2500",
                "limit",
                "100000",
            ]
        )  # one frame passes
        assert json.loads(space.run(sys.executable, "-c", SENDER)) == [0, 262, 256, 261, 2]


def test_messages_take_the_second_card_and_each_card_has_its_own_limits(real):
    config = "config radio\noption country DE\noption congestion auto\n"
    config += "config message_radio\noption interface {}\noption congestion off\n"
    rsu = real.rsu()
    sender, listener = (real.obu(name, extra=config.format(f"{name}2")) for name in ("one", "two"))
    with Namespace() as space:
        space.run("ip", "link", "add", "one2", "up", "type", "veth", "peer", "name", "two2")
        space.run("ip", "link", "set", "two2", "up")
        for box in (rsu, sender, listener):
            space.start(box, box.name)
        status = sender.wait_until("a PC", lambda status: status["ready"])
        assert [(link["interface"], link["congestion"]) for link in status["links"]] == [
            ("one", "etsi"),
            ("one2", "off"),
        ]
        space.run("ip", "link", "set", "one-air", "nomaster")
        heard = listener.client.listen(30)
        sender.client.send(b"hard braking")
        assert next(heard).payload == b"hard braking"
