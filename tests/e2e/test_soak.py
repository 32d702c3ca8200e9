import json
import random

import pytest

from tvss.obu.wallet import Wallet
from tvss.storage.spool import Spool
from tvss_backend import retention
from tvss_lab.__main__ import main
from tvss_lab.soak import growth


def soak(capsys):
    status = main(["soak", "--vehicles", "8", "--days", "12", "--json"])
    output = capsys.readouterr()
    assert output.out, output.err
    return status, json.loads(output.out), output.err


def test_a_small_fleet_works_for_twelve_days_and_nothing_grows(capsys, monkeypatch):
    synced, sync = set(), Spool.sync
    monkeypatch.setattr(Spool, "sync", lambda spool: (synced.add(spool.folder), sync(spool)))
    status, result, _ = soak(capsys)
    assert len(synced) == result["rsus"]  # as a daemon does, or a full month shows a leak that no RSU has
    assert (status, result["growing"], len(result["days"])) == (0, [], 12)
    totals = result["totals"]
    assert totals["revocations"] == 12
    assert totals["passes"] >= 8 * 12 * 4
    assert totals["tokens"] >= 8 * 12 * 24
    assert totals["tokens_refused"] > 0


def test_leaks_in_memory_and_on_disk_are_each_named(capsys, monkeypatch):
    erase = Wallet.erase_before

    def hoard(wallet, window):
        vars(wallet).setdefault("spent", []).append(wallet.tokens)
        erase(wallet, window)

    def keep_a_copy(spool, batch, acknowledge=Spool.acknowledge):
        with open(f"{spool.folder}.sent", "ab") as file:
            file.write(b"".join(batch.records))
        acknowledge(spool, batch)

    monkeypatch.setattr(Wallet, "erase_before", hoard)
    monkeypatch.setattr(Spool, "acknowledge", keep_a_copy)
    monkeypatch.setattr(retention, "purge", lambda backend: False)
    status, _, complaint = soak(capsys)
    assert (status, complaint) == (1, "tvss-lab: still growing: obu_memory, rsu_disk, backend_disk\n")


@pytest.mark.parametrize(("per_day", "growing"), [(0, False), (-3000, False), (3000, True)])
def test_a_rise_of_a_few_per_cent_shows_through_noise_and_warming_up(per_day, growing):
    draw = random.Random(0)
    by_day = [min(day, 10) * 100_000 + day * per_day + draw.randrange(10_000) for day in range(30)]
    assert growth.trend("obu_disk", by_day).growing is growing
