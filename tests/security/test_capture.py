"""What a listener gets from a recording of several vehicles over several pseudonyms."""

import itertools
import random
from collections import defaultdict

import pytest

from security import weakened
from security.adversaries import runs
from security.game import Challenger
from support.air import START, Air, T, body_of, seeded_pki
from tvss.events import TokensWanted
from tvss.obu.machine import ObuOptions
from tvss.pki import sealing, tokengen
from tvss.pki.message import Verifier
from tvss.revocation.held import Revocations
from tvss.revocation.pcrl import SignedLists
from tvss.wire.frames import Kind, open_frame

BEAT = 0.1


def secrets_on_the_air():
    challenger = Challenger(0, look_ahead=2)
    vehicle = challenger.create_vehicle()
    capture = runs([*challenger.get_token(vehicle).air, *challenger.get_pc(vehicle).air], 8)
    wallet, secrets = vehicle.wallet, defaultdict(list)
    secrets["ec"] = [wallet.key.public, wallet.key.seed, wallet.certificate.raw[-72:]]
    for held in wallet.tokens.values():
        token, holder = held.unfold()
        key, nonce = wallet.pc_secrets(token)
        secrets["token"] += [token.raw[5:], holder.seed]
        secrets["pc key"] += [key.public, key.seed, nonce]
    secrets["pc"] = [field for pc in wallet.pseudonyms.values() for field in (pc.id, pc.signature)]
    return {name for name, values in secrets.items() if runs(values, 8) & capture}


def test_no_token_ec_or_pc_shows_in_tokengen_or_pseudogen(monkeypatch):
    assert secrets_on_the_air() == set()
    weakened.no_encryption(monkeypatch)
    assert secrets_on_the_air() == {"ec", "token", "pc key", "pc"}


def busy_road(windows, **channel):
    """Vehicles that do all they can. The sender of each frame, which a listener would not know, is kept."""
    pki = seeded_pki()
    rsu, vehicles = pki.rsu(), [pki.obu(options=ObuOptions(0, 2), tokens=1) for _ in range(3)]
    rsu.online = True

    def carry(_, event):
        if isinstance(event, TokensWanted):
            certificate, window_range, key = tokengen.open_request(pki.authority.sealing_keys, event.request)
            tokens = pki.authority.tokens(certificate.number, pki.chains[certificate.number], pki.window, 20)
            wanted = tokens[window_range.first_window - pki.window :]  # two parts, under one key
            rsu.relay.deliver(event.request, tokengen.seal_grant(key, wanted, pki.random_bytes))

    sent = defaultdict(list)  # by vehicle and kind: the first frame of each window
    for window in range(windows):
        rsu.lists.install(SignedLists(pki.pcrl(1, filler_window=pki.window + window)), None)
        air = Air(rsu, *vehicles, now=START + window * T, seed=window, **channel)
        air.on_event = carry
        assert air.run(5, lambda air=air: all(vehicle.pseudonym(air.now) for vehicle in vehicles))
        for vehicle in vehicles:
            vehicle.report(vehicles[0].sign(b"wrong", air.now), "")
            vehicle.send(b"brake", air.now)
        air.run(0.5)
        for vehicle, kind in itertools.product(vehicles, Kind):
            sent[vehicle, kind] += air.frames(kind, vehicle)[:1]
    return vehicles, sent


def marks_of_one_vehicle():
    """Lengths, and bytes that stay or count up, in one vehicle's frames and not alike in all."""
    windows, marks = 6, set()
    vehicles, sent = busy_road(windows)
    kinds = {kind for (_, kind), frames in sent.items() if len(frames) == windows}
    assert kinds >= {Kind.REQUEST, Kind.MESSAGE, Kind.TOKEN_REQUEST, Kind.REPORT}
    for kind in kinds:
        series = [sent[vehicle, kind] for vehicle in vehicles if len(sent[vehicle, kind]) == windows]
        if len({len(wsm) for frames in series for wsm in frames}) > 1:
            marks.add("length")
            continue
        for at in range(len(series[0][0])):
            columns = {bytes(wsm[at] for wsm in frames) for frames in series}
            steps = [{(b - a) % 256 for a, b in zip(column, column[1:])} for column in columns]
            if len(columns) > 1:
                marks |= {"field" if step == {0} else "counter" for step in steps if step <= {0, 1, 2, 3}}
    return marks


@pytest.mark.parametrize(
    ("weaken", "mark"),
    [
        (weakened.one_pc_key_for_life, "field"),
        (weakened.message_counter, "counter"),
        (weakened.padding_of_its_own, "length"),
    ],
    ids=["field", "counter", "length"],
)
def test_the_search_for_marks_finds_one_that_is_planted(weaken, mark, monkeypatch):
    weaken(monkeypatch)
    assert mark in marks_of_one_vehicle()


def test_no_field_length_or_counter_carries_over_a_change_of_pseudonym():
    assert marks_of_one_vehicle() == set()


def test_a_pcs_reach_tells_neither_its_window_of_issue_nor_its_place_in_the_batch():
    pki = seeded_pki()
    rsu, start, reaches = pki.rsu(), pki.anchor.start_of(pki.window), []
    for second, look_ahead in ((3, 2), (450, 0), (890, 2), (891, 4)):
        vehicle = pki.obu(options=ObuOptions(look_ahead))
        Air(rsu, vehicle, now=start + second).run(0.3)
        reaches.append([pc.reach for pc in vehicle.wallet.pseudonyms.values()])
    assert reaches == [[3, 3, 3], [3], [3, 3, 3], [3, 3, 3, 4, 5]]


def send_times(options, count, beats=4):
    """For each vehicle, when its messages left under each of two PCs, from a program with a steady beat."""
    pki, jitter = seeded_pki(), random.Random(1)
    rsu, edge = pki.rsu(), pki.anchor.start_of(pki.window + 1)
    verifier = Verifier(pki.anchor, Revocations())
    for number in range(count):
        vehicle, phase, times = pki.obu(options=options, tokens=3), jitter.random() * BEAT, defaultdict(list)
        air = Air(rsu, vehicle, now=START + number)
        assert air.run(1, lambda vehicle=vehicle: len(vehicle.wallet.pseudonyms) == 3)
        air = Air(vehicle, now=edge - 1)
        for beat in range(-beats, beats):
            air.run(edge + phase + beat * BEAT - air.now)
            vehicle.send(b"brake", air.now)
        air.run(2 * BEAT)
        for time, _, wsm in air.capture:
            assert open_frame(wsm)[0] == Kind.MESSAGE
            times[verifier.authenticate(body_of(wsm)).pseudonym.window].append(time - edge)
        yield times[pki.window], times[pki.window + 1]


def keeps_the_beat(old, new):
    return abs((new - old + BEAT / 2) % BEAT - BEAT / 2) < BEAT / 100


def test_a_programs_steady_beat_does_not_carry_over_unless_the_delay_is_off():
    def linked(options):
        return sum(keeps_the_beat(old[-1], new[-1]) for old, new in send_times(options, 40))

    assert linked(ObuOptions()) <= 5  # chance gives 0.8
    assert linked(ObuOptions(send_jitter=0)) == 40


def test_the_first_message_after_a_change_is_on_the_new_beat():
    assert all(keeps_the_beat(new[0], new[-1]) for _, new in send_times(ObuOptions(), 40))


def test_a_clocks_small_error_does_not_carry_over_unless_the_mask_is_off():
    def linked(options):
        pki, count = seeded_pki(), 0
        for _ in range(40):
            vehicle = pki.obu(options=options, tokens=3)
            assert Air(pki.rsu(), vehicle).run(1, lambda vehicle=vehicle: len(vehicle.wallet.pseudonyms) == 3)
            times = [pki.anchor.start_of(pki.window + ahead) + 5 for ahead in (1, 2)]
            old, new = (vehicle.verify(vehicle.sign(b"", now + 0.037), now).time - now for now in times)
            count += abs(old - new) < 0.0015
        return count

    assert linked(ObuOptions()) <= 5  # chance gives 1.2
    assert linked(ObuOptions(send_jitter=0)) == 40


def keys_and_nonces_used_twice(monkeypatch):
    encrypt, uses = sealing.encrypt, []

    def watched(key, nonce, plain):
        uses.append((key, nonce))
        return encrypt(key, nonce, plain)

    monkeypatch.setattr(sealing, "encrypt", watched)
    busy_road(3, loss=0.3, repeats=0.3, jitter=0.02)
    assert len(uses) > 40
    return len(uses) - len(set(uses))


def test_no_key_and_nonce_are_used_twice_through_loss_and_repeats(monkeypatch):
    assert keys_and_nonces_used_twice(monkeypatch) == 0
    weakened.fixed_reply_nonce(monkeypatch)
    assert keys_and_nonces_used_twice(monkeypatch) > 0
