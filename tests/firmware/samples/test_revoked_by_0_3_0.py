"""Who says that a vehicle is revoked, and a token request with its windows, as release 0.3.0 stores them."""

from pathlib import Path

from tvss.cli.tokens import _load_pending
from tvss.obu.states import RevokedBy
from tvss.obu.wallet import Wallet
from tvss.storage.files import load_document
from tvss.storage.identity import load_obu_identity
from tvss.storage.obu_store import ObuStore

SAMPLES = Path(__file__).parent
OBU = SAMPLES / "0.3.0" / "obu"


def test_the_word_opens_for_its_enrolment_and_holds_nothing_else(tmp_path):
    wallet = Wallet(*load_obu_identity(str(SAMPLES / "v1" / "obu")))
    assert ObuStore(str(OBU), wallet, print).read_revoked_by() is RevokedBy.LIST
    assert load_document(str(OBU / "revoked-by"), "revoked-by", set) == {"format", "version", "owner", "by"}
    ObuStore(str(tmp_path), wallet, print).save_revoked_by(RevokedBy.LIST)
    assert (tmp_path / "revoked-by").read_bytes() == (OBU / "revoked-by").read_bytes()


def test_a_token_request_has_its_windows_and_an_older_one_has_none():
    new, old = (_load_pending(str(folder / "token-request")) for folder in (OBU, SAMPLES / "v1" / "obu"))
    assert (new.asked, old.asked) == (range(2_000_000, 2_000_048), range(0))
    assert None not in (new.reply_key, old.reply_key)
