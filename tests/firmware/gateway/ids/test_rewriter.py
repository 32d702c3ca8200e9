import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.gateways import bsm, read_bsm
from support.v2x import (
    NO_PLAN,
    bits,
    cam,
    denm,
    geonetworking,
    j2735,
    mobility,
    pack,
    read_mobility,
    read_srm,
    srm,
    ssm,
    unsecured,
)
from tvss.gateway.ids.aliases import OWN_IDS
from tvss.gateway.ids.rewriter import Rewriter

OWN, OTHER = 0x5AC3E17B, 0x0BADCAFE
ADDRESS, NEIGHBOUR = bytes.fromhex("00d15e8b30c6"), bytes.fromhex("02aabbccddee")
PLAN, THEIR_PLAN = "11111111-2222-4333-8444-555555555555", "99999999-2222-4333-8444-555555555555"


class Box(Rewriter):
    def __init__(self):
        super().__init__(random.Random(1).randbytes)

    def send(self, payload, psid=0x20):
        rewritten, understood = self.outward(psid, payload)
        assert understood
        return rewritten

    def hear(self, payload, psid=0x20):
        return self.inward(psid, payload)


@pytest.fixture
def box():
    return Box()


def station(message):
    return bits(message, 16, 32)


@pytest.mark.parametrize("size", [34, 300])
@pytest.mark.parametrize("flags", [0, 7])
@pytest.mark.parametrize("wrap", [bytes, unsecured])
def test_only_a_bsms_id_and_count_change_and_the_count_keeps_its_steps(box, size, flags, wrap):
    rest = random.Random(2).randbytes(size)
    offset, id, _ = read_bsm(box.send(bsm(0, 7)))
    assert 0 not in (offset, id - 7)
    for count in range(128):
        assert box.send(wrap(bsm(count, count, rest, flags))) == wrap(bsm(count + offset, id, rest, flags))


@pytest.mark.parametrize(
    "payload",
    [
        *[b"", b"\0\x14", b"text", bsm(0, 0)[:-1], bsm(0, 0, bytes(30)), j2735(99, bytes(40))],
        *[b"\3\x81\0" + unsecured(bsm(0, 0)), unsecured(bsm(0, 0))[:-1], cam(OWN)[:-2], cam(OWN) + b"!"],
        b"\x12\0\5\1\3\x81\0" + geonetworking(cam(OWN), ADDRESS)[4:],  # signed by another stack
        geonetworking(cam(OWN), ADDRESS)[:-1],
        b"\2\x14 begins as a message of ETSI's would, under a private PSID",
    ],
)
def test_what_cannot_be_understood_is_never_altered(box, payload):
    assert box.outward(0x4021, payload) == (payload, False)


def test_where_only_the_headers_are_known_those_change_and_it_still_counts_as_not_understood(box):
    alias, address = station(box.send(cam(OWN))), box.send(geonetworking(b"", ADDRESS, 0x10))[14:20]
    assert box.outward(0x24, geonetworking(b"private", ADDRESS)) == (
        geonetworking(b"private", address),
        False,
    )
    assert box.outward(0x24, geonetworking(b"\0\x14\x7f", ADDRESS))[0] == geonetworking(
        b"\0\x14\x7f", address
    )
    manoeuvre = pack((2, 8), (20, 8), (OWN, 32)) + b"the rest"
    assert box.outward(0x24, manoeuvre) == (pack((2, 8), (20, 8), (alias, 32)) + b"the rest", False)


def test_an_answer_names_the_programs_own_id_count_and_request_again_and_leaves_others_alone(box):
    on_air = read_srm(box.send(srm(OWN, 5, 9)))
    assert all(sent != own for sent, own in zip(on_air, (OWN, 5, 9)))
    assert box.hear(ssm((OTHER, 1, 2), on_air, (OTHER, 3, 4))) == ssm(
        (OTHER, 1, 2), (OWN, 5, 9), (OTHER, 3, 4)
    )


def test_a_request_keeps_its_own_id_though_the_bsms_is_another(box):
    on_air = read_srm(box.send(srm(OWN)))
    assert read_bsm(box.send(bsm(0, OTHER)))[1] == on_air[0]
    assert box.hear(ssm(on_air)) == ssm((OWN, 0, 0))


def test_the_gap_between_two_counts_does_not_carry_over(box):
    gaps = set()
    for _ in range(4):
        gaps.add((read_bsm(box.send(bsm(0, OWN)))[0] - read_srm(box.send(srm(OWN)))[1]) % 128)
        box.change_pseudonym()
    assert len(gaps) > 1


def test_a_stranger_cannot_draw_an_answer_with_the_last_alias_or_with_the_programs_own_id(box):
    old = read_mobility(box.send(mobility("DOT-45244")))["sender"]
    box.change_pseudonym()
    box.send(mobility("DOT-45244"))
    for guess in (old, "DOT-45244"):
        assert read_mobility(box.hear(mobility("stranger", guess)))["target"] != "DOT-45244"


def test_an_alias_that_the_program_quotes_never_turns_into_its_own_id(box):
    alias = read_mobility(box.send(mobility("DOT-45244")))["sender"]
    assert read_mobility(box.send(mobility("DOT-45244", alias)))["target"] == alias


@pytest.mark.parametrize("spell", ["{:08x}", "{:08X}"])
def test_carmas_messages_name_the_bsms_alias_in_their_header_and_their_words(box, spell):
    alias, own = spell.format(read_bsm(box.send(bsm(0, OWN)))[1]), spell.format(OWN)
    words = "INFO|REAR:{},SPEED:1.5,ID:{},NOT:DOT-452440"
    sent = read_mobility(
        box.send(mobility("DOT-45244", "DOT-7", own, parameters=words.format(own, "DOT-45244")))
    )
    name = sent["sender"]
    assert name != "DOT-45244"
    assert list(sent.values()) == [name, "DOT-7", alias, NO_PLAN, words.format(alias, name)]
    assert box.hear(mobility("DOT-7", name, parameters=words.format(alias, name))) == mobility(
        "DOT-7", "DOT-45244", parameters=words.format(own, "DOT-45244")
    )


def test_a_plan_of_the_programs_gets_an_alias_and_one_that_it_answers_keeps_its_id(box):
    alias = read_mobility(box.send(mobility("UNSET", plan=PLAN)))["plan"]
    assert alias != PLAN
    assert box.hear(mobility("other", plan=alias)) == mobility("other", plan=PLAN)
    box.hear(mobility("other", plan=THEIR_PLAN))
    assert box.send(mobility("UNSET", plan=THEIR_PLAN)) == mobility("UNSET", plan=THEIR_PLAN)


def test_traffic_controls_come_back_under_the_programs_request_and_are_acknowledged_under_the_alias(box):
    def control(id):
        return j2735(245, pack((0b001000, 6), (id, 64), (0, 216)))

    alias = bits(box.send(j2735(244, pack((0b001, 3), (OWN, 64), (0, 230)))), 27, 64)
    assert alias != OWN
    assert box.hear(control(alias)) == control(OWN)
    acknowledged = box.send(mobility("UNSET", parameters=f"traffic_control_id:{OWN:016x}, msgnum:1"))
    assert read_mobility(acknowledged)["parameters"] == f"traffic_control_id:{alias:016x}, msgnum:1"


@pytest.mark.parametrize("offset", range(8))
def test_an_alias_is_found_wherever_it_lies_in_an_answer_whose_layout_is_not_known(box, offset):
    alias = station(box.send(cam(OWN)))
    before, after = (j2735(19, pack((1, 9 + offset), (id, 32), (5, 9))) for id in (alias, OWN))
    assert box.hear(before) == after


def test_an_event_of_its_own_is_renumbered_and_anothers_that_it_ends_is_not(box):
    sent = box.send(denm(OWN, OWN, 7))
    alias, number = station(sent), bits(sent, 89, 16)
    assert (sent, number != 7, alias != OWN) == (denm(alias, alias, number), True, True)
    assert box.hear(denm(OTHER, alias, number)) == denm(OTHER, OWN, 7)
    box.hear(denm(OTHER, OTHER, 3))
    assert box.send(denm(OWN, OTHER, 3)) == denm(alias, OTHER, 3)


def test_a_packet_that_the_stack_passes_on_for_another_goes_out_as_it_came(box):
    box.send(geonetworking(cam(OWN), ADDRESS))
    alias = station(box.send(cam(OWN)))
    unread_rest = pack((2, 8), (4, 8), (OTHER, 32), (alias, 32))
    for source, message in (
        (NEIGHBOUR, denm(OTHER, OTHER, 3)),
        (NEIGHBOUR, denm(OTHER, alias, 3)),
        (NEIGHBOUR, unread_rest),
        (ADDRESS, denm(OWN, OWN, 3)),  # guesses
    ):
        heard = box.hear(geonetworking(message, source, 0x40, 77))
        assert box.send(heard[:3] + b"\x09" + heard[4:]) == geonetworking(
            message, source, 0x40, 77, hops_left=9
        )


def test_a_stack_knows_its_own_packet_when_a_neighbour_passes_it_on_and_one_that_is_addressed_to_it(box):
    own = geonetworking(denm(OWN, OWN, 7), ADDRESS, 0x40, 77)
    sent = box.send(own)
    assert (sent[12:14] != own[12:14], box.hear(sent)) == (True, own)
    reply = box.hear(geonetworking(b"", NEIGHBOUR, 0x61, to=sent[18:24]))
    assert reply == geonetworking(b"", NEIGHBOUR, 0x61, to=ADDRESS)


def test_an_ethernet_header_has_the_same_local_address_as_geonetworking(box):
    sent = box.send(b"\xff" * 6 + ADDRESS + b"\x89\x47" + geonetworking(cam(OWN), ADDRESS))
    assert (sent[6:12], sent[6] & 3) == (sent[28:34], 2)
    assert sent[6:12] != ADDRESS


def test_a_packet_in_the_security_envelope_but_unsigned_is_read_too(box):
    packet = geonetworking(cam(OWN), ADDRESS)
    assert box.send(b"\x12\0\5\1" + unsecured(packet[4:])) == b"\x12\0\5\1" + unsecured(box.send(packet)[4:])


def test_an_id_in_use_is_not_pushed_out_by_many_that_pass(box):
    for number in range(2 * OWN_IDS):
        name = read_mobility(box.send(mobility("DOT-45244", plan=f"{number:036}")))["sender"]
        assert read_mobility(box.hear(mobility("other", name)))["target"] == "DOT-45244"


@settings(max_examples=150, deadline=None)
@given(
    st.sampled_from([srm(1), ssm((1, 2, 3)), mobility("ab"), geonetworking(denm(1, 1, 1), ADDRESS, 0x20)]),
    st.dictionaries(st.integers(0, 70), st.integers(0, 255), max_size=4),
)
def test_no_damage_to_a_message_raises_or_changes_its_length(message, damage):
    box, damaged = Box(), bytes(damage.get(at, byte) for at, byte in enumerate(message))
    assert len(box.outward(0x24, damaged)[0]) == len(box.hear(damaged)) == len(message)


def advice(sender, manoeuvre, to):
    """An MCM with one piece of advice."""
    basic = (0, 2 + 42), (sender, 32), (0, 6 + 123 + 4), (manoeuvre, 8), (0, 1)
    return pack((2, 8), (20, 8), (sender, 32), *basic, (1, 3), (0, 4 + 1), (to, 32), (0, 4 + 2 + 8))


def test_a_manoeuvre_has_aliases_on_the_air_and_an_answer_names_it_as_the_program_did(box):
    alias, on_air = station(box.send(cam(OWN))), box.send(advice(OWN, 7, OTHER))
    number = bits(on_air, 257, 8)
    assert (on_air, number != 7) == (advice(alias, number, OTHER), True)
    assert box.hear(advice(OTHER, number, alias)) == advice(OTHER, 7, OWN)
    assert box.hear(advice(OTHER, 99, alias)) == advice(OTHER, 99, OWN)
    assert box.send(advice(OWN, 99, OTHER)) == advice(alias, 99, OTHER)


def arrival(sender, space, finder=None):
    """A PIM that claims a parking space."""
    found = [(0b0100, 4), (space, 16), (finder, 32)] if finder else [(0, 4), (space, 16)]
    return pack((2, 8), (21, 8), (sender, 32), (0b0010, 4), (0, 7), *found)


def test_a_parking_spaces_number_changes_only_where_this_vehicle_found_it(box):
    alias, on_air = station(box.send(cam(OWN))), box.send(arrival(OWN, 7))
    number = bits(on_air, 63, 16)
    assert (on_air, number != 7) == (arrival(alias, number), True)
    assert box.hear(arrival(OTHER, number, alias)) == arrival(OTHER, 7, OWN)
    assert box.hear(arrival(OTHER, number)) == arrival(OTHER, number)
    assert box.send(arrival(OWN, 7, OTHER)) == arrival(alias, 7, OTHER)
