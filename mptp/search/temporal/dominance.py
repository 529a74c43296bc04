"""Tells whether a partial plan is worth extending, given those that the search has already met.

Two plans with the same state differ, for all that can follow, only in their cost and in how early later events may
happen. Those times depend on the earliest schedule, and on how far a running action's start is yet dragged by its end.
So a plan is summed up by the longest paths in its temporal network from time 0 and from each such start, to whatever a
later event may be ordered after. A plan in which none of these is longer, and that costs no more, dominates. This is
zone inclusion for timed automata. It loses no plan, and it makes the search end if there are finitely many states.
"""

import math
from collections.abc import Hashable, Sequence

from mptp.pddl.logic import EPSILON
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.search.temporal.linear import Linear
from mptp.search.temporal.temporal_network import delays_after

# Amounts of which less is better, by their source, their kind and their resource. One that is missing counts as -inf.
Summary = dict[tuple[int, str, int], float]
_TIME_ZERO = -1  # as a source; a running action goes by its running fact


class Dominance:
    """The plans that one search has met. If `ignores_time`, the first plan to reach a state dominates all others."""

    def __init__(self, happenings: Happenings, ignores_time: bool) -> None:
        self._separation = happenings.separation
        self._ignores_time = ignores_time
        self._networks: set[Hashable] = set()
        self._summaries: dict[Hashable, list[Summary]] = {}
        # When an action last ended says nothing new if its next start must wait for that end's effects anyway.
        footprints = happenings.interference.footprints
        self._implied = set[int]()
        for durative in happenings.timed.duratives:
            start = footprints[durative.start]
            used = (start.writes | start.reads | start.watches) - {durative.running_fact}
            if used & footprints[durative.end].writes:
                self._implied.add(durative.running_fact)

    def admit(self, plan: PartialPlan) -> bool:
        """Note the plan, and return whether no earlier one dominates it."""
        network = (plan.facts, plan.attached, sum(plan.labels))  # the same in every order of independent events
        if network in self._networks:
            return False
        self._networks.add(network)
        if _needs_linear_program(plan):
            return True
        running = frozenset((each.durative, each.least, each.most, each.answers) for each in plan.running)
        rivals = self._summaries.setdefault((plan.facts, plan.values, plan.attached, running), [])
        summary = self._summary(plan)
        if any(_is_no_worse(rival, summary) for rival in rivals):
            return False
        rivals.append(summary)
        return True

    def _summary(self, plan: PartialPlan) -> Summary:
        if self._ignores_time:
            return {}
        summary: Summary = {(_TIME_ZERO, "cost", 0): sum(plan.costs)}
        summary |= self._paths(plan, _TIME_ZERO, plan.times)
        for running in plan.running:
            source = running.durative.running_fact
            delays = delays_after(plan.events, running.start, self._separation)
            summary |= self._paths(plan, source, delays)
            latest_start = min(event.latest - delay for event, delay in zip(plan.events, delays, strict=True))
            if latest_start < math.inf:
                summary[source, "deadline", 0] = -latest_start
        return summary

    def _paths(self, plan: PartialPlan, source: int, times: Sequence[float]) -> Summary:
        """How long after the source each resource may be read and changed, each running action starts, and all ends."""
        paths: Summary = {}
        may_change: dict[int, float] = {}
        for resource, writer in plan.writers.items():
            if times[writer] > -math.inf and resource not in self._implied:
                paths[source, "read", resource] = times[writer]
                may_change[resource] = times[writer] + self._separation
        for users, gap in ((plan.readers, self._separation), (plan.watchers, 0.0)):
            for resource, events in users.items():
                time = max([times[each] for each in events]) + gap
                if time > may_change.get(resource, -math.inf) and resource not in self._implied:
                    may_change[resource] = time
        for resource, time in may_change.items():
            paths[source, "change", resource] = time
        for running in plan.running:
            paths[source, "start", running.durative.running_fact] = times[running.start]
        own_times = [time for event, time in zip(plan.events, times, strict=True) if not event.is_timed_literal]
        paths[source, "makespan", 0] = max(own_times, default=-math.inf)
        return paths


def _is_no_worse(one: Summary, other: Summary) -> bool:
    for key, amount in one.items():  # noqa: SIM110 (a generator would be slower, and this is the search's inner loop)
        if amount > other.get(key, -math.inf) + EPSILON:
            return False
    return True


def _needs_linear_program(plan: PartialPlan) -> bool:
    """Whether some number depends on the times, so that earlier is not always better."""
    if plan.rows or any(each.durative.flows or isinstance(each.duration, Linear) for each in plan.running):
        return True
    return any(isinstance(each, Linear) for each in (*plan.values, *plan.costs))
