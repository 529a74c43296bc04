"""A quick plan for several robots: each goal is an errand, and the errands are shared out and carried out."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from functools import reduce
from itertools import count
from operator import or_
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.pddl import logic
from mptp.pddl.logic import Condition, Variable, bits
from mptp.pddl.task import Action
from mptp.search.temporal.drive_table import Moves, Spot
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.task_allocation import NEVER, Errands, shares

_STEPS_A_GOAL = 60  # expansions; a goal that takes more is no simple errand
_TIE = 1e-3  # the price of a second where time is free


class Step(NamedTuple):
    """A whole action and the moves that it needs first. With no action it is those moves alone."""

    action: Action | None
    spots: tuple[Spot, ...]
    robots: frozenset[int]
    needs: Condition  # the spots aside
    adds: int
    deletes: int
    writes: frozenset[Variable]


class Done(NamedTuple):
    plan: PartialPlan
    steps: tuple[Step, ...]  # since the goal before


class Dispatch:
    def __init__(self, happenings: Happenings, travel: Moves, budget: Budget) -> None:
        self._happenings, self._travel, self._budget = happenings, travel, budget
        self._goal, self._everyone = happenings.timed.task.goal, range(len(travel.legs.robots))
        self._facts = {spot: 1 << fact for fact, spot in travel.spots.items()}
        self._changers: dict[int | Variable, list[Step]] = defaultdict(list)  # by fact, ~fact or number
        for step in self._steps():
            for change in _changes(step.adds, step.deletes, () if step.adds & self._goal.true else step.writes):
                self._changers[change].append(step)
        self._to_move: dict[int, set[Condition]] = defaultdict(set)
        for move, (who, _) in travel.moves.items():
            facts, read = move.start.condition.true, logic.reads(move.start.condition, move.end.condition)[1]
            reading = tuple(logic.Positive(logic.single(each), False) for each in read)
            self._to_move[who].add(Condition(facts & ~travel.mask, 0, reading))
        root, passing = happenings.root, reduce(or_, (each.add for each in happenings.timed.moments), 0)
        goals = [Condition(1 << fact) for fact in bits(self._goal.true & ~root.facts & ~travel.mask & ~passing)]
        self._free = {goal: done[0] for goal in goals if (done := self._pursued(root, [goal], ()))}
        alone = {g: [self._pursued(root, [g], [who]) for who in self._everyone] for g in goals if g not in self._free}
        self._alone = {goal: each for goal, each in alone.items() if any(each)}
        self._shared = [goal for goal, each in alone.items() if not any(each)]
        self._ends = dict(travel.needed_by(self._goal.true))
        self._errands = self._estimates()

    def _steps(self) -> Iterator[Step]:
        travel, happenings, arrivals = self._travel, self._happenings, defaultdict[Spot, int](int)
        for move, spot in travel.moves.items():
            arrivals[spot] |= (move.start.touched[0] | move.end.touched[0]) & ~move.end.delete
        for spot, adds in arrivals.items():
            yield Step(None, (spot,), frozenset(spot[:1]), logic.TRUE, adds, 0, frozenset())
        for action in happenings.timed.task.actions:
            if action in happenings.ends or (durative := happenings.starts.get(action)) in travel.moves:
                continue
            end = durative.end if durative else action
            true = action.condition.true | (end.condition.true & ~action.add)
            tests, spots = (*action.condition.tests, *end.condition.tests), tuple(travel.needed_by(true))
            named = {who for who, name in enumerate(travel.legs.robots) if name in action.args}
            flowing = [variable for variable, _ in durative.rates] if durative else []
            yield Step(
                action,
                spots,
                frozenset({who for who, _ in spots} | named),
                Condition(true & ~travel.mask, action.condition.false, tests),
                action.touched[0] | end.touched[0],
                (action.touched[1] | end.touched[1]) & ~action.add,
                frozenset([*flowing, *(variable for variable, _ in (*action.assignments, *end.assignments))]),
            )

    def _helpful(self, plan: PartialPlan, goal: Condition, robots: Collection[int]) -> Iterator[Step]:
        """The steps that apply and bring the goal nearer, or bring nearer a step that does."""
        wanted, changes, seen = [goal], set[int | Variable](), set[int]()
        wanted += [each for who in robots for each in self._to_move[who]]
        for each in wanted:
            facts, numbers = logic.reads(Condition(tests=each.tests))
            adds, deletes = (each.true | facts) & ~plan.facts, (each.false | facts) & plan.facts
            for change in _changes(adds, deletes, numbers):
                for step in () if change in changes else self._changers[change]:
                    if id(step) not in seen and step.robots.issubset(robots):
                        seen.add(id(step))
                        wanted.append(step.needs)
                        if not step.needs.true & ~plan.facts and not step.needs.false & plan.facts:
                            yield step
                changes.add(change)

    def _taken(self, plan: PartialPlan | None, step: Step) -> PartialPlan | None:
        for who, place in step.spots:
            if plan and not (step.action and plan.facts & self._facts[who, place]):
                if (chain := self._travel.chain(who, plan.attached[who], place)) is None:
                    return None
                for start in chain:
                    plan = plan and self._happenings.whole(plan, start)
        plan = self._happenings.whole(plan, step.action) if plan and step.action else plan
        return None if plan and plan.rows and not self._happenings.scheduled(plan, False) else plan

    def _pursued(self, plan: PartialPlan, goals: list[Condition], robots: Collection[int]) -> list[Done] | None:
        """The goals in turn, each as soon as may be. It goes back to an earlier one only from a dead end."""
        order, seen = count(), set[Hashable]()
        queue: list[tuple[int, float, int, Done, list[Done]]] = [(0, 0.0, 0, Done(plan, ()), [])]
        for _ in range(_STEPS_A_GOAL * len(goals) + 1):
            if not queue:
                break
            self._budget.check()
            _, spent, _, (plan, steps), done = heapq.heappop(queue)
            while len(done) < len(goals) and self._holds(plan, goals[len(done)]):
                done, steps = [*done, Done(plan, steps)], ()
            if len(done) == len(goals):
                return done
            numbers = (each if isinstance(each, float) else len(plan.rows) for each in plan.values)
            if (key := (len(done), plan.facts, plan.attached, *numbers)) in seen:
                continue
            seen.add(key)
            for step in self._helpful(plan, goals[len(done)], robots):
                if child := self._taken(plan, step):
                    seconds, price = _spent(child, len(plan.events))
                    rank = spent + (self._happenings.timed.time_weight + _TIE) * seconds + price + _TIE
                    heapq.heappush(queue, (-len(done), rank, next(order) + 1, Done(child, (*steps, step)), done))
        return None

    def _holds(self, plan: PartialPlan, goal: Condition) -> bool:
        return self._happenings.cost(plan) < math.inf if goal is self._goal else not goal.true & ~plan.facts

    def _estimates(self) -> Errands:
        """From how each robot would do each errand if it had no other."""
        travel, size = self._travel, len(self._alone) + 1
        seconds, prices = np.full((2, len(self._everyone), size, size), NEVER)
        ready, due = np.zeros((len(seconds), size)), np.full((len(seconds), size), math.inf)
        for who in self._everyone:
            firsts, lasts = np.zeros((2, size), int)
            work, firsts[-1] = np.full((size, 2), NEVER), self._ends.get(who, 0)
            for stop, options in enumerate(self._alone.values()):
                for plan, steps in options[who] or ():
                    places = [place for step in steps for _, place in step.spots] or [0]
                    firsts[stop], lasts[stop], ready[who, stop] = places[0], places[-1], plan.makespan
                    there = travel.seconds[who, 0, places[0]], travel.prices[who, 0, places[0]]
                    work[stop] = np.maximum(np.subtract(_spent(plan, 0), there), 0.0)
                    leeway = (
                        e.latest - time for e, time in zip(plan.events, plan.times, strict=True) if not e.is_given
                    )
                    due[who, stop] = plan.makespan + min(leeway, default=math.inf)
            work[-1] = 0.0
            for table, legs, extra in zip((seconds, prices), (travel.seconds, travel.prices), work.T, strict=True):
                table[who] = np.minimum(np.where(firsts > 0, legs[who][np.ix_(lasts, firsts)], 0.0) + extra, NEVER)
        weight = self._happenings.timed.time_weight or _TIE
        return Errands(seconds, prices, ready, due, weight, self._happenings.exclusive)

    def plan(self, random: np.random.Generator) -> PartialPlan | None:
        """None if this share of the errands cannot be carried out."""
        root, errands = self._happenings.root, list(self._alone)
        turns = [(done.plan.makespan, goal, done.steps, list[int]()) for goal, done in self._free.items()]
        for who, share in enumerate(shares(self._errands, random) if errands else [[]] * len(self._everyone)):
            home = [Condition(self._facts[who, self._ends[who]])] if who in self._ends else []
            goals = [errands[stop] for stop in share] + home
            alone = self._pursued(root, goals, [who]) or [Done(root, ())] * len(goals)
            for goal, (after, steps) in zip(goals, alone, strict=True):
                turns.append((math.inf if goal in home else after.makespan, goal, steps, [who]))
        turns += [(NEVER, goal, (), list(self._everyone)) for goal in self._shared]
        plan = root
        for _, goal, steps, robots in sorted(turns, key=lambda turn: turn[0]):
            if self._holds(plan, goal):
                continue
            if (direct := reduce(self._taken, steps, plan or None)) and self._holds(direct, goal):
                plan = direct
            elif done := self._pursued(plan, [goal], robots) or self._pursued(plan, [goal], self._everyone):
                plan = done[0].plan
        done = self._pursued(plan, [self._goal], self._everyone)
        return done[0].plan if done else None


def _changes(adds: int, deletes: int, numbers: Collection[Variable]) -> list[int | Variable]:
    return [*bits(adds), *(~fact for fact in bits(deletes)), *numbers]


def _spent(plan: PartialPlan, first: int) -> tuple[float, float]:
    """The seconds and the price of the actions from this event on."""
    seconds = sum(event.least for event in plan.events[first:] if event.start >= 0)
    return seconds, sum(each for each in plan.costs[first:] if isinstance(each, float))
