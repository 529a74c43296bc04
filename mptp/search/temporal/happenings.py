"""Partial plans, and what adding a start, an end or a timed literal does to one (after Coles et al., 2010, POPF).

An *event* is an action's start or end, or a *timed literal*: a change that the problem makes at a fixed time. A
*resource* is a fact or a number, and a *temporal network* holds the least and the most time between events.

A partial plan is a sequence of events with the state after them. Its temporal network orders an event only after the
earlier ones with which it shares a resource (see interference.py), so the sequence stands for all its schedules. Each
of those is valid, and each valid plan is a schedule of the sequence that has its events in the order of time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from mptp.pddl.logic import EPSILON
from mptp.pddl.task import Action
from mptp.pddl.timed_task import Durative, TimedTask
from mptp.search.attachment import Attachment
from mptp.search.temporal import temporal_network
from mptp.search.temporal.interference import Footprint, Interference, expressions_of, resource_of, resources_in
from mptp.search.temporal.linear import Amount, Linear, Solution, difference, evaluated, minimised
from mptp.search.temporal.temporal_network import MAKESPAN, Event
from mptp.search.temporal.valuation import Running, Valuation


@dataclass(slots=True, eq=False)
class PartialPlan:
    """Some events, the state after them, and what later events must be ordered after. It is never changed."""

    facts: int
    values: tuple[Amount, ...]
    running: tuple[Running, ...] = ()
    events: tuple[Event, ...] = ()
    times: tuple[float, ...] = ()  # by event: the earliest, as far as the temporal network alone says
    costs: tuple[Amount, ...] = ()  # by event, time aside
    writers: dict[int, int] = field(default_factory=dict)  # by resource: the last event that changed it
    readers: dict[int, tuple[int, ...]] = field(default_factory=dict)  # by resource: the events that read it since
    rows: tuple[Linear, ...] = ()  # numeric conditions that depend on the times; each is at least 0
    labels: tuple[int, ...] = ()  # by event: a hash of its action and of all that it is ordered after
    attached: Any = None  # the attachment's state
    watchers: dict[int, tuple[int, ...]] = field(default_factory=dict)  # like `readers`, for invariants
    broken: tuple[Running, ...] = ()  # the actions whose invariants fail, which the same instant must still mend

    @property
    def makespan(self) -> float:
        """The earliest time at which all its actions can have ended."""
        ends = [self.times[each.start] + each.least for each in self.running]
        return max([_last_time(self.events, self.times), *ends])


class _Deadline(NamedTuple):
    """The latest time for an event that comes before this timed literal in a plan."""

    literal: Action
    time: float


class Happenings:
    """Extends and schedules the partial plans of one task.

    An action never overlaps itself. If `exclusive`, it overlaps no other either. Events that interfere lie `separation`
    seconds apart. Only the first outcome of a call to the attachment is used.
    """

    def __init__(
        self, timed: TimedTask, separation: float, exclusive: bool, attachment: Attachment[Any] | None = None
    ) -> None:
        self.timed = timed
        self.separation = separation
        self.exclusive = exclusive
        self.attachment = attachment
        self.starts = {durative.start: durative for durative in timed.duratives}
        self.ends = {durative.end: durative for durative in timed.duratives}
        self.interference = Interference(timed)
        self.root = PartialPlan(*timed.task.initial)  # the plan with no events
        if attachment is not None:
            self.root = replace(self.root, attached=attachment.initial_state())
        self.was_late = False  # whether any event has failed for its time alone
        self._reading_duration = {each for each in timed.duratives if self.reads_duration(each)}
        self._no_answers = (0.0,) * len(timed.answers)
        # For events with this footprint, or for this action's end. Few of a large task's literals concern any one.
        self._deadlines: dict[Footprint | Durative, list[_Deadline]] = {}

    def reads_duration(self, durative: Durative) -> bool:
        """Whether a condition or an effect of the action reads ?duration."""
        start = durative.start
        end = durative.end
        read = resources_in(start.condition, end.condition, *expressions_of(start), *expressions_of(end))
        return resource_of(self.timed.duration) in read

    def asking(self, attachment: Attachment[Any]) -> Happenings:
        """The same task with another attachment."""
        other = copy(self)
        other.attachment = attachment
        other.root = replace(self.root, attached=attachment.initial_state())
        return other

    def options(self, plan: PartialPlan) -> Iterator[Action]:
        """The events that may come next, as far as the facts say."""
        if plan.broken:
            yield from self._menders(plan.broken[0].durative)
            return
        facts = plan.facts
        is_busy = self.exclusive and bool(plan.running)
        for action in self.timed.task.actions:
            true, false, _ = action.condition
            if facts & true != true or facts & false:
                continue
            if not is_busy or action in self.ends or action in self.timed.moments:
                yield action

    def _menders(self, durative: Durative) -> Iterator[Action]:
        """The events that may end the action, or make its invariant hold again, at the instant at which it broke."""
        interference = self.interference
        for action in self.timed.task.actions:
            may_mend = (
                action is durative.end or interference.footprints[action].writes & interference.invariants[durative]
            )
            may_happen = not self.exclusive or action in self.ends or action in self.timed.moments
            # The entangled events are those that can take part in breaking and mending an invariant at one instant.
            if may_mend and may_happen and action in interference.entangled:
                yield action

    def whole(self, plan: PartialPlan, action: Action) -> PartialPlan | None:
        """The plan with this action added, and its end too if it is a start. None if that cannot be."""
        child = self.after(plan, action)
        if child is None or action not in self.starts:
            return child
        return self.after(child, self.starts[action].end)

    def after(self, plan: PartialPlan, action: Action, not_before: float = 0.0) -> PartialPlan | None:
        """The plan with this event added, at the time `not_before` or later. None if that cannot be."""
        try:
            return self._after(plan, action, not_before)
        except ZeroDivisionError:
            return None

    def cost(self, plan: PartialPlan) -> float:
        """The cost of its best schedule. Infinite unless it is a whole plan."""
        if plan.running:
            return math.inf
        rows = self._rows_with_goal(plan)
        if rows is None:
            return math.inf
        solution = self._best_times(plan, plan.events, self._objective(plan), rows)
        if solution is None:
            self.was_late = True
            return math.inf
        return evaluated(sum(plan.costs), solution) + self.timed.time_weight * solution.get(MAKESPAN, 0.0)

    def separation_cost(self, plan: PartialPlan) -> float:
        """What its separations may cost. No order of events is chosen for less."""
        return self.timed.time_weight * self.separation * len(plan.events) + EPSILON

    def scheduled(self, plan: PartialPlan, is_done: bool, margin: float = 0.0) -> Solution | None:
        """The best times, by the events' numbers and MAKESPAN, with `margin` to spare in numeric conditions.

        If `is_done`, the goal must hold too, and the times are those to carry out: ordered events share an instant only
        if the plan depends on it. Otherwise they give the least makespan. None if there are no such times.
        """
        if is_done:
            rows = self._rows_with_goal(plan)
            objective = self._objective(plan)
            networks = temporal_network.loosest_first(plan.events)
        else:
            rows = list(plan.rows)
            objective = Linear({MAKESPAN: 1.0})
            networks = iter([plan.events])
        if rows is None:
            return None
        # A row that ties a duration to its start and end has no constant, and can spare nothing.
        rows = [row - margin if row.constant else row for row in rows]
        for events in networks:
            solution = self._best_times(plan, events, objective, rows)
            if solution is not None:
                return solution
        self.was_late = True
        return None

    def _rows_with_goal(self, plan: PartialPlan) -> list[Linear] | None:
        """None if the goal fails under every schedule."""
        state = self._valuation(plan)
        try:
            is_reached = state.require(self.timed.task.goal)
        except ZeroDivisionError:
            return None
        return state.rows if is_reached else None

    def _objective(self, plan: PartialPlan) -> Linear:
        """The plan's cost. Where time is free, the shorter of two schedules is still preferred."""
        objective: Linear = Linear({MAKESPAN: max(self.timed.time_weight, EPSILON)}) + sum(plan.costs)
        return objective

    def _best_times(
        self, plan: PartialPlan, events: Sequence[Event], objective: Linear, rows: list[Linear]
    ) -> Solution | None:
        """`events` are the plan's, perhaps with more separations."""
        if rows or objective.terms.keys() != {MAKESPAN}:
            return minimised(objective, [*rows, *temporal_network.as_rows(events, self.separation)])
        if events is plan.events:
            return {MAKESPAN: plan.makespan, **dict(enumerate(plan.times))}
        times = temporal_network.earliest_times(events, self.separation)
        if times is None:
            return None
        return {MAKESPAN: _last_time(events, times), **dict(enumerate(times))}

    def _valuation(self, plan: PartialPlan) -> Valuation:
        return Valuation(self.timed, plan.facts, list(plan.values), list(plan.rows))

    def _after(self, plan: PartialPlan, action: Action, not_before: float) -> PartialPlan | None:
        footprint = self._footprint(plan, action)
        state = self._valuation(plan)
        cost: Amount = 0.0
        if self.interference.flowing & footprint.writes:  # a number flows if a continuous effect changes it
            cost = self._flow(plan, footprint, state)
            if not all(map(state.keeps_invariant, self._affected(plan.running, footprint, plan.broken))):
                return None
        asked = self._ask(plan, action)
        if asked is None:
            return None
        answers, attached = asked
        begun = self._begin(plan, action, state, answers)
        if begun is None:
            return None
        own, running = begun
        cost += state.apply(action)
        broken = self._broken(plan, running, footprint, state)
        if broken and action not in self.interference.entangled:
            return None
        state.adopt(0.0, self._no_answers)  # the action's duration and answers are no part of the next state
        event = self._event(plan, action, footprint, own, not_before)
        events = (*plan.events, event)
        times = temporal_network.extended(events, plan.times, self.separation)
        if times is None:
            self.was_late = True
            return None
        number = len(plan.events)
        child = PartialPlan(
            facts=state.facts,
            values=tuple(state.values),
            running=running,
            events=events,
            times=times,
            costs=(*plan.costs, cost),
            writers=plan.writers | dict.fromkeys(footprint.writes, number),
            readers=_users_after(plan.readers, footprint.reads, footprint.writes, number),
            rows=tuple(state.rows),
            labels=(*plan.labels, _label(plan, event)),
            attached=attached,
            watchers=_users_after(plan.watchers, footprint.watches, footprint.writes, number),
            broken=broken,
        )
        for each in running:
            if each is not own and not self._can_end(child, each):
                self.was_late = True
                return None
        return child

    def _footprint(self, plan: PartialPlan, action: Action) -> Footprint:
        """What the event reads and writes. While an invariant ties several numbers together, it touches them all."""
        coupled = self.interference.coupled
        if not (coupled and plan.running):
            return self.interference.footprints[action]
        couplings = [coupled[each.durative] for each in plan.running if each.durative in coupled]
        return self.interference.footprint_during(action, couplings)

    def _flow(self, plan: PartialPlan, footprint: Footprint, state: Valuation) -> Amount:
        """Bring the flowing numbers that the next event uses up to its time. Returns what that adds to the cost."""
        cost: Amount = 0.0
        for running in plan.running:
            for variable, rate in running.durative.flows:
                resource = resource_of(variable)
                if resource in footprint.writes:
                    seconds = difference(len(plan.events), plan.writers[resource])
                    change = seconds * rate.value(plan.facts, plan.values)
                    state.values[variable.slot] += change
                    cost += change * self.timed.flow_weights.get(variable, 0.0)
        return cost

    def _affected(
        self, running: tuple[Running, ...], footprint: Footprint, but_for: tuple[Running, ...]
    ) -> Iterator[Running]:
        """The running actions whose invariants read something that the event changes."""
        for each in running:
            if self.interference.invariants[each.durative] & footprint.writes and each not in but_for:
                yield each

    def _ask(self, plan: PartialPlan, action: Action) -> tuple[tuple[float, ...], Any] | None:
        """The attachment's answers to the action's call, if it makes one, and its next state. None if it has none."""
        call = self.timed.calls.get(action)
        if call is None or self.attachment is None:
            return self._no_answers, plan.attached
        for outcome in self.attachment.outcomes(call, plan.attached):
            return tuple(outcome.values[each.name] for each in self.timed.answers), outcome.state
        return None

    def _begin(
        self, plan: PartialPlan, action: Action, state: Valuation, answers: tuple[float, ...]
    ) -> tuple[Running | None, tuple[Running, ...]] | None:
        """Test the event's condition, and have `state` read the duration and the answers of its action.

        Returns that action if it is durative, and all that run after the event. None if the event cannot happen.
        """
        own = None
        running = plan.running
        condition = action.condition
        if action in self.starts:
            durative = self.starts[action]
            own = state.started(durative, len(plan.events), answers, durative in self._reading_duration)
            if own is None:
                return None
            running = (*running, own)
        elif action in self.ends:
            own = next((each for each in running if each.durative.end is action), None)
            if own is None:
                return None
            running = tuple(each for each in running if each is not own)
            if isinstance(own.duration, Linear):
                excess = difference(len(plan.events), own.start) - own.duration
                state.rows += [excess, excess * -1.0]
            if own in plan.broken:
                condition = own.durative.at_end  # the invariant need not hold at the instant of the end
        if own is None:
            state.adopt(0.0, answers)
        else:
            state.adopt(own.duration, own.answers)
        if not state.require(condition):
            return None
        return own, running

    def _broken(
        self, plan: PartialPlan, running: tuple[Running, ...], footprint: Footprint, state: Valuation
    ) -> tuple[Running, ...]:
        """Those of the running actions whose invariants fail after the event."""
        broken = []
        for each in running:
            is_new = each.start == len(plan.events)
            may_fail = is_new or each in plan.broken or self.interference.invariants[each.durative] & footprint.writes
            if may_fail and not state.keeps_invariant(each):
                broken.append(each)
        return tuple(broken)

    def _event(
        self, plan: PartialPlan, action: Action, footprint: Footprint, own: Running | None, not_before: float
    ) -> Event:
        """The next event with its constraints. `own` is the action that it starts or ends, if any."""
        after, apart = _predecessors(plan, footprint)
        is_tied = bool(plan.broken)  # to the last event's very instant, at which it must mend an invariant
        if action in self.timed.moments:
            time = self.timed.moments[action]
            # Timed literals have their times, however close together those are.
            after = {each for each in after if not plan.events[each].is_timed_literal}
            apart &= after
            if is_tied:
                after.add(len(plan.events) - 1)
            return Event(action, tuple(after), time, time, is_timed_literal=True, apart=tuple(apart), is_tied=is_tied)
        if self.exclusive:
            apart.update([number for number, event in enumerate(plan.events) if not event.is_timed_literal][-1:])
            after |= apart
        latest = self._deadline(plan, footprint)
        ending = own if action in self.ends else None
        if ending is not None:
            after.discard(ending.start)
            apart.discard(ending.start)
        if is_tied:
            after.add(len(plan.events) - 1)
        event = Event(action, tuple(after), not_before, latest, apart=tuple(apart), is_tied=is_tied)
        if ending is None:
            return event
        return event._replace(start=ending.start, least=ending.least, most=ending.most)

    def literals_ahead(self, plan: PartialPlan) -> Iterator[tuple[Action, float]]:
        """The timed literals that the plan does not hold yet, in order and with their times."""
        for literal, time in self.timed.moments.items():
            if _is_ahead(plan, literal):
                yield literal, time

    def _deadline(self, plan: PartialPlan, footprint: Footprint) -> float:
        """The latest time for the next event, which the timed literals that are added later must be able to follow."""
        if footprint not in self._deadlines:
            self._deadlines[footprint] = list(self._deadlines_of(footprint))
        return _first_ahead(plan, self._deadlines[footprint])

    def _deadlines_of(self, footprint: Footprint) -> Iterator[_Deadline]:
        for literal, time in self.timed.moments.items():
            other = self.interference.footprints[literal]
            if footprint.interferes_with(other):
                yield _Deadline(literal, time - self.separation)
            elif other.writes & footprint.watches:
                yield _Deadline(literal, time)

    def _breaking(self, durative: Durative) -> Iterator[_Deadline]:
        """The timed literals that break the action's invariant."""
        invariant = durative.invariant
        for literal, time in self.timed.moments.items():
            may_add, _ = literal.touched
            surely_deletes = literal.delete & ~may_add
            if literal.add & invariant.false or surely_deletes & invariant.true:
                yield _Deadline(literal, time)

    def _can_end(self, plan: PartialPlan, running: Running) -> bool:
        """Whether its end still fits after the events so far, and before a timed literal breaks its invariant.

        Other timed literals set no deadline, since they may yet be added before the end.
        """
        durative = running.durative
        if durative not in self._deadlines:
            self._deadlines[durative] = list(self._breaking(durative))
        latest = _first_ahead(plan, self._deadlines[durative])
        after, apart = _predecessors(plan, self.interference.footprints[durative.end])
        after.discard(running.start)
        apart.discard(running.start)
        end = Event(durative.end, tuple(after), earliest=0.0, latest=latest, apart=tuple(apart))
        end = end._replace(start=running.start, least=running.least, most=running.most)
        return temporal_network.extended((*plan.events, end), plan.times, self.separation) is not None


def _is_ahead(plan: PartialPlan, literal: Action) -> bool:
    """Each timed literal adds a fact that bars its repeat."""
    return not plan.facts & literal.condition.false


def _first_ahead(plan: PartialPlan, deadlines: list[_Deadline]) -> float:
    """The earliest of the deadlines whose literals the plan does not hold yet."""
    return min([time for literal, time in deadlines if _is_ahead(plan, literal)], default=math.inf)


def _predecessors(plan: PartialPlan, footprint: Footprint) -> tuple[set[int], set[int]]:
    """The events that the next one must not precede, and those of them that it must follow by a separation."""
    writers = plan.writers
    apart = {writers[each] for each in footprint.reads if each in writers}
    after = {writers[each] for each in footprint.watches if each in writers}
    for resource in footprint.writes:
        if resource in writers:
            apart.add(writers[resource])
        apart.update(plan.readers.get(resource, ()))
        after.update(plan.watchers.get(resource, ()))
    return after | apart, apart


def _users_after(
    users: dict[int, tuple[int, ...]], used: frozenset[int], written: frozenset[int], number: int
) -> dict[int, tuple[int, ...]]:
    """A plan's readers or watchers, once the event `number` has used some resources and written others."""
    users = users.copy()
    for resource in written:
        users.pop(resource, None)
    for resource in used:
        users[resource] = (*users.get(resource, ()), number)
    return users


def _label(plan: PartialPlan, event: Event) -> int:
    before = [plan.labels[each] for each in event.after]
    if event.start >= 0:
        before.append(plan.labels[event.start])
    tied_to = plan.labels[-1] if event.is_tied else 0
    return hash((event.action.index, tied_to, *sorted(before)))


def _last_time(events: Sequence[Event], times: Sequence[float]) -> float:
    return max([time for event, time in zip(events, times, strict=True) if not event.is_timed_literal], default=0.0)
