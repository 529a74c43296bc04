"""Every claim of the temporal search on seeded tiny tasks, against an enumeration of all their plans."""

import math

import pytest

import mptp
from benchmarks.overlaps import is_valid
from benchmarks.problems import write
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason
from mptp.pddl.reader import parse_domain, parse_problem
from mptp.pddl.timed_task import ground_timed
from mptp.pddl.tokens import Source
from mptp.search.temporal.happenings import Happenings
from mptp.search.temporal.temporal_search import TemporalSearch
from tests.search.temporal.tiny_tasks import as_pddl, is_plan, least_makespan, random_task

SEPARATIONS = 0.05  # more than all the separations of a tiny plan add up to


class CountedBudget(Budget):
    """Runs out after a number of checks, so that a search that does not end fails alike on every machine."""

    def __init__(self, checks):
        super().__init__(math.inf)
        self._left = checks

    def check(self):
        self._left -= 1
        if self._left < 0:
            raise CutShortError(Reason.TIME_LIMIT)


def fault(task):
    """What the search gets wrong about this task, or None."""
    domain_text, problem_text = as_pddl(task)
    domain = parse_domain(Source("domain", domain_text))
    happenings = Happenings(ground_timed(domain, parse_problem(Source("problem", problem_text), domain)), 0.001, False)
    result = TemporalSearch(happenings, CountedBudget(20_000)).run()
    best = least_makespan(task)
    if result.reasons:
        return "the search does not end"
    if result.plan is None:
        return None if best is None else "a plan is missed"
    steps = steps_of(result.plan, happenings.scheduled(result.plan, True))
    if not is_plan(task, steps):
        return "the plan is invalid"
    if best is None:
        return "the enumeration misses a plan"
    if max((end / 1000 for _, _, end in steps), default=0) != pytest.approx(best, abs=SEPARATIONS):
        return "the makespan is not the least"
    return None if result.lower_bound == pytest.approx(best, abs=SEPARATIONS) else "the bound is wrong"


def steps_of(plan, times):
    ends = {event.start: number for number, event in enumerate(plan.events)}
    return [
        (int(event.action.schema.name[1:]), round(1000 * times[number]), round(1000 * times[ends.get(number, number)]))
        for number, event in enumerate(plan.events)
        if event.start < 0 and not event.is_timed_literal
    ]


def test_plans_and_proofs_agree_with_enumeration():
    faults = {seed: fault(random_task(seed)) for seed in range(300)}
    assert {seed: cause for seed, cause in faults.items() if cause} == {}


def test_the_tasks_are_a_mix_of_solvable_and_unsolvable_ones():
    makespans = [least_makespan(random_task(seed)) for seed in range(60)]
    assert 15 < makespans.count(None) < 45 and len(set(makespans)) > 5


@pytest.mark.parametrize("seed", range(600, 620))
def test_what_the_user_gets_agrees_with_enumeration_and_both_validators(seed, tmp_path):
    task = random_task(seed)
    files = write(tmp_path, *as_pddl(task))
    best = least_makespan(task)
    if best is None:
        with pytest.raises(mptp.NoPlanError):
            mptp.solve(*files)
        return
    plan = mptp.solve(*files)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(best, abs=SEPARATIONS))
    mptp.validate(*files, plan)
    assert not plan.actions or is_valid(files, plan)  # unified-planning takes an empty plan for a sequential one
