"""When the events of a plan can happen: a simple temporal network (Dechter, Meiri and Pearl, 1991).

Every constraint bounds the difference between two times, so the earliest schedule is given by longest paths, which
Bellman and Ford's method finds. There is no schedule just if a cycle has a positive length or a deadline is missed.
Events go by their numbers in the plan, and an event follows only events with lower numbers. Two kinds of constraint
point back: an end drags its start along if the action cannot last longer, and so does an event tied to the one before.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mptp.pddl.task import Action
from mptp.search.temporal.linear import Linear, difference

MAKESPAN = "makespan"  # its name among the unknowns of a linear program
_ROUNDING = 1e-9  # seconds


class Event(NamedTuple):
    """A start, an end, an instantaneous action or a timed literal, with the constraints on its time."""

    action: Action
    after: tuple[int, ...]  # the events that it must not precede
    earliest: float
    latest: float
    start: int = -1  # for an end: its start
    least: float = 0.0  # for an end: the least time since its start
    most: float = math.inf  # and the most
    is_timed_literal: bool = False  # whether it is a timed literal, which the makespan does not count
    apart: tuple[int, ...] = ()  # those of `after` that it must follow by a separation
    is_tied: bool = False  # whether it must happen at the same instant as the event before it


def extended(events: Sequence[Event], times: Sequence[float], separation: float) -> tuple[float, ...] | None:
    """The earliest times once one more event is added to those that have `times`. None if there is no schedule."""
    new_times = list(times)
    if not _extend(events, new_times, separation):
        return None
    return tuple(new_times)


def earliest_times(events: Sequence[Event], separation: float) -> tuple[float, ...] | None:
    """The earliest time of each event. None if there is no schedule."""
    times: list[float] = []
    for _ in events:
        if not _extend(events, times, separation):
            return None
    return tuple(times)


def _extend(events: Sequence[Event], times: list[float], separation: float) -> bool:
    """Add the next event's time to `times`, and raise those that it drags along. False if there is no schedule."""
    last = len(times)
    times.append(events[last].earliest)
    dragged = _sweep(events, times, last, separation)
    own_time = times[last]
    first_moved = last
    while dragged is not None:
        first_moved = min(first_moved, dragged)
        dragged = _sweep(events, times, dragged, separation)
        if times[last] > own_time + _ROUNDING:
            return False  # the event has pushed itself later, around a cycle
    return all(times[number] <= events[number].latest + _ROUNDING for number in range(first_moved, last + 1))


def delays_after(events: Sequence[Event], source: int, separation: float) -> list[float]:
    """How long after the event `source` each event comes at least; -inf if it does not depend on that one.

    The network must have a schedule.
    """
    delays = [-math.inf] * len(events)
    delays[source] = 0.0
    dragged: int | None = source
    while dragged is not None:
        dragged = _sweep(events, delays, dragged, separation)
    return delays


def _sweep(events: Sequence[Event], times: list[float], first: int, separation: float) -> int | None:
    """Raise `times` from the event `first` on. Returns the first event that a later one dragged along, if any."""
    dragged = []
    for number in range(first, len(times)):
        event = events[number]
        time = times[number]
        for earlier in event.after:
            if times[earlier] > time:
                time = times[earlier]
        for earlier in event.apart:
            if times[earlier] + separation > time:
                time = times[earlier] + separation
        if event.start >= 0:
            time = max(time, times[event.start] + event.least)
            if time - event.most > times[event.start] + _ROUNDING:
                times[event.start] = time - event.most
                dragged.append(event.start)
        if event.is_tied and time > times[number - 1] + _ROUNDING:
            times[number - 1] = time
            dragged.append(number - 1)
        times[number] = time
    return min(dragged) if dragged else None


def loosest_first(events: Sequence[Event]) -> Iterator[Sequence[Event]]:
    """The network with a separation in every ordering, then in those between actions, and then as it is.

    PDDL lets some ordered events share an instant. A plan that keeps them apart survives the rounding of its times.
    """
    yield [event._replace(apart=event.after) if len(event.apart) < len(event.after) else event for event in events]
    between_actions = []
    for event in events:
        if event.is_timed_literal:
            between_actions.append(event)
            continue
        apart = tuple(each for each in event.after if each in event.apart or not events[each].is_timed_literal)
        between_actions.append(event._replace(apart=apart))
    yield between_actions
    yield events


def as_rows(events: Sequence[Event], separation: float) -> Iterator[Linear]:
    """The network as rows, each at least 0, of a linear program over the events' numbers and MAKESPAN."""
    for number, event in enumerate(events):
        yield Linear({number: 1.0}, -event.earliest)
        if event.latest < math.inf:
            yield Linear({number: -1.0}, event.latest)
        for earlier in event.after:
            gap = separation if earlier in event.apart else 0.0
            yield difference(number, earlier) - gap
        if event.start >= 0:
            yield difference(number, event.start) - event.least
        if event.start >= 0 and event.most < math.inf:
            yield difference(event.start, number) + event.most
        if event.is_tied:
            yield difference(number - 1, number)
        if not event.is_timed_literal:
            yield difference(MAKESPAN, number)
