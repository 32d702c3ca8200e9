"""What RSUs say of themselves, as the command and the metrics show it."""

import re
from pathlib import Path

import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from support.servers import DAY, Rsu, sqlite_only
from tvss import __version__
from tvss.wire import backhaul, health
from tvss_backend import faults, fleet, pulse
from tvss_server.errors import Unavailable

ROOT = Path(__file__).parents[3]


def rows(world, *words):
    return {row["name"] or row["number"]: row for row in world.backend.run("rsus", *words)["rsus"]}


def conditions(world):
    return {name: row["conditions"] for name, row in rows(world).items()}


def samples(world, metric):
    families = text_string_to_metric_families(generate_latest(world.backend.core.registry).decode())
    return [
        sample for family in families if family.name == f"tvss_backend_{metric}" for sample in family.samples
    ]


def test_the_command_and_the_metrics_tell_which_poles_are_unhealthy_old_idle_or_unheard(world):
    names = ("well", "dead", "old", "mute", "idle", "unheard")
    well, dead, old, mute, idle, _ = (Rsu(world, name=name) for name in names)
    idle.report_health(last_pc=None)
    world.now += DAY + 1
    well.report_health(spool=2048, load=40)
    dead.report_health(problems={"radio": "it has gone", "blanks": "it is short of them"})
    old.report_health(release="0.1.9"), mute.poll(), idle.report_health(last_pc=None, uptime=5)
    world.settle()
    assert conditions(world) == {
        "well": ["online"],
        "dead": ["unhealthy", "online"],
        "old": ["outdated", "online"],
        "mute": ["outdated", "online"],
        "idle": ["idle", "online"],
        "unheard": ["never_called"],
    }
    shown = rows(world)["well"]
    assert [shown[key] for key in health.Health._fields] == [__version__, 3600, {}, 2048, 40, world.now]
    assert set(rows(world, "--only", "idle", "--only", "unhealthy")) == {"idle", "dead"}
    assert set(rows(world, "EAD", old.number)) == {"dead", "old"}
    assert "radio: it has gone; blanks: it is short" in world.backend.output("rsus")

    troubled = {
        sample.labels["name"]: sample.labels["condition"] for sample in samples(world, "rsu_condition")
    }
    assert troubled == {name: held[0] for name, held in conditions(world).items() if name != "well"}
    assert {sample.labels["problem"] for sample in samples(world, "rsu_problem")} == {"radio", "blanks"}
    assert [sample.value for sample in samples(world, "outdated_rsus")] == [2]
    assert ({"rsu": str(well.number)}, 2048) in [sample[1:3] for sample in samples(world, "rsu_spool_bytes")]


@sqlite_only
def test_a_problem_counts_until_it_ends_or_the_rsu_goes_silent(world):
    rsu, seen = Rsu(world), []
    for problems, wait in (({"radio": "gone"}, 0), ({}, 0), ({"spool": "full"}, 3600)):
        rsu.call(backhaul.RECORDS, {"records": [], "health": {"release": __version__, "problems": problems}})
        rsu.upload()  # which says nothing of its health
        world.now += wait
        seen += conditions(world).values()
    assert seen == [["unhealthy", "online"], ["online"], ["silent"]]


@sqlite_only
def test_neither_a_restart_nor_a_time_to_come_hides_that_an_rsu_serves_nobody(world):
    rsu, began = Rsu(world), world.now
    world.backend.run("configure", "--idle-after", "2h")
    rsu.report_health(last_pc=int(began + 999 * DAY))
    for hours, condition in ((1, "online"), (3, "idle")):
        world.now = began + hours * 3600
        rsu.report_health(last_pc=None, uptime=1)
        row = rows(world)[rsu.number]
        assert (row["last_pc"], row["conditions"][0]) == (began, condition)


@sqlite_only
def test_a_strangers_health_is_bounded_and_inert_and_costs_it_no_lists(world):
    rsu, wrong = Rsu(world), [None, 7, "text", [], b"\0", True, -1, 1 << 63, 0.5, {"": {}}]
    for said in (*wrong, *(dict.fromkeys(health.Health._fields, value) for value in wrong)):
        world.now += 10
        assert rsu.poll(health=said)["tbl"]
        assert world.backend.output("rsus").replace("\n", "").isprintable()
    rsu.report_health(
        release="1\n", load=101, problems={f"{n}\x1b[2J\0" * 9: "\u202e\n" * 200 for n in range(30)}
    )
    row = rows(world)[rsu.number]
    assert (row["release"], row["load"], len(row["problems"])) == (None, None, health.MAX_PROBLEMS)
    for subject, text in row["problems"].items():
        assert (len(subject), subject.isprintable(), text) == (
            health.MAX_SUBJECT,
            True,
            "?" * health.MAX_TEXT,
        )


@sqlite_only
def test_an_rsu_gets_its_lists_while_nothing_can_be_written_and_its_call_is_stored_later(world, monkeypatch):
    def refuse(**_):
        raise Unavailable("read-only")

    rsu = Rsu(world)
    rsu.report_health()
    world.backend.start()  # a new copy, which has heard no RSU
    core, world.now = world.backend.core, world.now + 300
    store = core.contacts.store
    with monkeypatch.context() as patch:
        patch.setattr(core.database, "write", refuse)
        patch.setattr(core.contacts, "store", lambda: None)
        assert rsu.report_health(load=77)["tbl"]
        with pytest.raises(Unavailable):
            store()
    store()
    assert [(row["last_contact"], row["load"]) for row in rows(world).values()] == [(world.now, 77)]


def test_a_task_is_in_trouble_only_when_no_copy_gets_it_done(world):
    def troubles():
        return {each["subject"]: each["since"] for each in world.backend.run("status")["troubles"]}

    core, began = world.backend.core, world.now
    assert troubles() == {"serve": None}
    pulse.note(core, {"ca": pulse.Task(), "purge": pulse.Task()})
    assert troubles() == {}
    world.now += 60
    assert troubles() == {"serve": began}
    pulse.note(core, {"ca": pulse.Task(world.now), "purge": pulse.Task(0, "no room")})
    pulse.note(core, {"ca": pulse.Task(began, "this copy has no route"), "purge": pulse.Task()})
    assert troubles() == {"purge": began}


def test_the_manual_explains_every_condition_and_fault():
    manual = (ROOT / "docs/poles.md").read_text()
    conditions, codes = (
        re.findall(r"^\| `(\w+)` \|", manual.split(f"## {heading}\n")[1].split("\n## ")[0], re.M)
        for heading in ("Conditions", "Faults")
    )
    assert (conditions, set(codes)) == (list(fleet.CONDITIONS), set(faults.MEANINGS))
