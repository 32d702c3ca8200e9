"""kill -9 at every write, and disks that are full or read-only."""

import itertools
import os
import shutil
import signal
import time
from contextlib import suppress

import pytest

from support.air import Air
from support.daemons import DAY
from support.faults import contents, crashing_env, damage
from support.mock_backend import certificate_for
from support.namespace import Namespace
from tvss.client import NoDaemonError
from tvss.errors import Reason
from tvss.obu.machine import ObuOptions
from tvss.storage.identity import load_obu_identity, load_rsu_identity, save_identity
from tvss.storage.obu_store import ObuStore
from tvss.storage.spool import Spool
from tvss.testpki.pki import ThrowawayPki
from tvss_lab.harness.boxes import wait_for

NO_TOP_UP = ObuOptions(token_stock=4)


def status_or_death(box, holds):
    def probe():
        with suppress(NoDaemonError):
            return box.process.poll() is not None or holds(box.client.status())

    wait_for("the work, or the crash", probe)


def assert_sound(box):
    assert "Traceback" not in box.log.read_text()
    assert not [name for name in contents(box.config.with_suffix("")) if name.endswith((".tmp", ".damaged"))]


@pytest.mark.parametrize("first_step", [1, 2])  # two halves, for two workers
def test_an_rsu_killed_at_any_write_loses_no_redemption_list_or_key(real, first_step):
    pki, backend, tap = real.pki, real.backend(), real.tap()
    backend.pcrl, backend.tbl = pki.pcrl(5), [real.revocation()]
    for step in itertools.count(first_step, 2):
        rsu, vehicle = real.rsu(f"rsu{step}", extra=backend.config), pki.obu(options=NO_TOP_UP)
        state = str(rsu.config.with_suffix(""))
        identity = load_rsu_identity(state)
        due = certificate_for(pki, "rsu", identity.key.public, step, int(pki.now) - 330 * DAY)
        save_identity(state, identity._replace(certificate=due))

        rsu.start(env=crashing_env(step), wait=False)

        def dead_or_done(rsu=rsu, vehicle=vehicle, last=f"{state}/last-sync"):
            return rsu.process.poll() or (len(vehicle.wallet.pseudonyms) == 3 and os.path.exists(last))

        tap.drive(vehicle, dead_or_done)
        ended = rsu.stop()
        assert ended in (0, -signal.SIGKILL)
        if ended == 0:
            break
        rsu.start().wait_until(
            "recovery",
            lambda s: s["tbl"]["entries"] == 1 and s["pcrl"]["entries"] == 5 and not s["spool"]["bytes"],
        )
        assert {pc.id for pc in vehicle.wallet.pseudonyms.values()} <= backend.pc_ids
        rsu.wait_until("renewal", lambda s, due=due: s["certificate_expires"] > due.not_after)
        assert rsu.stop() == 0
        assert load_rsu_identity(state).key.seed == identity.key.seed
        assert_sound(rsu)
    assert step > 20


@pytest.mark.parametrize("first_step", [1, 2])
def test_an_obu_killed_at_any_write_loses_no_token_and_never_shows_a_second_key(real, first_step):
    seconds = real.pki.anchor.window_seconds
    pki = real.pki = ThrowawayPki(time.time() - seconds, seconds)  # so that there is a past PC to erase
    backend = real.backend()
    backend.pcrl = pki.pcrl(5, filler_window=pki.window + 2)
    rsu = real.rsu(extra=backend.config).start()

    def has_everything(status):
        return status["pseudonyms_ahead"] == 2 and status["tokens"] > 4 and status["pcrl"]["entries"] == 5

    for step in itertools.count(first_step, 2):
        past = pki.obu(options=ObuOptions(look_ahead=0), tokens=5)
        Air(pki.rsu(), past, now=pki.now).run(0.01)
        obu = real.obu(f"obu{step}", past.wallet, extra="\nconfig obu\n option token_stock 12\n")
        ObuStore(str(obu.config.with_suffix("")), past.wallet, pytest.fail).save_pseudonyms()
        status_or_death(obu.start(env=crashing_env(step), wait=False), has_everything)
        ended = obu.stop()
        assert ended in (0, -signal.SIGKILL)
        if ended == 0:
            break
        assert obu.start().client.status()["tokens"] >= 4
        obu.wait_until("recovery", has_everything)
        state = str(obu.config.with_suffix(""))
        wait_for("erasure", lambda state=state: load_obu_identity(state).ratchet.window == pki.window + 1)
        assert obu.stop() == 0
        assert_sound(obu)
    assert step > 15
    assert "token_reused" not in rsu.client.status()["drops"]


class Disk:
    def __init__(self, space, box, fault):
        self._space, self._folder, self._fault = space, box.config.with_suffix(""), fault
        self.path = space.move_to_small_disk(self._folder)
        self.complaint = {"full": "No space left on device", "read-only": "Read-only file system"}[fault]

    def fail(self):
        if self._fault == "read-only":
            self._space.run("mount", "-o", "remount,bind,ro", self._folder)
            return
        with pytest.raises(OSError, match="No space"), open(self.path / "ballast", "wb", 0) as file:  # noqa: PT012
            for _ in range(1000):
                file.write(bytes(4096))

    def mend(self):
        self._space.run("mount", "-o", "remount,bind,rw", self._folder)
        (self.path / "ballast").unlink(missing_ok=True)


@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_an_rsu_that_cannot_write_answers_nobody_keeps_revoking_and_recovers(real, fault):
    pki, backend, tap = real.pki, real.backend(), real.tap()
    rsu, vehicle = real.rsu(extra=backend.config), pki.obu(options=NO_TOP_UP)
    with Namespace(own_network=False) as space:
        disk = Disk(space, rsu, fault)
        disk.fail()
        space.start(rsu)
        tap.drive(vehicle, lambda: not rsu.client.status()["ready"])
        backend.tbl.append(real.revocation())
        status = rsu.wait_until("the TBL", lambda s: s["tbl"]["entries"] and "list storage" in s["problems"])
        assert disk.complaint in status["problems"]["spool"]
        tap.drive(vehicle, lambda: not tap.beacon().issuing)
        assert not vehicle.wallet.pseudonyms

        backend.go_down()  # what is owed to the disk must not wait for the backend
        disk.mend()
        tap.drive(vehicle, lambda: vehicle.pseudonym(time.time()))
        rsu.wait_until("recovery", lambda s: not {"spool", "list storage"} & set(s["problems"]))
        rsu.stop(kill=True)
        assert space.start(rsu).client.status()["tbl"]["entries"] == 1
        backend.fault = None
        wait_for("the upload", lambda: vehicle.pseudonym(time.time()).id in backend.pc_ids)


@pytest.mark.parametrize("fault", ["full", "read-only"])
def test_an_obu_that_cannot_write_keeps_working_says_so_and_saves_when_it_can(real, fault):
    rsu = real.rsu(pcrl=real.pki.pcrl(5), extra=real.backend().config).start()
    obu = real.obu(wallet=real.pki.enrol_vehicle(4), extra="\nconfig obu\n option token_stock 12\n")
    with Namespace(own_network=False) as space:
        disk = Disk(space, obu, fault)
        disk.fail()
        status = space.start(obu).wait_until(
            "all there is",
            lambda s: s["pseudonyms_ahead"] == 2 and s["tokens"] == 12 and s["pcrl"]["entries"],
        )
        assert disk.complaint in status["problems"]["storage"]
        assert obu.client.verify(obu.client.sign(b"still here")).payload == b"still here"
        rsu.stop()
        disk.mend()
        obu.wait_until("recovery", lambda s: "storage" not in s["problems"])
        obu.stop(kill=True)
        again = space.start(obu).client.status()
    assert (again["pseudonym"], again["tokens"], again["pcrl"]["entries"]) == (status["pseudonym"], 12, 5)


def test_one_file_that_cannot_be_written_holds_back_no_other(real):
    obu = real.obu().start()
    (real.folder / "obu" / "pseudonyms").mkdir()
    rsu = real.rsu().start()
    obu.wait_until("a PC and the fault", lambda s: s["pseudonym"] and "storage" in s["problems"])
    rsu.stop()
    obu.client.report(obu.client.sign(b"evidence"))
    wait_for("the stored report", (real.folder / "obu" / "reports").exists)


def test_a_damaged_tbl_on_a_read_only_disk_does_not_stop_the_rsu(real):
    backend = real.backend()
    backend.tbl.append(real.revocation())
    rsu = real.rsu(extra=backend.config).start()
    wait_for("the stored lists", (real.folder / "rsu" / "last-sync").exists)
    rsu.stop()
    damage(*(real.folder / "rsu" / "tbl").iterdir())
    backend.go_down()
    with Namespace(own_network=False) as space:
        Disk(space, rsu, "read-only").fail()
        status = space.start(rsu).client.status()
        assert (status["tbl"]["entries"], status["tbl"]["stale"], status["look_ahead"]) == (0, True, 0)
        backend.fault = None
        rsu.wait_until("the TBL again", lambda s: s["tbl"]["entries"] == 1 and s["look_ahead"])


def test_a_full_spool_stops_issuing_until_it_is_uploaded(real):
    backend, tap, vehicle = real.backend(), real.tap(), real.pki.obu(options=NO_TOP_UP)
    backend.go_down()
    rsu = real.rsu(extra=backend.config + " option spool_limit 1\n")
    spool, records = Spool(str(real.folder / "rsu"), 1 << 20), []
    while not spool.full:
        records.append(b"\x02" + os.urandom(2000))
        spool.append(records[-1:])
    spool.close_segment()
    status = rsu.start().wait_until("the fault", lambda s: "spool" in s["problems"])
    assert (status["ready"], status["spool"]["full"], tap.beacon().issuing) == (False, True, False)
    assert "spool_limit" in status["problems"]["spool"]
    backend.fault = None
    tap.drive(vehicle, lambda: vehicle.pseudonym(time.time()))
    wait_for("the upload", lambda: backend.pc_ids)
    assert backend.records[: len(records)] == records


def test_a_second_key_for_a_token_is_refused_after_a_restart(real):
    rsu, tap, vehicle = real.rsu().start(), real.tap(), real.pki.obu()
    tap.drive(vehicle, lambda: vehicle.pseudonym(time.time()))
    rsu.stop(kill=True)
    Spool(str(real.folder / "rsu"), 1 << 20).append([b"\x01 not a redemption"])
    rsu.start()
    clone = real.pki.obu()
    clone.wallet.tokens = vehicle.wallet.tokens
    tap.drive(clone, lambda: clone.drops[Reason.TOKEN_REUSED])
    assert not clone.pseudonym(time.time())


def test_a_vehicle_restored_from_an_old_backup_gets_the_same_pc_and_is_no_clone(real):
    obu, state = real.obu(), real.folder / "obu"
    backup = shutil.copytree(state, real.folder / "backup")
    rsu = real.rsu().start()
    held = obu.start().wait_until("PCs", lambda s: s["pseudonyms_ahead"] == 2)["pseudonym"]
    obu.stop()
    shutil.rmtree(state)
    backup.rename(state)
    assert obu.start().wait_until("PCs again", lambda s: s["pseudonyms_ahead"] == 2)["pseudonym"] == held
    status = rsu.client.status()
    assert (status["issued"], status["drops"].get("token_reused")) == (3, None)
