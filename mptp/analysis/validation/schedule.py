"""Puts a plan whose actions overlap before the validator, as its starts and ends in the order of time.

The rules are PDDL 2.1's. All events of one instant read the state before it. A condition `over all` must hold on the
open interval: after every instant from the action's start up to, but not including, its end.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from mptp.analysis.validation.actions import Steps
from mptp.analysis.validation.translation import Binding, binding_of
from mptp.base.records import PlannedAction, PlanRecord
from mptp.pddl import syntax
from mptp.pddl.splitting import OWN_DURATION, halves
from mptp.pddl.syntax import Arithmetic, Effect, Formula, Schema, Update

_SAME_INSTANT = 1e-8  # seconds; a plan's times are rounded to nine places, and an end is the sum of two


class _Part(NamedTuple):
    """A condition and effects of one action of the plan, or the effects of timed literals."""

    number: int  # the action's place in the plan; for timed literals, the plan's length
    binding: Binding
    constants: dict[str, float]  # the numbers that are the action's own: its duration and the attachment's answers
    condition: Formula
    effects: Sequence[Effect]


class _Run(NamedTuple):
    """A durative action of the plan."""

    action: PlannedAction
    schema: Schema
    start: _Part
    meanwhile: _Part  # its invariant and its continuous effects
    end: _Part


@dataclass
class _Instant:
    """What happens at one time."""

    events: list[_Part] = field(default_factory=list)
    starting: list[_Run] = field(default_factory=list)
    ending: list[_Run] = field(default_factory=list)


class Schedule(Steps):
    """The validator's steps for a plan in which time matters."""

    def add_all(self, plan: PlanRecord) -> None:
        """Add the steps of the whole plan, and the checks of its goal and its cost."""
        instants = self._instants(plan)
        times = sorted(instants)
        running: list[_Run] = []
        for place, now in enumerate(times):
            instant = instants[now]
            running = [run for run in running + instant.starting if run not in instant.ending]
            self._next_moment()
            for run in instant.starting:
                self._check_duration(run)
            self._check(instant.events, f"its condition at {now:g} s does not hold")
            for run in instant.starting:
                self._check_start(run, running)
            for event in instant.events:
                self._apply(event)
            if running:
                self._let_time_pass([run.meanwhile for run in running], now, times[place + 1])
        makespan = max((action.start + action.duration for action in plan.actions), default=0.0)
        self._constants = {syntax.TOTAL_TIME.name: makespan}
        self.finish(plan)

    def _instants(self, plan: PlanRecord) -> dict[float, _Instant]:
        schemas = {schema.name: schema for schema in self._domain.schemas}
        literals = defaultdict[float, list[Effect]](list)
        for time, effect in self._problem.timed:
            literals[time].append(effect)
        starts = [action.start for action in plan.actions]
        ends = [action.start + action.duration for action in plan.actions]
        merged = _merged([*literals, *starts, *ends])
        instants = defaultdict[float, _Instant](_Instant)
        for time, effects in literals.items():
            instants[merged[time]].events.append(_Part(len(plan.actions), {}, {}, syntax.ALWAYS, effects))
        for number, action in enumerate(plan.actions):
            schema = schemas[action.name]
            binding = binding_of(schema.parameters, action.args)
            part = partial(_Part, number, binding, {**action.values, OWN_DURATION.name: action.duration})
            first = instants[merged[starts[number]]]
            if schema.duration is None:
                first.events.append(part(schema.condition, schema.effects))
                continue
            split = halves(schema)
            start = part(split.at_start, split.start.effects)
            end = part(split.at_end, split.end.effects)
            run = _Run(action, schema, start, part(split.invariant, split.flows), end)
            first.events.append(start)
            first.starting.append(run)
            last = instants[merged[max(starts[number], ends[number])]]
            last.events.append(end)
            last.ending.append(run)
        return instants

    def _check(self, parts: list[_Part], cause: str) -> None:
        for part in parts:
            self._constants = part.constants
            self._step(part.number, cause, self._holds(part.condition, part.binding))

    def _check_duration(self, run: _Run) -> None:
        self._constants = run.start.constants
        duration = run.action.duration
        tests = [
            self._within(limit.operator, self._number(duration), limit.right, run.start.binding)
            for limit in run.schema.duration or ()
        ]
        cause = f"the domain does not allow its duration of {duration:g}"
        self._step(run.start.number, cause, self._make.And(duration >= 0, *tests))

    def _check_start(self, run: _Run, running: list[_Run]) -> None:
        """Check that the action does not overlap itself, and that it has a motion just if the domain asks for one."""
        self._constants = run.start.constants
        is_alone = all(other is run or str(other.action) != str(run.action) for other in running)
        self._step(run.start.number, f"it overlaps itself at {run.action.start:g} s", is_alone)
        self._check_call(run.start.number, run.action, halves(run.schema).start, run.start.binding)

    def _let_time_pass(self, running: list[_Part], now: float, later: float) -> None:
        """Numbers change linearly between two instants, so it is enough to check the invariants at both ends."""
        self._next_moment()
        self._check(running, f"its condition over all fails at {now:g} s")
        flowing = [part for part in running if part.effects]
        for part in flowing:
            self._apply(part._replace(effects=[_after_seconds(flow, later - now) for flow in part.effects]))
        if flowing:
            self._next_moment()
            self._check(running, f"its condition over all fails at {later:g} s")

    def _apply(self, part: _Part) -> None:
        self._constants = part.constants
        self._next_moment()
        step = self._step(part.number, "", True)
        for effect in part.effects:
            self._add_effect(step, effect, part.binding, "", part.number)


def _merged(times: list[float]) -> dict[float, float]:
    """For each time, the earliest of those that only rounding tells from it."""
    merged: dict[float, float] = {}
    instant = -math.inf
    for time in sorted(times):
        if time > instant + _SAME_INSTANT:
            instant = time
        merged[time] = instant
    return merged


def _after_seconds(flow: Effect, seconds: float) -> Effect:
    """The instantaneous effect that does what this continuous one does in so many seconds."""
    change = flow.change
    assert isinstance(change, Update)
    return Effect(Update(change.operator, change.fluent, Arithmetic("*", (change.value, seconds))), flow.parameters)
