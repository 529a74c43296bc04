"""Partial plans, and what adding a start, an end or a timed literal does to one (after Coles et al., 2010, POPF)."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from mptp.pddl import logic
from mptp.pddl.composition import SHORTEST_DURATION
from mptp.pddl.logic import EPSILON, TRUE, Condition, Positive, Sum, bits
from mptp.pddl.task import Action
from mptp.pddl.timed_task import Durative, TimedTask
from mptp.search.attachment import Attachment
from mptp.search.temporal.linear import Amount, Linear, evaluated, minimised
from mptp.search.temporal.temporal_network import MAKESPAN, Event, as_rows, extended

_STRICTLY = 1e-6


class Running(NamedTuple):
    durative: Durative
    start: int  # the event
    least: float
    most: float
    duration: Amount
    answers: tuple[float, ...]


@dataclass(slots=True, eq=False)
class PartialPlan:
    """Resources are facts by their numbers, and numbers by ~slot."""

    facts: int
    values: tuple[Amount, ...]
    running: tuple[Running, ...]
    events: tuple[Event, ...]
    times: tuple[float, ...]  # the earliest, as far as the network alone says
    costs: tuple[Amount, ...]  # by event, time aside
    writers: dict[int, int]  # by resource: the last event that changed it
    readers: dict[int, tuple[int, ...]]  # and those that have read it since
    rows: tuple[Linear, ...]  # numeric conditions that depend on the times; each is at least 0
    labels: tuple[int, ...]  # by event: equal where the action and all that precedes it are
    attached: Any = None

    @property
    def makespan(self) -> float:
        ends = (self.times[each.start] + each.least for each in self.running)
        return max([0.0, *ends, *(time for time, e in zip(self.times, self.events, strict=True) if not e.is_given)])


def _resources(*parts: Condition | Sum) -> set[int]:
    facts, variables = logic.reads(*parts)
    return {*bits(facts), *(~variable.slot for variable in variables)}


class Happenings:
    """An action never overlaps itself. If `exclusive`, it overlaps no other either. A call has one outcome."""

    def __init__(
        self, timed: TimedTask, separation: float, exclusive: bool, attachment: Attachment[Any] | None = None
    ) -> None:
        self.timed, self.separation, self.exclusive, self.attachment = timed, separation, exclusive, attachment
        task, own = timed.task, {~variable.slot for variable in (timed.duration, *timed.answers)}
        self.starts, self.ends = ({getattr(d, half): d for d in timed.duratives} for half in ("start", "end"))
        self._flowing = {~variable.slot for each in timed.duratives for variable, _ in each.rates}
        self._reads, self._writes = dict[Action, set[int]](), dict[Action, set[int]]()
        for action in task.actions:
            durative = self.starts.get(action) or self.ends.get(action)
            parts = [*self._amounts(action), *(each.condition for each in action.switches)]
            written = {*bits(action.touched[0] | action.touched[1]), *(~v.slot for v, _ in action.assignments)}
            if durative:
                parts += [durative.invariant, *(amount for _, amount in durative.limits if action is durative.start)]
                written |= {~variable.slot for variable, _ in durative.rates}
            self._reads[action] = _resources(*parts) - own
            # A flowing number is brought up to date by whatever touches it, so those events keep their order.
            self._writes[action] = written | (self._reads[action] & self._flowing)
        self._flexible = {
            each
            for each in timed.duratives
            if ~timed.duration.slot in _resources(*self._amounts(each.start), *self._amounts(each.end))
        }
        self.root = PartialPlan(
            *task.initial, (), (), (), (), {}, {}, (), (), attachment and attachment.initial_state()
        )
        self.was_late = False  # whether any event failed for its time alone

    def asking(self, attachment: Attachment[Any]) -> Happenings:
        other = copy(self)
        other.attachment, other.root = attachment, replace(self.root, attached=attachment.initial_state())
        return other

    @staticmethod
    def _amounts(action: Action) -> list[Condition | Sum]:
        return [action.condition, action.cost, *(amount for _, amount in action.assignments)]

    def can_end_at_once(self, durative: Durative) -> bool:
        """Whether no plan is lost if the end is added right after the start: it only adds facts that harm nothing."""
        start, end = durative.start, durative.end
        mark = start.add & end.delete & start.condition.false
        if durative.rates or end.switches or end.assignments or end.delete != mark or mark.bit_count() > 1:
            return False
        invariant = durative.invariant
        if invariant.tests or end.condition != invariant._replace(true=invariant.true | mark):
            return False
        return not self._harmful & end.add

    @cached_property
    def _harmful(self) -> int:
        """The facts that some action would rather have false, or deletes without needing them."""
        facts = logic.reads(self.timed.task.goal._replace(true=0))[0]
        for each in self.timed.task.actions:
            facts |= logic.reads(each.condition._replace(true=0), each.cost, *(s.condition for s in each.switches))[0]
            facts |= each.touched[1] & ~each.condition.true
        return facts

    def options(self, plan: PartialPlan) -> Iterator[Action]:
        is_busy = self.exclusive and plan.running
        for action in self.timed.task.actions:
            true, false, _ = action.condition
            may_follow = plan.facts & true == true and not plan.facts & false
            if may_follow and (not is_busy or action in self.ends or action in self.timed.moments):
                yield action

    def whole(self, plan: PartialPlan, action: Action) -> PartialPlan | None:
        """After the action's start and its end."""
        child, durative = self.after(plan, action), self.starts.get(action)
        return self.after(child, durative.end) if child and durative else child

    def after(self, plan: PartialPlan, action: Action, not_before: float = 0.0) -> PartialPlan | None:
        try:
            return self._after(plan, action, not_before)
        except ZeroDivisionError:
            return None

    def cost(self, plan: PartialPlan) -> float:
        """Infinite unless it is a whole plan."""
        goal = self.timed.task.goal
        if plan.running or plan.facts & goal.true != goal.true or not (solution := self.scheduled(plan, True)):
            return math.inf
        return evaluated(sum(plan.costs), solution) + self.timed.time_weight * solution.get(MAKESPAN, 0.0)

    def slack(self, plan: PartialPlan) -> float:
        """What its separations may cost. No order of events is chosen for less."""
        return self.timed.time_weight * self.separation * len(plan.events) + EPSILON

    def _after(self, plan: PartialPlan, action: Action, not_before: float) -> PartialPlan | None:
        index, running, rows, values = len(plan.events), plan.running, list(plan.rows), list(plan.values)
        reads, writes = self._reads[action], self._writes[action]
        guards = [each.durative.invariant for each in running]
        for guard in guards if self._flowing else ():
            if (watched := _resources(guard)) & writes:
                writes = writes | (watched & self._flowing)
        cost = self._flow(plan, writes & self._flowing, values)
        own = next((each for each in running if each.durative.end is action), None)
        attached, answers = plan.attached, own.answers if own else (0.0,) * len(self.timed.answers)
        if self.attachment and (call := self.timed.calls.get(action)):
            if not (outcome := next(iter(self.attachment.outcomes(call, attached)), None)):
                return None
            attached, answers = outcome.state, tuple(outcome.values[each.name] for each in self.timed.answers)
        for variable, answer in zip(self.timed.answers, answers, strict=True):
            values[variable.slot] = answer
        if durative := self.starts.get(action):
            if not (own := self._started(durative, plan.facts, values, index, answers)):
                return None
            running = (*running, own)
        elif own:
            running = tuple(each for each in running if each is not own)
            if isinstance(own.duration, Linear):
                rows += [gap := Linear({index: 1.0, own.start: -1.0}) - own.duration, gap * -1.0]
        slot = self.timed.duration.slot
        values[slot], facts, add, delete = own.duration if own else 0.0, plan.facts, action.add, action.delete
        watching = [guard for guard in guards if self._flowing and _resources(guard) & writes]
        if not all(_require(each, facts, values, rows) for each in (action.condition, *watching)):
            return None
        for switch in action.switches:
            if switch.condition.holds(facts, values):
                add, delete = add | switch.add, delete | switch.delete
        cost += action.cost.value(facts, values)
        for variable, new in [(variable, amount.value(facts, values)) for variable, amount in action.assignments]:
            values[variable.slot] = new if isinstance(new, Linear) else round(new, 12)
        facts, values[slot] = facts & ~delete | add, 0.0
        if not all(_require(each.durative.invariant, facts, values, rows) for each in running):
            return None
        for variable in self.timed.answers:
            values[variable.slot] = 0.0
        event = self._event(plan, action, reads, writes, None if durative else own)
        events = *plan.events, event._replace(earliest=not_before) if not_before else event
        if (times := extended(events, plan.times, self.separation)) is None:
            self.was_late = True
            return None
        writers, readers = plan.writers | dict.fromkeys(writes, index), plan.readers | dict.fromkeys(writes, ())
        readers |= {each: (*readers.get(each, ()), index) for each in reads - writes}
        label = hash((action.index, *sorted(plan.labels[each] for each in event.after)))
        costs, labels = (*plan.costs, cost), (*plan.labels, label)
        child = PartialPlan(
            facts, tuple(values), running, events, times, costs, writers, readers, tuple(rows), labels, attached
        )
        return child if all(self._can_end(child, each) for each in running if each is not own) else None

    def _can_end(self, plan: PartialPlan, running: Running) -> bool:
        """Whether its end still fits after the events that it must follow."""
        end = running.durative.end
        event = self._event(plan, end, self._reads[end], self._writes[end], running)
        fits = extended((*plan.events, event), plan.times, self.separation) is not None
        self.was_late |= not fits
        return fits

    def _flow(self, plan: PartialPlan, resources: set[int], values: list[Amount]) -> Amount:
        """Bring these numbers up to the next event's time. Returns what that adds to the metric."""
        cost: Amount = 0.0
        for variable, rate in (each for run in plan.running for each in run.durative.rates):
            if ~variable.slot in resources:
                change = Linear({len(plan.events): 1.0, plan.writers[~variable.slot]: -1.0}) * rate
                values[variable.slot] += change
                cost += change * self.timed.flow_weights.get(variable, 0.0)
        return cost

    def _started(
        self, durative: Durative, facts: int, values: list[Amount], index: int, answers: tuple[float, ...]
    ) -> Running | None:
        limits = [(operator, amount.value(facts, values)) for operator, amount in durative.limits]
        floors = [value + SHORTEST_DURATION * (sign == ">") for sign, value in limits if sign[0] != "<"]
        least = max(floors, default=SHORTEST_DURATION)
        most = min(
            (value - SHORTEST_DURATION * (sign == "<") for sign, value in limits if sign[0] != ">"), default=math.inf
        )
        if least < 0 or most < least - EPSILON:
            return None
        is_chosen = durative in self._flexible and most > least
        duration = Linear({("duration", index): 1.0}) if is_chosen else least
        return Running(durative, index, least, most, duration, answers)

    def _event(
        self, plan: PartialPlan, action: Action, reads: set[int], writes: set[int], own: Running | None
    ) -> Event:
        moments = self.timed.moments
        after = {plan.writers[each] for each in reads | writes if each in plan.writers}
        after.update(reader for each in writes for reader in plan.readers.get(each, ()))
        if action in moments:
            others = tuple(each for each in after if not plan.events[each].is_given)
            return Event(action, others, moments[action], moments[action], is_given=True)
        if self.exclusive:
            after.update([index for index, event in enumerate(plan.events) if not event.is_given][-1:])
        ahead = (m for m in moments if not plan.facts & m.condition.false and self._writes[m] & (reads | writes))
        latest = min(map(moments.__getitem__, ahead), default=math.inf) - self.separation
        if own is None:
            return Event(action, tuple(after), 0.0, latest)
        return Event(action, tuple(after - {own.start}), 0.0, latest, own.start, own.least, own.most)

    def scheduled(self, plan: PartialPlan, is_done: bool, margin: float = 0.0) -> dict[Hashable, float] | None:
        """The best times for a plan with numeric rows, which keep this margin. If `is_done` the goal holds too."""
        rows = list(plan.rows)
        if is_done and not _require(self.timed.task.goal, plan.facts, list(plan.values), rows):
            return None
        objective = Linear({MAKESPAN: max(self.timed.time_weight, EPSILON) if is_done else 1.0})
        objective += sum(plan.costs) if is_done else 0.0
        if not rows and objective.terms.keys() == {MAKESPAN}:
            return {MAKESPAN: plan.makespan, **dict(enumerate(plan.times))}
        rows = [row - margin * bool(row.constant) for row in rows]  # those that tie a duration to its ends have none
        solution = minimised(objective, [*rows, *as_rows(plan.events, self.separation)])
        self.was_late |= solution is None
        return solution


def _require(condition: Condition, facts: int, values: list[Amount], rows: list[Linear]) -> bool:
    """Whether it can hold. What depends on the times is added to the rows."""
    if condition is TRUE:
        return True
    if facts & condition.true != condition.true or facts & condition.false:
        return False
    for test in condition.tests:
        if isinstance(test, Positive) and isinstance(amount := test.amount.value(facts, values), Linear):
            rows.append(amount - _STRICTLY * test.strict)
        elif not test.holds(facts, values):
            return False
    return True
