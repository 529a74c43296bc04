"""The exact cost-to-go of a small task whose calls all cost their lower bounds."""

import heapq
import math

from mptp.base.clock import Budget
from mptp.pddl.task import State, Task
from mptp.search.oracle import Oracle

MAX_TRANSITIONS = 150_000  # about half a second of enumerating, which pays if it saves calls
_WITHOUT_CALLS = 1000  # transitions; then it only saves loading the other heuristics' kernels


class Table:
    """Admissible. It sees orderings, choices, doors and numbers alike, because it enumerates the states."""

    def __init__(self, numbers: dict[tuple[State, int], int], to_go: list[tuple[float, int]]) -> None:
        self._numbers, self._to_go = numbers, to_go

    def cost(self, state: State, place: int) -> float:
        return self._entry(state, place)[0]

    def steps(self, state: State, place: int) -> float:
        return self._entry(state, place)[1]

    def _entry(self, state: State, place: int) -> tuple[float, int]:
        number = self._numbers.get((state, place))
        return (0.0, 0) if number is None else self._to_go[number]  # states beyond a goal are not listed


def tabulate(task: Task, oracle: Oracle, budget: Budget) -> Table | None:
    """None if the task has too many states."""
    nodes = [(task.initial, 0)]
    numbers = {nodes[0]: 0}
    arrivals: list[list[tuple[int, float]]] = [[]]
    floors: dict[tuple[int, int], float] = {}
    queue: list[tuple[float, int, int]] = []
    transitions, most = (
        0,
        MAX_TRANSITIONS if any(a.call for a in task.actions) else min(MAX_TRANSITIONS, _WITHOUT_CALLS),
    )
    for number, (state, place) in enumerate(nodes):
        if task.is_goal(state):
            queue.append((0.0, 0, number))
            continue
        actions = task.applicable(state)
        transitions += len(actions)
        if transitions > most or (number % 256 == 0 and budget.spent):
            return None
        for action in actions:
            if (floor := floors.get((action.index, place))) is None:
                floor = floors[action.index, place] = oracle.floor(action, place)
            if floor == math.inf or not (applied := action.apply(state)):
                continue
            node = applied[0], oracle.destination[action.index] if action.call else place
            if (successor := numbers.setdefault(node, len(nodes))) == len(nodes):
                nodes.append(node)
                arrivals.append([])
            arrivals[successor].append((number, floor))
    to_go = [(math.inf, 0)] * len(nodes)
    best = [math.inf] * len(nodes)
    while queue:
        cost, steps, number = heapq.heappop(queue)
        if to_go[number][0] == math.inf:
            to_go[number] = cost, steps
            for earlier, floor in arrivals[number]:
                if cost + floor < best[earlier]:
                    best[earlier] = cost + floor
                    heapq.heappush(queue, (cost + floor, steps + 1, earlier))
    return Table(numbers, to_go)
