"""Runs every experiment, and keeps the raw outcomes."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_lab.evaluate import our_trials, paper
from tvss_lab.evaluate.baseline_trials import LIST, Job
from tvss_lab.evaluate.baselines.drivers import POLICIES
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.evaluate.channel.realtime import LAG_LIMIT
from tvss_lab.evaluate.trials import Timing, crowd_pass, draw_passes
from tvss_lab.evaluate.worker import Outcome, Workers

OURS = "ours"
CPUS = {"board": True, "host": False}  # whether CPU time is scaled to the paper's board
# The RSU's cores and the channel. The first is the one that the targets are judged on.
CROWD_SETUPS = ((2, "city"), (1, "city"), (2, "clear"))
CROWD_STEPS = 200  # what a crowd counts for on the progress bar


class Plan(NamedTuple):
    """How much of each experiment to run."""

    seed: int
    passes: int
    speeds: tuple[int, ...]
    exchanges: int
    crowd: int
    most_runs: int  # of a pass in which the emulator lags
    records: str = "clear"  # our RSU's option

    @property
    def steps(self) -> int:
        kinds = len(POLICIES) * (len(paper.BASELINES) + 1) + len(paper.LOCAL_ENTRIES)
        passes = kinds * len(self.speeds) * self.passes
        return passes + len(CPUS) * self.exchanges + len(CROWD_SETUPS) * CROWD_STEPS


FULL = Plan(seed=1, passes=100, speeds=paper.SPEEDS, exchanges=100, crowd=paper.CROWD, most_runs=4)
QUICK = Plan(seed=1, passes=5, speeds=(85, 65), exchanges=7, crowd=20, most_runs=1)


@dataclass
class Measurements:
    """The raw outcomes of a plan."""

    plan: Plan
    timings: dict[tuple[str, str], list[Timing]] = field(default_factory=lambda: defaultdict(list))
    baseline_passes: dict[tuple[str, str, int], list[Outcome]] = field(
        default_factory=lambda: defaultdict(list)
    )
    our_passes: dict[tuple[str, int], list[our_trials.Haul]] = field(default_factory=dict)
    crowds: dict[tuple[int, str], list[our_trials.Haul]] = field(default_factory=dict)
    paths: list[our_trials.Path] = field(default_factory=list)
    list_bytes: dict[str, int] = field(default_factory=dict)


def measure(plan: Plan, workers: Workers, tick: Callable[[str, int], None]) -> Measurements:
    found = Measurements(plan)
    lab = our_trials.Lab(plan.seed, plan.records)
    passes = {mph: draw_passes(FROZEN, mph, plan.passes, plan.seed) for mph in plan.speeds}

    # The systems take turns, so that a change in this machine's speed falls on all alike.
    for sample, (cpu, on_board) in itertools.product(range(plan.exchanges), CPUS.items()):
        seed = f"{plan.seed} {sample}"
        for system in paper.BASELINES:
            found.timings[system, cpu].append(workers.time_exchange(system, FROZEN.lte_rtt, on_board, seed))
        found.timings[OURS, cpu].append(lab.time_exchange(on_board, seed))
        tick("latency", 1)

    kinds = itertools.product((*paper.BASELINES, LIST), POLICIES, plan.speeds)
    jobs = [Job(system, policy, passage) for system, policy, mph in kinds for passage in passes[mph]]
    outcomes = workers.drive(jobs, plan.most_runs, lambda: tick("baselines", 1))
    if plan.most_runs > 1:  # a quick run tries each pass once, and shows only that the evaluation works
        _refuse_lag(outcomes)
    for job, outcome in zip(jobs, outcomes):
        found.baseline_passes[job.system, job.policy, job.passage.mph].append(outcome)

    for name, entries in paper.LOCAL_ENTRIES.items():
        found.list_bytes[name] = lab.list_bytes(entries)
        for mph in plan.speeds:
            hauls = found.our_passes[name, mph] = []
            for haul in lab.drive(passes[mph], entries):
                hauls.append(haul)
                tick("ours", 1)

    found.paths = count_paths(plan)
    tick("crowd", 0)
    for setup in CROWD_SETUPS:
        found.crowds[setup] = serve_crowd(plan, *setup)
        tick("crowd", CROWD_STEPS)
    return found


def _refuse_lag(outcomes: Sequence[Outcome]) -> None:
    if lagged := sum(outcome.lag > LAG_LIMIT for outcome in outcomes):
        raise TvssError(
            f"the emulator fell behind in {lagged} of the baselines' {len(outcomes)} passes, which makes "
            "them look worse than they are, so no results are written; run it again on an idle machine"
        )


def count_paths(plan: Plan) -> list[our_trials.Path]:
    lab = our_trials.Lab(plan.seed, plan.records)
    return [lab.count_exchange(f"{plan.seed} {sample}") for sample in range(plan.exchanges)]


def serve_crowd(
    plan: Plan, cores: int, channel: str, wanted: Sequence[str] = ("pc", "list")
) -> list[our_trials.Haul]:
    parameters = FROZEN if channel == "city" else FROZEN._replace(city_loss=0.0, fade_share=0.0)
    passage, entries = crowd_pass(parameters, plan.seed), paper.LOCAL_ENTRIES["mass"]
    return our_trials.Lab(plan.seed, plan.records).crowd(passage, plan.crowd, entries, cores, wanted)
