"""A plan's own events with other answers from the attachment, and other earliest times.

Which event follows which depends only on what they read and write, so those orderings are kept. Only the numbers, the
durations and the times are worked out anew. That gives what `Happenings.after` would, event by event, but it takes
time in proportion to the events and not to their square.
"""

from collections.abc import Mapping
from dataclasses import replace

from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.temporal_network import Event, earliest_times
from mptp.search.temporal.valuation import Running, Valuation


def retimed(
    happenings: Happenings, plan: PartialPlan, answers: Mapping[int, tuple[float, ...]], not_before: Mapping[int, float]
) -> PartialPlan | None:
    """The finished plan with these answers and earliest times, by event. None if the task forbids them.

    The plan must be one that `can_be_retimed`.
    """
    state = Valuation(happenings.timed, happenings.root.facts, list(happenings.root.values), [])
    no_answers = (0.0,) * len(happenings.timed.answers)
    running: dict[int, Running] = {}  # by the number of its start
    events = []
    costs = []
    try:
        for number, event in enumerate(plan.events):
            own = running.pop(event.start, None)
            if own is not None and (own.least, own.most) != (event.least, event.most):
                event = event._replace(least=own.least, most=own.most)
            if event.action in happenings.starts:
                own = state.started(happenings.starts[event.action], number, answers.get(number, no_answers), False)
                if own is None:
                    return None
                running[number] = own
            if own is None:
                state.adopt(0.0, answers.get(number, no_answers))
            else:
                state.adopt(own.duration, own.answers)
            if not state.require(event.action.condition):
                return None
            costs.append(state.apply(event.action))
            if not all(map(state.keeps_invariant, running.values())):
                return None
            events.append(_not_before(event, not_before.get(number, 0.0)))
    except ZeroDivisionError:
        return None
    state.adopt(0.0, no_answers)
    times = earliest_times(events, happenings.separation)
    if times is None:
        return None
    values = tuple(state.values)
    return replace(plan, facts=state.facts, values=values, events=tuple(events), times=times, costs=tuple(costs))


def can_be_retimed(happenings: Happenings, plan: PartialPlan) -> bool:
    """Whether no number of the plan depends on its times, and none of its invariants is broken even for an instant."""
    for event in plan.events:
        durative = happenings.starts.get(event.action)
        if event.is_tied or (durative and durative.flows):
            return False
        if durative and happenings.reads_duration(durative) and [sign for sign, _ in durative.limits] != ["="]:
            return False
    return True


def _not_before(event: Event, time: float) -> Event:
    if event.is_timed_literal or event.earliest == time:
        return event
    return event._replace(earliest=time)
