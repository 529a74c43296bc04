"""How soon a goal could hold if nothing were ever deleted. Admissible."""

import heapq
import math
from collections import defaultdict

from mptp.pddl.logic import bits
from mptp.pddl.timed_task import TimedTask
from mptp.search.temporal.happenings import PartialPlan


class RelaxedGraph:
    def __init__(self, timed: TimedTask) -> None:
        task, self._needed_by = timed.task, defaultdict(list)
        self._counts = [action.condition.true.bit_count() for action in task.actions]
        self._gives = [[(fact, 0.0) for fact in bits(action.touched[0])] for action in task.actions]
        self._floors = [timed.moments.get(action, 0.0) for action in task.actions]
        self._free, self._least = [index for index, count in enumerate(self._counts) if not count], dict[int, float]()
        for action in task.actions:
            for fact in bits(action.condition.true):
                self._needed_by[fact].append(action.index)
        for each in timed.duratives:
            least = each.least
            # The fact that says that it runs comes true when it may end.
            mark = (each.start.add & task.goal.false & each.end.condition.true).bit_length() - 1
            self._gives[each.start.index] = [(f, least * (f == mark)) for f, _ in self._gives[each.start.index]]
            self._least[mark] = least
        given = 0
        for action in timed.moments:
            given |= action.touched[0]
        self._goals = set(bits(task.goal.true & ~given))

    def __call__(self, plan: PartialPlan) -> float:
        times, writers = plan.times, plan.writers
        queue = [(times[writers[f]] + self._least.get(f, 0.0) if f in writers else 0.0, f) for f in bits(plan.facts)]
        queue += [(self._floors[index] + delay, fact) for index in self._free for fact, delay in self._gives[index]]
        heapq.heapify(queue)
        counts, reached, left, time = self._counts.copy(), set[int](), len(self._goals), 0.0
        while left:
            if not queue:
                return math.inf
            time, fact = heapq.heappop(queue)
            if fact in reached:
                continue
            reached.add(fact)
            left -= fact in self._goals
            for index in self._needed_by[fact]:
                counts[index] -= 1
                for given, delay in () if counts[index] else self._gives[index]:
                    if given not in reached:
                        heapq.heappush(queue, (max(time, self._floors[index]) + delay, given))
        return time
