"""Several robots between places: a table that answers their calls, and the quickest chains of moves."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from mptp.pddl.logic import Sum, Variable, bits
from mptp.pddl.task import Action, Call
from mptp.pddl.timed_task import Durative, TimedTask
from mptp.search.attachment import Outcome
from mptp.search.routes import shortest_legs

Spot = tuple[int, int]  # a robot and a place
_A_HOP = 1e-4  # so that of two equal chains the shorter is taken


@dataclass
class DriveTable:
    """An attachment whose state is each robot's place. A call names the robot, if need be, and the place."""

    robots: list[str]
    places: list[str]  # the first stands for each one's start
    answers: dict[str, NDArray[np.float64]]  # [robot, from, to]; infinite where there is no way

    def spot(self, call: Call) -> Spot:
        return self.robots.index(call.args[0]) if call.args[1:] else 0, self.places.index(call.args[-1])

    def initial_state(self) -> tuple[int, ...]:
        return (0,) * len(self.robots)

    def lower_bound(self, call: Call, state: tuple[int, ...] | None) -> float:
        return 0.0

    def outcomes(self, call: Call, state: tuple[int, ...]) -> Iterator[Outcome[tuple[int, ...]]]:
        who, place = self.spot(call)
        values = {name: float(table[who, state[who], place]) for name, table in self.answers.items()}
        if math.isfinite(sum(values.values())):
            yield Outcome(values, (*state[:who], place, *state[who + 1 :]))


class Moves:
    """`seconds` and `prices` are the least that any chain of moves takes and costs: [robot, from, to]."""

    def __init__(self, timed: TimedTask, legs: DriveTable) -> None:
        self.timed, self.legs = timed, legs
        self.moves = {each: legs.spot(timed.calls[each.start]) for each in timed.duratives if each.start in timed.calls}
        self.spots = self._spots()
        self.mask = sum(1 << fact for fact in self.spots)
        shape = len(legs.robots), len(legs.places), len(legs.places)
        seconds, prices, self._effort = np.full((3, *shape), math.inf)
        self._hops: dict[tuple[int, int, int], Action] = {}
        for move, (who, place) in self.moves.items():
            for origin in self._origins(move, who):
                answers = {each: float(legs.answers[each.name][who, origin, place]) for each in timed.answers}
                if not math.isfinite(sum(answers.values())):
                    continue
                least, hop = partial(least_of, answers=answers), (who, origin, place)
                time = max([0.0, *(least(amount) for sign, amount in move.limits if sign[0] != "<")])
                price = least(move.start.cost) + least(move.end.cost)
                seconds[hop], prices[hop] = min(seconds[hop], time), min(prices[hop], price)
                if (effort := (timed.time_weight + _A_HOP) * time + price + _A_HOP) < self._effort[hop]:
                    self._effort[hop], self._hops[hop] = effort, move.start
        self.seconds, self.prices, self._to_go = (
            np.array([shortest_legs(each) for each in table]) for table in (seconds, prices, self._effort)
        )
        for who, place in self.needed_by(timed.task.initial.facts):
            self.seconds[who, 0, place] = self.prices[who, 0, place] = 0.0

    def _spots(self) -> dict[int, Spot]:
        """The facts that say where a robot is: moves delete their like, and only moves to one place add each."""
        added, deleted = defaultdict[int, set[Spot]](set), 0
        for move, spot in self.moves.items():
            marks = move.start.add & move.end.delete
            deleted |= (move.start.touched[1] | move.end.touched[1]) & ~marks
            for fact in bits((move.start.add | move.end.add) & ~marks):
                added[fact].add(spot)
        facts, others = self.timed.task.facts, 0
        halves = {half for move in self.moves for half in (move.start, move.end)}
        for action in self.timed.task.actions:
            others |= 0 if action in halves else action.touched[0]
        names = {facts[fact].name for fact in bits(deleted)}
        return {
            fact: min(spots)
            for fact, spots in added.items()
            if len(spots) == 1 and facts[fact].name in names and not others >> fact & 1
            if self.legs.places[min(spots)[1]] in facts[fact].args
        }

    def _origins(self, move: Durative, who: int) -> list[int]:
        """Where it may start, which is anywhere unless it needs a fact that says."""
        initial, leaves = self.timed.task.initial.facts, move.start.delete | move.end.delete
        for fact in bits(move.start.condition.true & leaves & self.mask):
            if self.spots[fact][0] == who:
                return [self.spots[fact][1], *[0] * (initial >> fact & 1)]
        return [0] if move.start.condition.true & self._never_again & leaves else list(range(len(self.legs.places)))

    @cached_property
    def _never_again(self) -> int:
        """Facts about places that hold at first, and that nothing adds."""
        facts, names = self.timed.task.initial.facts, {self.timed.task.facts[fact].name for fact in self.spots}
        for action in self.timed.task.actions:
            facts &= ~action.touched[0]
        return sum(1 << fact for fact in bits(facts) if self.timed.task.facts[fact].name in names)

    def needed_by(self, facts: int) -> list[Spot]:
        return [self.spots[fact] for fact in bits(facts & self.mask)]

    def chain(self, who: int, origin: int, place: int) -> list[Action] | None:
        """The starts of at least one move. A stop on the way is never worth it where the move can be made in one."""
        if direct := self._hops.get((who, origin, place)):
            return [direct]
        starts = list[Action]()
        while not starts or origin != place:
            totals = self._effort[who, origin] + self._to_go[who, :, place]
            if totals[onward := int(totals.argmin())] == math.inf:
                return None
            starts.append(self._hops[who, origin, onward])
            origin = onward
        return starts


def least_of(amount: Sum, answers: dict[Variable, float]) -> float:
    """Never below 0, and with any other number taken to be at least 0."""
    return max(amount.span(lambda each: (answers[each],) * 2 if each in answers else (0.0, math.inf))[0], 0.0)
