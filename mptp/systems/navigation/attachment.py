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
from mptp.base.settings import BridgeNames
from mptp.motion.bounds import BestCases, best_cases, between_places, certain_cost, estimated_cost
from mptp.motion.costs import CostModel, Motion
from mptp.motion.navigator import Navigator
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Belief, Target, door_target, region_target
from mptp.pddl.logic import Positive
from mptp.pddl.syntax import Problem
from mptp.pddl.task import Action, Call, Task
from mptp.search.attachment import Outcome

log = logging.getLogger(__name__)

_INSET = 0.25  # metres; a robot that aims for a region's very edge ends outside it every other time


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
                by_name[key] = region_target(
                    roadmap, key[0], max_trace, cost.one_pose, _INSET * bool(cost.weights.risk)
                )
            else:
                check(action, key[1], "door", world.doors)
                by_name[key] = door_target(roadmap, key[0], key[1], cost.one_pose)
                if key not in roadmap.approaches:
                    place = world.place("doors", key[1])
                    log.warning(f"{place}: {key[1]!r} is not a door of {key[0]!r}, so {action} is never possible")
        targets[call] = by_name[key]
    return _with_domain_bounds(task, targets) if cost.enforces_bounds else targets


def _with_domain_bounds(task: Task, targets: dict[Call, Target]) -> dict[Call, Target]:
    """Where every action to a target has a condition such as (< (bound) 0.5), its motions may as well aim for that."""
    loosest: dict[Target, float] = defaultdict(float)
    for action in task.actions:
        amounts = [test.amount for test in action.answer_condition.tests if isinstance(test, Positive)]
        alone = [(a.constant, a.terms[0][1]) for a in amounts if len(a.terms) == 1 and a.terms[0][0] is task.answers[1]]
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
        reads_trace: bool,
        budget: Budget,
        estimates: bool = False,
    ) -> None:
        """With `estimates`, as PETLON has it, no path is searched for the sake of a bound."""
        self._bound = estimated_cost if estimates else certain_cost
        self.navigator, self.targets, self._names, self._budget = navigator, targets, names, budget
        self.places = {target: place for place, target in enumerate(navigator.finder.targets, 1)}
        self.tracks_belief = navigator.cost.reads_belief or reads_trace
        self._least: dict[tuple[int, int, Target], float] = {}
        self.evaluations = 0

    def initial_state(self) -> Belief:
        return self._kept(self.navigator.start)

    def lower_bound(self, call: Call, state: Belief | None) -> float:
        if state is None:
            return self.navigator.cost.flat
        key = state.node, state.door, self.targets[call]
        if key not in self._least:
            self._least[key] = self._bound(self.navigator.finder, np.array(key[:1]), *key[1:])
        return self._least[key]

    def outcomes(self, call: Call, state: Belief) -> Iterator[Outcome[Belief]]:
        target, cost = self.targets[call], self.navigator.cost
        if cost.ignores_length and not self.tracks_belief:  # the price is known without a path
            if (price := certain_cost(self.navigator.finder, np.array([state.node]), state.door, target)) < math.inf:
                yield Outcome({self._names.cost: price}, Belief(int(target.nodes[0]), target.door))
            return
        self.evaluations += 1
        for motion, end in self.navigator.motions(state, target):
            if (price := cost.price(motion)) < math.inf:
                yield Outcome({self._names.cost: price, self._names.trace: motion.trace}, self._kept(end), motion)

    def destination(self, call: Call) -> int:
        return self.places[self.targets[call]]

    def signature(self, state: Belief) -> Hashable:
        return state.rounded(self.navigator.tolerance) if self.tracks_belief else state

    def bounds_between(self) -> list[list[float]]:
        navigator, cost = self.navigator, self.navigator.cost
        bounds = (
            self.certain
            if self._bound is certain_cost
            else between_places(self._bound, navigator.finder, navigator.start, self._budget)
        )
        if self.best_cases is not None:
            hoped = self.best_cases.costs + (bounds if cost.ignores_length else 0.0)
            is_exact = not self.navigator.tolerance or cost.function is not None
            bounds = np.maximum(bounds, np.where(np.isinf(hoped), hoped, 0.0) if is_exact else hoped)
        return np.column_stack([np.full(len(bounds), math.inf), bounds]).tolist()

    @cached_property
    def certain(self) -> Array:
        """[place, target]: true lower bounds, infinite where there is no path."""
        return between_places(certain_cost, self.navigator.finder, self.navigator.start, self._budget)

    @cached_property
    def best_cases(self) -> BestCases | None:
        if not self.navigator.cost.reads_belief or not self.places:
            return None
        return best_cases(self.navigator.finder, self.navigator.start, self._budget)

    def motions(self, steps: list[tuple[Call, Outcome[Belief]]]) -> list[Motion]:
        """The motions of a plan, with the beliefs that the search did not need."""
        if self.tracks_belief:
            return [outcome.motion for _, outcome in steps]
        belief, motions = self.navigator.start, []
        for call, outcome in steps:
            options = self.navigator.motions(belief, self.targets[call])
            motion, belief = next(option for option in options if option[1].node == outcome.state.node)
            motions.append(motion)
        return motions

    def _kept(self, belief: Belief) -> Belief:
        return belief if self.tracks_belief else Belief(belief.node, belief.door)
