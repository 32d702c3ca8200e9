import pytest

from tvss.errors import Reason, Refused
from tvss.host.cores import Cores
from tvss.rsu.lockstep import run_in_step


def counter(name, steps, seen):
    for step in range(steps):
        seen.append((yield lambda step=step: (name, step)))


def test_each_task_gets_its_own_results_and_each_step_is_one_batch():
    seen, batches = {name: [] for name in range(9)}, []
    cores = Cores(2)

    def mapper(function, jobs):
        batches.append(len(jobs))
        return cores.map(function, jobs)

    run_in_step([counter(name, name % 3, seen[name]) for name in seen], mapper)
    assert seen == {name: [(name, step) for step in range(name % 3)] for name in seen}
    assert batches == [6, 3, 0]


def test_a_refusal_is_raised_in_its_own_task_alone():
    seen = []

    def refuse():
        raise Refused(Reason.BAD_SEAL)

    def unlucky():
        try:
            yield refuse
        except Refused as refusal:
            seen.append(refusal.reason)

    run_in_step([unlucky(), counter("lucky", 1, seen)], map)
    assert seen == [Reason.BAD_SEAL, ("lucky", 0)]


def test_any_other_error_is_not_swallowed():
    def faulty():
        yield lambda: 1 / 0

    with pytest.raises(ZeroDivisionError):
        run_in_step([faulty()], map)
