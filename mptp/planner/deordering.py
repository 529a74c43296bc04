"""What a task demands of its plan's times: which events must keep their order, and which have a deadline.

This is plan deordering (Bäckström, 1998). Two events keep their order if they interfere. Mostly the later one can just
wait. A timed literal cannot, and nor can the end of an action whose duration is limited, so there the order is a
deadline. It counts only if a condition or the goal does fail with the two events the other way round.

A condition on a number that changes continuously is taken to hold however long the drives take.
"""

import math
from collections.abc import Sequence

from mptp.base.records import PlannedAction, rides_in
from mptp.base.support import Search
from mptp.execution.dependency_graph import Kind, Moment, Node, Timing
from mptp.pddl import syntax
from mptp.pddl.plan_events import TIMED_LITERALS, Event, PlanEvents
from mptp.pddl.progression import State
from mptp.planner.choice import search_of_world
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.planner.durative_drives import durative_bridge, with_durative_drives
from mptp.planner.job import Job

_NO_DRIVING = {syntax.Fluent(LENGTH): 0.0, syntax.Fluent(STANDSTILL): 0.0}


def does_time_matter(job: Job, actions: Sequence[PlannedAction]) -> bool:
    """Whether a drive that takes longer than planned could hold up another robot, or make the plan fail."""
    if job.world is None or search_of_world(job) is not Search.ROUTES:
        return False
    if not any(action.trajectory for action in actions):
        return False
    return job.world.is_fleet or job.domain.is_timed or bool(job.problem.timed)


def timings_of(job: Job, actions: Sequence[PlannedAction]) -> list[Timing] | None:
    """The timing of each action of a plan for this prepared job. None if time does not matter."""
    if not does_time_matter(job, actions):
        return None
    return deordered(job, actions)


def deordered(job: Job, actions: Sequence[PlannedAction]) -> list[Timing]:
    """The timing of each action of a plan for this prepared job, whose world has robots that drive."""
    durative = with_durative_drives(job)
    events = PlanEvents(durative.domain, durative.problem, durative_bridge(job), actions)
    timings = [Timing() for _ in actions]
    for event, state, _ in events.states(events.in_order):
        if event.action != TIMED_LITERALS and not event.is_end:
            timings[event.action] = _durations(actions[event.action], event, state)
    _Deordering(events, timings, bool(job.settings.sequential)).run()
    return timings


def _durations(action: PlannedAction, start: Event, state: State) -> Timing:
    """How long the action lasts at least, and may last at most. `state` is the one in which it starts."""
    ceilings = [limit for limit in start.limits if limit.operator in ("<", "<=")]
    fixed = [limit for limit in start.limits if limit.operator == "="]
    longest = min((state.amount(limit.right, start.binding) for limit in ceilings), default=math.inf)
    longest = max(longest, action.duration)
    if not action.trajectory:
        if fixed or not start.limits:
            longest = action.duration
        return Timing(shortest=action.duration, longest=longest)

    # That a drive lasts exactly so long is an estimate and no limit.
    for limit in fixed:
        if STANDSTILL in syntax.fluents_read(limit.right):
            ride = state.with_values(_NO_DRIVING).amount(limit.right, start.binding)  # as in a lift
            sets_speed = ride > 0 and bool(rides_in(action))  # a domain's own ride may be quicker than the lift
            return Timing(shortest=min(ride, action.duration), longest=longest, sets_speed=sets_speed)
    return Timing(shortest=action.duration, longest=longest, sets_speed=True)


class _Deordering:
    """Writes the orders and the deadlines into the timings. With `is_sequential`, all actions keep their order."""

    def __init__(self, events: PlanEvents, timings: list[Timing], is_sequential: bool) -> None:
        self._events = events
        self._timings = timings
        self._is_sequential = is_sequential
        self._starts = {event.action: event for event in events.in_order if not event.is_end}
        self._ends = {event.action: event for event in events.in_order if event.is_end}
        self._ancestors: dict[Event, set[Event]] = {}  # all that an event follows at any remove, and itself
        self._failing_as_planned = set(events.failures(events.in_order))  # by rounding, or by continuous effects

    def run(self) -> None:
        """Order each event after the earlier ones that it needs, unless that follows from the other orders."""
        sequence = self._events.in_order
        for place, event in enumerate(sequence):
            ancestors = {event}
            if event.is_end:
                ancestors |= self._ancestors[self._starts[event.action]]
            for earlier in reversed(sequence[:place]):
                if earlier not in ancestors and self._must_precede(earlier, event, place):
                    ancestors |= self._ancestors[earlier]
                    self._order(earlier, event)
            self._ancestors[event] = ancestors

    def _must_precede(self, earlier: Event, event: Event, place: int) -> bool:
        if event.action == TIMED_LITERALS:
            if earlier.action == TIMED_LITERALS:
                return True
        elif self._is_sequential and earlier.action != TIMED_LITERALS:
            return True
        if event.action == TIMED_LITERALS or (event.is_end and self._is_limited(event)):
            return earlier.interferes_with(event) and self._fails_if_late(earlier, place)
        if earlier.interferes_with(event):
            return True
        # An end that cannot wait lets its start wait instead.
        end = self._ends.get(event.action)
        return end is not None and self._is_limited(end) and earlier.interferes_with(end)

    def _is_limited(self, event: Event) -> bool:
        return self._timings[event.action].longest < math.inf

    def _fails_if_late(self, late: Event, place: int) -> bool:
        """Whether the plan fails if this event, with all that follow it, comes after the event at this place."""
        sequence = self._events.in_order
        on_time = [event for event in sequence[:place] if late not in self._ancestors[event]]
        delayed = [event for event in sequence[:place] if late in self._ancestors[event]]
        failures = self._events.failures([*on_time, sequence[place], *delayed, *sequence[place + 1 :]])
        return any(failure not in self._failing_as_planned for failure in failures)

    def _order(self, earlier: Event, later: Event) -> None:
        if later.action == TIMED_LITERALS:
            if earlier.action != TIMED_LITERALS:
                moment = self._moment(earlier)
                moment.latest = min(moment.latest, later.time)
            return
        moment = self._moment(later)
        if earlier.action == TIMED_LITERALS:
            moment.earliest = max(moment.earliest, earlier.time)
        else:
            moment.after.append(Node(Kind.END if earlier.is_end else Kind.START, earlier.action))
        if later.is_end and self._is_limited(later):
            # To start sooner than planned could be to end too soon.
            start = self._starts[later.action]
            self._moment(start).earliest = start.time

    def _moment(self, event: Event) -> Moment:
        timing = self._timings[event.action]
        return timing.end if event.is_end else timing.start
