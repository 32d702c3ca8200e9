"""Targets for what a daemon reads on its own box: control calls and its state folder."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from hashlib import sha256
from types import SimpleNamespace

from support.air import START
from support.cast import Cast
from tvss.component import Moment
from tvss.config.file import load_settings
from tvss.daemon.obu import ObuDaemon
from tvss.daemon.obu_storage import ObuStorage, StoredRevocations
from tvss.errors import TvssError
from tvss.host.control import answer
from tvss.obu.machine import Obu
from tvss.obu.wallet import Wallet
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.held import Revocations
from tvss.revocation.legacy import Unattributed
from tvss.revocation.pcrl import SignedLists
from tvss.storage import files, revocation_store, spend_log
from tvss.storage.identity import load_obu_identity
from tvss.storage.obu_store import ObuStore
from tvss.storage.records import file_header, pack_record, read_records
from tvss.storage.rsu_store import RsuStore
from tvss.storage.spool import Spool
from tvss.testpki.boxes import write_obu
from tvss.wire import cbor, control

CAST = Cast()
CAST.wallet.pseudonyms[CAST.window] = CAST.pseudonym()


@cache
def _scratch():
    folder = tempfile.mkdtemp(prefix="tvss-fuzz-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


class _StoppedClockDaemon(ObuDaemon):
    def now(self):
        return START


@cache
def _daemon():
    """A real daemon that never runs its loop, on a link that nothing else is on."""
    settings = load_settings(write_obu(CAST.wallet, _scratch(), "daemon"))
    ObuStore(settings.main.state_dir, CAST.wallet, len).save_pseudonyms()
    link = f"local:{_scratch()}/air"
    return _StoppedClockDaemon(settings, link, load_obu_identity(settings.main.state_dir))


def control_calls(data):
    """A client's stream, and the same bytes as one document, which spares the fuzzer the length."""
    daemon, served = _daemon(), False
    daemon._obu.reports.queue.clear()
    daemon._obu.take_events()
    daemon._obu.set_position(CAST.rsu.position)
    daemon._obu.outbox.poll(Moment(START + 1, START + 1))
    for stream in (bytearray(data), bytearray(len(data).to_bytes(4, "big") + data)):
        try:
            while (request := control.take(stream)) is not None:
                reply = answer(daemon.control.handlers, request)
                packed = control.pack({key: value for key, value in reply.items() if key != "feed"})
                assert len(packed) <= control.MAX_SIZE
                served |= "error" not in reply and "refused" not in reply
        except cbor.CborError:
            pass
    return served


_TOKENS = f"tokens/{CAST.window // 96:010d}"
_DOCUMENTS = ["identity", _TOKENS, "pseudonyms", "revocations", "reports", "pcrl", "last-sync"]
_DOCUMENTS += ["revoked", "revoked-backends"]
_RECORDS = ["spool/0000000001", "tbl/0000000001", spend_log.NAME]
_FILES = _DOCUMENTS + _RECORDS


@cache
def _sound_state():
    write_obu(CAST.wallet, _scratch(), "sound")
    folder, revocations = os.path.join(_scratch(), "sound"), Revocations()
    revocations.restore(Unattributed({CAST.window: [bytes(10)]}, {9: 2**32 - 1}))
    obu, rsu, spool = ObuStore(folder, CAST.wallet, len), RsuStore(folder, len), Spool(folder, 1 << 20)
    obu.save_pseudonyms()
    revocation_store.write(folder, revocation_store.snapshot(revocations))
    CAST.wallet.spend_history.note(CAST.window, CAST.rsu, int(START))
    obu.save_spend_history()
    obu.save_reports([b"report"])
    rsu.save_lists(SignedLists(b"list"))
    rsu.save_synced_at(int(START))
    rsu.save_revoked(7)
    rsu.save_notice(b"notice")
    rsu.tbl.append(1, CAST.pki.tbl_entry(CAST.wallet, CAST.window))
    spool.append([b"\1" + CAST.redemption().raw])
    spool.close_segment()
    return {name: files.read_file(os.path.join(folder, name), 1 << 20) for name in _FILES}


def _with_checksum(name, content):
    if name in _RECORDS:
        return file_header(name.partition("/")[0]) + pack_record(content)
    return files.MAGIC + content + sha256(files.MAGIC + content).digest()[:8]


def _start_from(folder, log):
    """All that either daemon reads as it starts."""
    obu = Obu(Wallet(*load_obu_identity(folder)))
    logger = SimpleNamespace(warning=log)
    ObuStorage(obu.wallet, obu.reports, folder, logger)
    StoredRevocations(obu.verifier.revocations, folder, logger)
    obu.status(START)
    rsu = RsuStore(folder, log)
    rsu.load_lists()
    rsu.load_synced_at()
    rsu.load_revoked()
    rsu.load_notice()
    rsu.tbl.load(Blacklist(2).add)
    Spool(folder, 1 << 20).next_upload(16)


def stored(data):
    """The first byte picks a file and whether its checksum is made good; the rest is its content."""
    mended, choice = divmod(sum(data[:1]), len(_FILES))
    name, folder, complaints = _FILES[choice], os.path.join(_scratch(), "state"), []
    content = _with_checksum(name, data[1:]) if mended else data[1:]
    for each, raw in {**_sound_state(), name: content}.items():
        path = os.path.join(folder, each)
        if files.read_file(path, 1 << 20) != raw:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with open(path, "wb") as file:
                file.write(raw)
    try:
        _start_from(folder, complaints.append)
    except TvssError as error:
        if name not in str(error):
            raise AssertionError("an error names its file") from error
        return False
    return not complaints


def _stored_seeds():
    for choice, (name, raw) in enumerate(_sound_state().items()):
        content = next(read_records(name, name.partition("/")[0], raw))[0] if name in _RECORDS else raw[4:-8]
        yield from (bytes([choice]) + raw, bytes([len(_FILES) + choice]) + content)


def _call(name, **fields):
    return cbor.encode({"version": 1, "call": name, **fields})


_CALLS = [
    _call("status"),
    _call("sign", payload=b"brake"),
    _call("send", payload=b"brake"),
    _call("verify", signed=CAST.message()),
    _call("report", signed=CAST.message(), note="note"),
    _call("prefetch", windows=8),
    _call("reload_tokens"),
    control.pack({"version": 1, "call": "listen"}) * 2,
]

TARGETS = {"control": (control_calls, _CALLS), "stored": (stored, list(_stored_seeds()))}
