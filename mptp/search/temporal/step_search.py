"""A small best-first search that meets goals one after another, for dispatch.py. It is neither complete nor optimal.

A step is a whole action together with the drives that bring its robots to it, so the search never branches on where to
drive. Only helpful steps are tried: those that are found by chaining back from the goal.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator
from itertools import count
from typing import NamedTuple

from mptp.base.clock import Budget
from mptp.pddl import logic
from mptp.pddl.logic import Condition, Variable, bits
from mptp.pddl.task import Action
from mptp.search.temporal.drive_table import Leg, Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.positions import Spot

TIE_BREAK = 1e-3  # the price of a second, and of a step, where those are free
_EXPANSIONS_PER_GOAL = 60  # a goal that takes more is no simple errand
_LAST_RESORT = 1e6  # the price of repeating an action, such as charging, that might just have lasted longer

Change = int | Variable  # a fact that is added, ~fact for one that is deleted, or a number that is written


class Step(NamedTuple):
    """A whole action, and the drives that it needs first."""

    action: Action | None
    """An instantaneous action or the start of a durative one. None if the drives are made for their own effects."""
    spots: tuple[Spot, ...]
    """Where the robots have to drive."""
    robots: frozenset[int]
    """The robots that take part."""
    needs: Condition
    """What has to hold beforehand, the robots' positions aside."""
    adds: int
    """The facts that it may add."""
    deletes: int
    """The facts that it may delete."""
    writes: frozenset[Variable]
    """The numbers that it changes."""


class Progress(NamedTuple):
    """A partial plan, and the steps that it has taken since it met the goal before."""

    plan: PartialPlan
    steps: tuple[Step, ...]


class _Node(NamedTuple):
    """The queue prefers more goals met, so the search goes back to an earlier goal only from a dead end."""

    goals_left: int
    spent: float
    serial_number: int
    progress: Progress
    met: list[Progress]


class StepSearch:
    """The steps of a task, and the search over them."""

    def __init__(self, happenings: Happenings, moves: Moves, budget: Budget) -> None:
        self._happenings = happenings
        self._moves = moves
        self._budget = budget
        self._goal = happenings.timed.task.goal
        self.position_fact = {spot: 1 << fact for fact, spot in moves.spots.items()}
        """For a robot at a place, the bit of the fact that says so."""
        self.steps = [*_drive_steps(moves), *_action_steps(happenings, moves)]
        """All the steps."""
        self._needs_to_move = _needs_to_move(moves)
        self._steps_by_change: dict[Change, list[Step]] = defaultdict(list)
        for step in self.steps:
            numbers = step.writes
            if step.adds & self._goal.true:  # such a step is work, and is not done for the sake of a number
                numbers = frozenset()
            for change in _changes(step.adds, step.deletes, numbers):
                self._steps_by_change[change].append(step)

    def holds(self, plan: PartialPlan, goal: Condition) -> bool:
        """Whether the plan meets a goal, which is either the task's own or a set of facts."""
        if goal is self._goal:
            return self._happenings.cost(plan) < math.inf
        return not goal.true & ~plan.facts

    def meet(self, plan: PartialPlan, goals: list[Condition], robots: Collection[int]) -> list[Progress] | None:
        """Extends the plan to meet the goals in turn, with only these robots. Returns the progress at each goal."""
        serial_numbers = count()
        queue = [_Node(len(goals), 0.0, next(serial_numbers), Progress(plan, ()), [])]
        seen: set[Hashable] = set()
        for _ in range(_EXPANSIONS_PER_GOAL * len(goals) + 1):
            if not queue:
                break
            self._budget.check()
            _, spent, _, (plan, steps), met = heapq.heappop(queue)
            while len(met) < len(goals) and self.holds(plan, goals[len(met)]):
                met = [*met, Progress(plan, steps)]
                steps = ()
            if len(met) == len(goals):
                return met
            key = len(met), _state_of(plan)
            if key in seen:
                continue
            seen.add(key)
            for step in self._helpful_steps(plan, goals[len(met)], robots):
                child = self._after_step(plan, step)
                if child is None:
                    continue
                seconds, price = seconds_and_price(child, len(plan.events))
                if steps and step is steps[-1] and _could_last_longer(plan):
                    price += _LAST_RESORT
                total = spent + (self._happenings.timed.time_weight + TIE_BREAK) * seconds + price + TIE_BREAK
                progress = Progress(child, (*steps, step))
                heapq.heappush(queue, _Node(len(goals) - len(met), total, next(serial_numbers), progress, met))
        return None

    def after_steps(self, plan: PartialPlan, steps: Iterable[Step]) -> PartialPlan | None:
        """The plan with these steps added, or None if one of them cannot be taken."""
        for step in steps:
            child = self._after_step(plan, step)
            if child is None:
                return None
            plan = child
        return plan

    def _helpful_steps(self, plan: PartialPlan, goal: Condition, robots: Collection[int]) -> Iterator[Step]:
        """The steps that the facts allow and that bring nearer the goal, a robot's next move, or a step that does."""
        wanted = [goal]
        for robot in robots:
            wanted += self._needs_to_move[robot]
        seen_changes: set[Change] = set()
        seen_steps: set[int] = set()
        for condition in wanted:  # which grows meanwhile
            for change in _changes_towards(condition, plan.facts):
                if change in seen_changes:
                    continue
                seen_changes.add(change)
                for step in self._steps_by_change[change]:
                    if id(step) in seen_steps or not step.robots.issubset(robots):
                        continue
                    seen_steps.add(id(step))
                    wanted.append(step.needs)
                    if not step.needs.true & ~plan.facts and not step.needs.false & plan.facts:
                        yield step

    def _after_step(self, plan: PartialPlan, step: Step) -> PartialPlan | None:
        """None if the step cannot be taken, or if it is a drive that changes nothing."""
        if step.action is None:
            child = self._after_driving(plan, step.spots[0])
            if child is not None and child.facts == plan.facts:
                return None
        else:
            child = self._after_action(plan, step.action, step.spots)
        if child is not None and child.rows and not self._happenings.scheduled(child, False):
            return None
        return child

    def _after_action(self, plan: PartialPlan, action: Action, spots: tuple[Spot, ...]) -> PartialPlan | None:
        for spot in spots:
            if plan.facts & self.position_fact[spot]:
                continue
            child = self._after_driving(plan, spot)
            if child is None:
                return None
            plan = child
        return self._happenings.whole(plan, action)

    def _after_driving(self, plan: PartialPlan, spot: Spot) -> PartialPlan | None:
        for chain in self._moves.chains(spot.robot, plan.attached[spot.robot], spot.place):
            child = self._after_chain(plan, chain)
            if child is not None:
                return child
        return None

    def _after_chain(self, plan: PartialPlan, chain: list[Leg]) -> PartialPlan | None:
        for leg in chain:
            start = self._moves.start_of(leg, plan.facts)
            if start is None:
                return None
            child = self._happenings.whole(plan, start)
            if child is None:
                return None
            plan = child
        return plan


def seconds_and_price(plan: PartialPlan, first_event: int = 0) -> tuple[float, float]:
    """The summed durations of the plan's actions from this event on, and what they add to the metric, time aside."""
    seconds = sum(event.least for event in plan.events[first_event:] if event.start >= 0)
    price = sum(cost for cost in plan.costs[first_event:] if isinstance(cost, float))
    return seconds, price


def _could_last_longer(plan: PartialPlan) -> bool:
    """Whether the plan's last action has a duration that can be stretched."""
    last = plan.events[-1]
    return last.start >= 0 and last.most > last.least


def _state_of(plan: PartialPlan) -> Hashable:
    """Its facts, places and numbers. For a number that depends on the times, the count of constraints stands in."""
    numbers = [value if isinstance(value, float) else len(plan.rows) for value in plan.values]
    return plan.facts, plan.attached, *numbers


def _drive_steps(moves: Moves) -> Iterator[Step]:
    """For each robot and place, the step of just driving there."""
    adds: dict[Spot, int] = defaultdict(int)
    for move, spot in moves.moves.items():
        adds[spot] |= (move.start.touched[0] | move.end.touched[0]) & ~move.end.delete
    for spot, facts in adds.items():
        yield Step(None, (spot,), frozenset([spot.robot]), logic.TRUE, facts, 0, frozenset())


def _action_steps(happenings: Happenings, moves: Moves) -> Iterator[Step]:
    """A step for each action and timed literal that is no move."""
    for action in happenings.timed.task.actions:
        durative = happenings.starts.get(action)
        if action in happenings.ends or durative in moves.moves:
            continue
        end = action
        writes = {variable for variable, _ in action.assignments}
        if durative is not None:
            end = durative.end
            writes.update(variable for variable, _ in (*end.assignments, *durative.rates))
        needed = action.condition.true | end.condition.true & ~action.add
        spots = tuple(moves.needed_by(needed))
        robots = {spot.robot for spot in spots}
        robots.update(robot for robot, name in enumerate(moves.table.robots) if name in action.args)
        yield Step(
            action,
            spots,
            frozenset(robots),
            Condition(needed & ~moves.mask, action.condition.false, (*action.condition.tests, *end.condition.tests)),
            action.touched[0] | end.touched[0],
            (action.touched[1] | end.touched[1]) & ~action.add,
            frozenset(writes),
        )


def _needs_to_move(moves: Moves) -> list[list[Condition]]:
    """For each robot, what its moves need besides its position. Of a number they say only that it is read."""
    needs: list[dict[Condition, None]] = [{} for _ in moves.table.robots]  # sets that keep their order
    for move, (robot, _) in moves.moves.items():
        _, numbers = logic.reads(move.start.condition, move.end.condition)
        tests = tuple(logic.Positive(logic.single(number), False) for number in numbers)
        needs[robot][Condition(move.start.condition.true & ~moves.mask, 0, tests)] = None
    return [list(of_one_robot) for of_one_robot in needs]


def _changes_towards(condition: Condition, facts: int) -> list[Change]:
    """The changes that may help to make the condition true. For a test, that is any change of what it reads."""
    tested_facts, numbers = logic.reads(Condition(tests=condition.tests))
    return _changes((condition.true | tested_facts) & ~facts, (condition.false | tested_facts) & facts, numbers)


def _changes(adds: int, deletes: int, numbers: Iterable[Variable]) -> list[Change]:
    return [*bits(adds), *(~fact for fact in bits(deletes)), *numbers]
