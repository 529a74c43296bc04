"""When the events of a plan can happen. An event is ordered only after those with which it interferes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from mptp.pddl.task import Action
from mptp.search.temporal.linear import Linear

MAKESPAN = "makespan"
_ROUNDING = 1e-9


class Event(NamedTuple):
    action: Action
    after: tuple[int, ...]  # the events that it must follow, by a separation
    earliest: float
    latest: float
    start: int = -1  # for an end: its start, and the least and the most time between the two
    least: float = 0.0
    most: float = math.inf
    is_given: bool = False  # a timed literal, which the makespan does not count


def extended(events: tuple[Event, ...], times: tuple[float, ...], separation: float) -> tuple[float, ...] | None:
    """Everything's earliest time, now that the last event is added; None if there is no schedule."""
    new, pending = [*times, 0.0], [len(times)]
    for _ in range(len(events) + 1):  # Bellman and Ford's rounds, which are needed only if an end drags its start along
        dragged = len(events)
        for index in pending:
            event = events[index]
            time = max(new[index], event.earliest, *(new[each] + separation for each in event.after))
            if event.start >= 0:
                time = max(time, new[event.start] + event.least)
                if time - event.most > new[event.start] + _ROUNDING:
                    new[event.start], dragged = time - event.most, min(dragged, event.start)
            if time > event.latest + _ROUNDING:
                return None
            new[index] = time
        if dragged == len(events):
            return tuple(new)
        pending = list(range(dragged, len(events)))
    return None


def as_rows(events: tuple[Event, ...], separation: float) -> Iterator[Linear]:
    """The network for a linear program whose unknowns are the events' numbers and MAKESPAN."""

    def gap(later: Hashable, earlier: Hashable, least: float) -> Linear:
        return Linear({later: 1.0, earlier: -1.0}, -least)

    for index, event in enumerate(events):
        yield Linear({index: 1.0}, -event.earliest)
        yield from (gap(index, each, separation) for each in event.after)
        if event.latest < math.inf:
            yield Linear({index: -1.0}, event.latest)
        if event.start >= 0:
            yield gap(index, event.start, event.least)
        if event.start >= 0 and event.most < math.inf:
            yield gap(event.start, index, -event.most)
        if not event.is_given:
            yield gap(MAKESPAN, index, 0.0)
