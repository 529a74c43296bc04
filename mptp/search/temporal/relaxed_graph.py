"""How soon the goal could hold if nothing were ever deleted: the temporal relaxed planning graph of POPF.

It is Dijkstra's algorithm over facts. An event can happen once the last fact that it needs is there. Negative and
numeric conditions are ignored, so the result is admissible: no plan has a smaller makespan.
"""

import heapq
import math
from collections import defaultdict

from mptp.pddl.logic import bits
from mptp.pddl.timed_task import TimedTask
from mptp.search.temporal.happenings import PartialPlan


class RelaxedGraph:
    """Call it with a partial plan for a lower bound on the makespan. That is infinite at a dead end."""

    def __init__(self, timed: TimedTask) -> None:
        actions = timed.task.actions
        self._needed_by = defaultdict[int, list[int]](list)  # by fact: the events that need it
        for action in actions:
            for fact in bits(action.condition.true):
                self._needed_by[fact].append(action.index)
        self._need_counts = [action.condition.true.bit_count() for action in actions]
        self._not_before = [timed.moments.get(action, 0.0) for action in actions]
        # The fact that an action runs counts from the time at which it may end, since only its end needs that fact.
        delays = {durative.running_fact: durative.least for durative in timed.duratives}
        self._gives = []  # by event: the facts that it may add, each with its delay
        for action in actions:
            self._gives.append([(fact, delays.get(fact, 0.0)) for fact in bits(action.touched[0])])
        self._unconditional = []  # the times and the facts that events give which need nothing
        for index, count in enumerate(self._need_counts):
            if count == 0:
                self._unconditional += [(self._not_before[index] + delay, fact) for fact, delay in self._gives[index]]
        # A goal that a timed literal may give need not hold until after the last action.
        goals = timed.task.goal.true
        for literal in timed.moments:
            goals &= ~literal.touched[0]
        self._goals = set(bits(goals))

    def __call__(self, plan: PartialPlan) -> float:
        queue = self._facts_of(plan) + self._unconditional
        heapq.heapify(queue)
        missing = self._need_counts.copy()
        reached = set[int]()
        goals_left = len(self._goals)
        time = 0.0
        while goals_left:
            if not queue:
                return math.inf
            time, fact = heapq.heappop(queue)
            if fact in reached:
                continue
            reached.add(fact)
            if fact in self._goals:
                goals_left -= 1
            for index in self._needed_by[fact]:
                missing[index] -= 1
                if missing[index]:
                    continue
                for given, delay in self._gives[index]:
                    if given not in reached:
                        heapq.heappush(queue, (max(time, self._not_before[index]) + delay, given))
        return time

    @staticmethod
    def _facts_of(plan: PartialPlan) -> list[tuple[float, int]]:
        """The plan's true facts, each after the time from which it can be used."""
        since = dict.fromkeys(bits(plan.facts), 0.0)
        for fact in since.keys() & plan.writers.keys():
            since[fact] = plan.times[plan.writers[fact]]
        for running in plan.running:
            since[running.durative.running_fact] = plan.times[running.start] + running.least
        return [(time, fact) for fact, time in since.items()]
