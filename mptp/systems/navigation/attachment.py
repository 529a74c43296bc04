"""The attachment that answers `triggered` and `expanded` with motions in belief space."""

import dataclasses
import logging
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np

from mptp.base.clock import Budget
from mptp.base.compiled import Array
from mptp.base.errors import unknown
from mptp.base.settings import BridgeNames, Weights
from mptp.base.warning import summing
from mptp.motion.bounds import between_places, by_paths, by_pivots
from mptp.motion.costs import CostModel, cost_model
from mptp.motion.label_search import Effort
from mptp.motion.navigator import Drive, Navigator, Way
from mptp.motion.pathfinder import Pathfinder, bound_margin
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target, door_target, region_target
from mptp.pddl.composition import SHORTEST_DURATION
from mptp.pddl.logic import Positive
from mptp.pddl.syntax import Problem
from mptp.pddl.task import Action, Call, Task
from mptp.planner.position import LENGTH, STANDSTILL
from mptp.search.attachment import Outcome

log = logging.getLogger(__name__)

_SURVEY_SLACKS = (0.02, 0.004)  # the second only where the first leaves doubt
INSET = 0.25  # metres; a robot that aims for a region's very edge ends outside it every other time


@summing(log)
def find_targets(
    task: Task, problem: Problem, roadmap: Roadmap, names: BridgeNames, max_trace: float | None, cost: CostModel
) -> dict[Call, Target]:
    """A motion goes to its call's last object. An approach goes to the last object, a door, from the one before."""
    world, targets = roadmap.world, dict[Call, Target]()
    by_name: dict[tuple[str, ...], Target] = {}

    def check(action: Action, name: str, kind: str, known: dict) -> None:
        if name not in known:
            place = problem.declarations.get(name, action.schema.node)
            raise place.error(
                f"{action} drives to {name!r}, but {world.path} has no {kind} for it: {unknown(kind, name, known)}"
            )

    for action in task.actions:
        if (call := action.call) is None:
            continue
        count = 1 if call.fluent == names.motion else 2
        if len(call.args) < count:
            form = "?from ?to" if count == 1 else "?room ?door"
            raise action.schema.node.error(f"({call.fluent}) must name where to go, as in ({call.fluent} {form})")
        if (key := call.args[-count:]) not in by_name:
            if count == 1:
                check(action, key[0], "region", world.regions)
                by_name[key] = region_target(roadmap, key[0], max_trace, cost.one_pose, INSET * bool(cost.weights.risk))
            else:
                check(action, key[1], "door", world.doors)
                by_name[key] = door_target(roadmap, key[0], key[1], cost.one_pose)
                if key not in roadmap.approaches:
                    place = world.place("doors", key[1])
                    log.warning(f"{place}: {key[1]!r} is not a door of {key[0]!r}, so {action} is never possible")
        targets[call] = by_name[key]
    return _with_domain_bounds(task, targets, names.trace) if cost.enforces_bounds else targets


def _with_domain_bounds(task: Task, targets: dict[Call, Target], trace: str) -> dict[Call, Target]:
    """Where every action to a target has a condition such as (< (bound) 0.5), its motions may as well aim for that."""
    loosest: dict[Target, float] = defaultdict(float)
    answer = next(each for each in task.answers if each.name == trace)
    for action in task.actions:
        amounts = [test.amount for test in action.answer_condition.tests if isinstance(test, Positive)]
        alone = [(a.constant, a.terms[0][1]) for a in amounts if len(a.terms) == 1 and a.terms[0][0] is answer]
        if action.call:
            limit = min((-constant / factor for constant, factor in alone if factor < 0), default=math.inf)
            loosest[targets[action.call]] = max(loosest[targets[action.call]], limit)
    bounded = {t: dataclasses.replace(t, max_trace=limit) for t, limit in loosest.items() if 0 < limit < t.bound}
    return {call: bounded.get(target, target) for call, target in targets.items()}


class Navigation:
    """Its state is a `Belief`. Where neither the cost nor the domain depends on the covariance, that is left out."""

    def __init__(
        self,
        navigator: Navigator,
        targets: dict[Call, Target],
        names: BridgeNames,
        task: Task,
        budget: Budget,
        estimates: bool = False,
    ) -> None:
        """With `estimates`, as PETLON has it, no path is searched for the sake of a bound."""
        self._answers, reads_trace = [answer.name for answer in task.answers], names.trace in task.answers_read
        self.bounds_length = self._answers[0] == LENGTH  # in place of the cost, which the metric does not read
        self._reads_length, self._limits_length = LENGTH in task.answers_read, LENGTH in task.answers_kept
        metres = dataclasses.replace(cost_model("petlon", Weights(goal=0.0)), one_pose=navigator.cost.one_pose)
        self._by_length = Pathfinder(navigator.roadmap, metres)
        self._by_paths = by_paths(finder := self._by_length if self.bounds_length else navigator.finder)
        self._bound = by_pivots(finder) if estimates else self._by_paths
        self.navigator, self.targets, self._names, self._budget = navigator, targets, names, budget
        self.places = {target: place for place, target in enumerate(dict.fromkeys(targets.values()), 1)}
        self._reads_trace, self.tracks_belief = reads_trace, navigator.cost.reads_belief or reads_trace
        self._least: dict[tuple[int, int, Target], float] = {}
        self.out_of_reach: dict[Target, float] = {}  # with the least trace there; filled by `survey`
        self.evaluations = 0

    def initial_state(self) -> Belief:
        return self._kept(self.navigator.start)

    def lower_bound(self, call: Call, state: Belief | None) -> float:
        if state is None:
            return 0.0 if self.bounds_length else self.navigator.cost.flat
        key = state.node, state.door, self.targets[call]
        if key not in self._least:
            self._least[key] = self._bound(np.array(key[:1]), *key[1:])
        return self._least[key]

    def outcomes(self, call: Call, state: Belief) -> Iterator[Outcome[Belief]]:
        target = self.targets[call]
        if self.navigator.cost.ignores_length and not (self.tracks_belief or self._reads_length):  # it needs no path
            if (price := self._by_paths(np.array([state.node]), state.door, target)) < math.inf:
                yield Outcome({self._names.cost: price}, Belief(int(target.nodes[0]), target.door))
        elif target not in self.out_of_reach:
            self.evaluations += 1
            drives = self.navigator.drives(state, target, self._reads_trace)
            if self._limits_length and self.navigator.cost.reads_belief:
                drives += self.navigator.shortest(state, target)
            for outcome in filter(None, map(self._priced, drives)):
                yield dataclasses.replace(outcome, state=self._kept(outcome.state))

    def way_of(self, call: Call, state: Belief, outcome: Outcome[Belief]) -> Way:
        return (outcome.motion or self.navigator.drives(state, self.targets[call])[0]).way

    def driven(self, call: Call, state: Belief, way: Way) -> Outcome[Belief] | None:
        """The outcome of taking this way, with its whole belief. None if it breaks the bound."""
        drive = self.navigator.drive(state, way, target := self.targets[call])
        return self._priced(drive) if drive.motion.trace <= self.navigator.cost.bound(target) else None

    def _priced(self, drive: Drive) -> Outcome[Belief] | None:
        values = {self._names.cost: self.navigator.cost.price(drive.motion), self._names.trace: drive.motion.trace}
        if LENGTH in self._answers:
            seconds = drive.motion.control / self.navigator.roadmap.world.robot.top_speed
            values |= {LENGTH: drive.motion.control, STANDSTILL: max(SHORTEST_DURATION - seconds, 0.0)}
        return Outcome(values, drive.end, drive) if values[self._names.cost] < math.inf else None

    def destination(self, call: Call) -> int:
        return self.places[self.targets[call]]

    def signature(self, state: Belief) -> Hashable:
        return self.navigator.signature(state)

    def bounds_between(self) -> list[list[float]]:
        bounds = between_places(self._bound, list(self.places), self.navigator.start, self._budget)
        return np.column_stack([np.full(len(bounds), math.inf), bounds]).tolist()

    @cached_property
    def certain(self) -> Array:
        """[place, target]: lower bounds that are infinite where there is no path."""
        return between_places(self._by_paths, list(self.places), self.navigator.start, self._budget)

    @cached_property
    def _least_lengths(self) -> Array:
        return between_places(by_paths(self._by_length), list(self.places), self.navigator.start, self._budget)

    def least_answers(self, origin: int, place: int) -> tuple[float, ...]:
        length = float(self._least_lengths[origin, place - 1]) if self._reads_length else 0.0
        return float(self.certain[origin, place - 1]), *[length * (name == LENGTH) for name in self._answers[1:]]

    def survey(self) -> None:
        """Find the targets whose bounds no walk at all can meet."""
        navigator, targets = self.navigator, list(self.places)
        bounds = np.array([navigator.cost.bound(target) for target in targets])
        for slack in _SURVEY_SLACKS if np.isfinite(bounds).any() else ():
            traces = navigator.finder.least_traces(navigator.start, targets, slack, Effort(self._budget))
            self.out_of_reach = {targets[n]: traces[n] for n in np.flatnonzero(traces > bounds * bound_margin(slack))}
            if len(self.out_of_reach) == (traces > bounds).sum():
                return

    def _kept(self, belief: Belief) -> Belief:
        return belief if self.tracks_belief else Belief(belief.node, belief.door)
