import pytest

from support.air import START, flip, north, seeded_pki
from tvss.errors import Reason, Refused
from tvss.pki.opening import Opening, subject_of
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.sealed_record import SEALED_RECORD_SIZE, SealedRecord

KEY = bytes(range(32))


class Scene:
    def __init__(self):
        self.pki = pki = seeded_pki()
        self.token, self.holder, _, _ = pki.enrol_vehicle(1).spendable(pki.window)
        self.here, self.there = (pki.enrol_rsu(north(metres))[0] for metres in (0, 5000))

    def spend(self, rsu=None, public=b"k" * 32, nonce=b"n" * 16, time=int(START)):
        rsu = rsu or self.here
        return Redemption(time, 3, rsu, Claim.make(self.token, self.holder, public, nonce, rsu, time))

    def sealed(self, **changes):
        return SealedRecord.seal(self.spend(**changes), KEY)


@pytest.fixture
def scene():
    return Scene()


def test_a_record_is_sealed_alike_each_time_and_opens_with_its_tokens_id(scene):
    raw = scene.sealed().raw
    assert (len(raw), raw) == (SEALED_RECORD_SIZE, scene.sealed().raw)
    assert SealedRecord.parse(raw).open(scene.token.id).raw == scene.spend().raw


@pytest.mark.parametrize("differs", ["public", "nonce", "rsu"])
def test_a_second_key_or_rsu_gives_the_tokens_id_away(scene, differs):
    other = {"public": b"K" * 32, "nonce": b"N" * 16, "rsu": scene.there}[differs]
    assert scene.sealed().token_id_with(scene.sealed(**{differs: other})) == scene.token.id


def test_a_retry_at_one_rsu_gives_nothing_away(scene):
    first, again = scene.sealed(), scene.sealed(time=int(START) + 1)
    assert (first.x, first.y, first.token_id_with(again)) == (again.x, again.y, None)
    assert first.nonce != again.nonce


def test_a_made_up_point_gives_no_id(scene):
    other = scene.sealed(rsu=scene.there)
    assert scene.sealed().token_id_with(other._replace(y=flip(other.y))) is None
    same_x = (int.from_bytes(other.x, "big") + 2**255 - 19).to_bytes(32, "big")
    assert other.token_id_with(other._replace(x=same_x)) is None


@pytest.mark.parametrize("field", ["window", "tag", "x", "y", "nonce", "body"])
def test_a_record_that_was_not_sealed_honestly_does_not_open(scene, field):
    record = scene.sealed()
    value = getattr(record, field)
    with pytest.raises(Refused) as refusal:
        record._replace(**{field: value + 1 if field == "window" else flip(value)}).open(scene.token.id)
    assert refusal.value.reason is Reason.BAD_SEAL


def test_an_opening_finds_and_uncovers_its_own_pcs_record_alone(scene):
    claim, window, record = scene.spend().claim, scene.token.window, scene.sealed()
    own, other = (
        Opening.of(KEY, window, subject_of(window, claim.pc_id, key)) for key in (claim.public, KEY)
    )
    assert (own.look, own.cover(record.box)) == (record.look, scene.token.id)
    assert other.look != record.look
    assert not record.is_of(other.cover(record.box))


def test_an_rsus_keys_give_the_cas_for_later_epochs_and_the_spare_for_earlier_ones(scene):
    authority, epoch = scene.pki.authority, scene.pki.anchor.epoch(scene.pki.window)
    held, later, anothers = (authority.opening_keys(*of) for of in ((1, epoch), (1, epoch + 4), (2, epoch)))
    assert (held.key_for(epoch + 4), held.at(epoch + 4)) == (later.current, later)
    assert (later.key_for(epoch), later.at(epoch)) == (held.spare, later)
    assert len({held.current, held.spare, later.current, anothers.current, anothers.spare}) == 5
