"""A quick plan for several robots whose task has no plain stops, as where doors must be opened or a key fetched.

It is valid on the table of drives, but need not be the best.

1. Each goal fact that one robot can meet by itself is an errand. A small search (step_search.py) finds what the errand
   would take each robot if it had no other.
2. From those estimates the errands are allocated to the robots and put in order (search/routing/).
3. Each robot's errands are planned as if it were alone, and those plans are merged in the order of their times. Where
   a part no longer fits, it is planned again. So is, in the end, whatever the goal still lacks.

It may find no plan though there is one. The temporal search is complete.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.pddl.logic import Condition, bits
from mptp.pddl.task import Action
from mptp.search.routing.model import Model, Order, Stop, Variant, Vehicle, Visit
from mptp.search.routing.solver import solve
from mptp.search.temporal.drive_table import Moves
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.positions import START, Spot
from mptp.search.temporal.step_search import TIE_BREAK, Progress, Step, StepSearch, seconds_and_price
from mptp.search.temporal.trimming import without_needless_actions

_AFTER_ALL_ERRANDS = 1e7  # seconds


class _Part(NamedTuple):
    """A goal, with the steps by which it was met apart from the other robots' goals."""

    time: float  # by which the parts are put in order
    goal: Condition
    steps: tuple[Step, ...]
    robots: Sequence[int]  # that are asked first if the steps do not fit


class _Estimate(NamedTuple):
    """What one stop takes one robot, without the drive to it. The defaults are for an errand that it cannot do."""

    first_place: int = START  # which here means that the stop needs no drive
    last_place: int = START
    seconds: float = math.inf
    price: float = math.inf
    ready: float = 0.0
    due: float = math.inf


class Dispatch:
    """Makes quick plans for a task, each from a new allocation of its errands."""

    def __init__(self, happenings: Happenings, moves: Moves, budget: Budget) -> None:
        self._happenings = happenings
        self._budget = budget
        self._moves = moves.as_estimates()
        self._search = StepSearch(happenings, self._moves, budget)
        self._everyone = range(len(moves.table.robots))
        self._final_places = dict(moves.needed_by(happenings.timed.task.goal.true))

        self._without_robots: list[_Part] = []
        self._errands: list[Condition] = []
        self._for_teams: list[_Part] = []
        estimates: list[list[_Estimate]] = []  # by errand and robot
        for goal in self._open_goals():
            unaided = self._met(happenings.root, goal, ())
            if unaided:
                self._without_robots.append(_Part(unaided.plan.makespan, goal, unaided.steps, ()))
                continue
            attempts = [self._met(happenings.root, goal, [robot]) for robot in self._everyone]
            if any(attempts):
                self._errands.append(goal)
                estimates.append([self._estimate(robot, attempt) for robot, attempt in enumerate(attempts)])
            else:
                self._for_teams.append(_Part(_AFTER_ALL_ERRANDS, goal, (), self._everyone))
        self._model = self._model_of(estimates)

    def plan(self, random: np.random.Generator) -> PartialPlan | None:
        """A whole plan, or None if the allocation that is drawn cannot be carried out."""
        parts = list(self._without_robots)
        routing = solve(self._model, int(random.integers(2**31)), budget=self._budget)
        for robot, route in enumerate(routing.routes):
            parts += self._parts_of(robot, [self._errands[each.order] for each in route if isinstance(each, Visit)])
        parts += self._for_teams
        plan = self._happenings.root
        for part in sorted(parts, key=lambda part: part.time):
            plan = self._merged(plan, part)
        finished = self._met(plan, self._happenings.timed.task.goal, self._everyone)
        if finished is None:
            return None
        suspects = self._drives_on_the_spot(finished.plan) | self._repeated_refills(finished.plan)
        if not suspects:
            return finished.plan
        return without_needless_actions(self._happenings, finished.plan, self._budget, may_drop=suspects.__contains__)

    def _open_goals(self) -> list[Condition]:
        """The goal's facts that are false at first, but for positions and what timed literals bring."""
        timed = self._happenings.timed
        facts = timed.task.goal.true & ~self._happenings.root.facts & ~self._moves.mask
        for literal in timed.moments:
            facts &= ~literal.add
        return [Condition(1 << fact) for fact in bits(facts)]

    def _met(self, plan: PartialPlan, goal: Condition, robots: Sequence[int]) -> Progress | None:
        met = self._search.meet(plan, [goal], robots)
        return met[0] if met else None

    def _estimate(self, robot: int, attempt: Progress | None) -> _Estimate:
        """From the plan in which the robot does this errand and nothing else."""
        if attempt is None:
            return _Estimate()
        plan, steps = attempt
        places = [spot.place for step in steps for spot in step.spots] or [START]
        seconds, price = seconds_and_price(plan)
        slacks = [
            event.latest - time
            for event, time in zip(plan.events, plan.times, strict=True)
            if not event.is_timed_literal
        ]
        return _Estimate(
            first_place=places[0],
            last_place=places[-1],
            seconds=max(seconds - self._drives(self._moves.seconds, robot)[START, places[0]], 0.0),
            price=max(price - self._drives(self._moves.prices, robot)[START, places[0]], 0.0),
            ready=plan.makespan,
            due=plan.makespan + min(slacks, default=math.inf),
        )

    def _drives(self, table: Array, robot: int) -> Array:
        """The robot's part of the table, with no drive to where it is at first."""
        drives = table[robot].copy()
        for spot in self._moves.needed_by(self._happenings.root.facts):
            if spot.robot == robot:
                drives[START, spot.place] = 0.0
        return drives

    def _model_of(self, estimates: list[list[_Estimate]]) -> Model:
        """Each errand is a place, and its work counts in the drives to it. The last place is each start and end."""
        time_weight = self._happenings.timed.time_weight
        vehicles = []
        for robot in self._everyone:
            stops = [of_one_errand[robot] for of_one_errand in estimates]
            stops.append(_Estimate(first_place=self._final_places.get(robot, START), seconds=0.0, price=0.0))
            seconds = _between(stops, self._drives(self._moves.seconds, robot), [stop.seconds for stop in stops])
            prices = _between(stops, self._drives(self._moves.prices, robot), [stop.price for stop in stops])
            costs = prices + (time_weight or TIE_BREAK) * seconds
            vehicles.append(Vehicle(len(estimates), seconds, end=len(estimates), costs=costs))
        orders = []
        for place, of_one_errand in enumerate(estimates):
            by_robot = [Stop(place, earliest=each.ready, latest=each.due) for each in of_one_errand]
            orders.append(Order(tuple(Variant((stop,), frozenset([robot])) for robot, stop in enumerate(by_robot))))
        is_makespan = time_weight > 0 and not self._happenings.exclusive
        return Model(vehicles, orders, objective="makespan" if is_makespan else "cost")

    def _parts_of(self, robot: int, errands: list[Condition]) -> list[_Part]:
        """The robot's errands and then its drive to its final place, planned as if it were alone."""
        root = self._happenings.root
        goals = list(errands)
        if robot in self._final_places:
            goals.append(Condition(self._search.position_fact[Spot(robot, self._final_places[robot])]))
        met = self._search.meet(root, goals, [robot]) or [Progress(root, ())] * len(goals)
        parts = [_Part(plan.makespan, goal, steps, [robot]) for goal, (plan, steps) in zip(goals, met, strict=True)]
        if robot in self._final_places:
            parts[-1] = parts[-1]._replace(time=math.inf)  # since a team may need the robot elsewhere first
        return parts

    def _merged(self, plan: PartialPlan, part: _Part) -> PartialPlan:
        """The plan with the part's goal met: by its own steps, or else by new ones. Unchanged if none are found."""
        if self._search.holds(plan, part.goal):
            return plan
        replayed = self._search.after_steps(plan, part.steps)
        if replayed is not None and self._search.holds(replayed, part.goal):
            return replayed
        anew = self._met(plan, part.goal, part.robots) or self._met(plan, part.goal, self._everyone)
        return anew.plan if anew else plan

    def _drives_on_the_spot(self, plan: PartialPlan) -> set[Action]:
        """The starts of the plan's moves that lead from a place to itself."""
        found = set()
        for event in plan.events:
            move = self._happenings.starts.get(event.action)
            if move in self._moves.moves and self._moves.moves[move] in self._moves.needed_by(
                move.start.condition.true
            ):
                found.add(move.start)
        return found

    def _repeated_refills(self, plan: PartialPlan) -> set[Action]:
        """The actions that meet no goal but change a number, where two of them do so with no drive in between."""
        goals = self._happenings.timed.task.goal.true
        refills = {step.action: step for step in self._search.steps if step.writes and not step.adds & goals}
        since_last_drive: list[Step] = []
        found = set()
        for event in plan.events:
            move = self._happenings.starts.get(event.action)
            if move in self._moves.moves:
                driver = self._moves.moves[move].robot
                since_last_drive = [step for step in since_last_drive if driver not in step.robots]
            elif event.action in refills:
                refill = refills[event.action]
                for earlier in since_last_drive:
                    if earlier.action and earlier.writes & refill.writes:
                        found |= {earlier.action, event.action}
                since_last_drive.append(refill)
        return found


def _between(stops: list[_Estimate], drives: Array, work: list[float]) -> Array:
    """From each stop to each, the drive and the work at its end."""
    first_places = np.array([stop.first_place for stop in stops])
    last_places = np.array([stop.last_place for stop in stops])
    driving = np.where(first_places == START, 0.0, drives[np.ix_(last_places, first_places)])
    return driving + work
