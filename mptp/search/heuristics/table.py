"""The exact cost to go of a small task, if every call cost no more than its lower bound. It is admissible.

It enumerates the reachable pairs of a projected state and a place, and runs Dijkstra's algorithm backwards from the
goals. So it sees orderings, choices, doors and numbers alike.
"""

import heapq
import math
from typing import NamedTuple

from mptp.base.clock import Budget
from mptp.pddl.task import State, Task
from mptp.search.oracle import START, Oracle

MAX_TRANSITIONS = 150_000
"""The size of the largest table. It takes about half a second to make, which pays if it saves calls."""

_MAX_TRANSITIONS_WITHOUT_CALLS = 1000  # then a table only saves loading the other heuristics' kernels
_TRANSITIONS_PER_CLOCK_CHECK = 2000


class Table:
    """Looks the cost to go up. States beyond a goal are not listed, and get 0."""

    def __init__(self, numbers: dict[tuple[State, int], int], costs: list[float], steps: list[int]) -> None:
        """`numbers` gives each pair of a state and a place its index in the two lists."""
        self._numbers = numbers
        self._costs = costs
        self._steps = steps

    def cost(self, state: State, place: int) -> float:
        """The cost of the cheapest plan from here, or infinity if there is none. It is admissible."""
        number = self._numbers.get((state, place))
        if number is None:
            return 0.0
        return self._costs[number]

    def steps(self, state: State, place: int) -> float:
        """The number of actions in that plan. It is not admissible, since a dearer plan may be shorter."""
        number = self._numbers.get((state, place))
        if number is None:
            return 0
        return self._steps[number]


class _StateGraph(NamedTuple):
    numbers: dict[tuple[State, int], int]
    """The number of each pair of a state and a place."""
    predecessors: list[list[tuple[int, float]]]
    """For each number, those from which an action leads to it, each with that action's least cost."""
    goals: list[int]
    """The numbers of the goal states, in rising order."""


def tabulate(task: Task, oracle: Oracle, budget: Budget) -> Table | None:
    """The table of a projected task, or None if the task is too large. Raises CutShortError if time runs out."""
    graph = _enumerate(task, oracle, budget)
    if graph is None:
        return None
    costs, steps = _dijkstra_from_goals(graph)
    return Table(graph.numbers, costs, steps)


def _enumerate(task: Task, oracle: Oracle, budget: Budget) -> _StateGraph | None:
    """Breadth-first search from the initial state, which stops at goals."""
    transitions_left = MAX_TRANSITIONS
    if not any(action.call for action in task.actions):
        transitions_left = min(MAX_TRANSITIONS, _MAX_TRANSITIONS_WITHOUT_CALLS)

    next_check = transitions_left

    pairs = [(task.initial, START)]  # the loop below appends to this list while it walks it
    numbers = {pairs[0]: 0}
    predecessors: list[list[tuple[int, float]]] = [[]]
    goals = []
    least_costs: dict[tuple[int, int], float] = {}  # by action and place
    for number, (state, place) in enumerate(pairs):
        if task.is_goal(state):
            goals.append(number)
            continue
        actions = task.applicable(state)
        transitions_left -= len(actions)
        if transitions_left < 0:
            return None
        if transitions_left <= next_check:
            budget.check()
            next_check = transitions_left - _TRANSITIONS_PER_CLOCK_CHECK
        for action in actions:
            cost = least_costs.get((action.index, place))
            if cost is None:
                cost = oracle.least_cost(action, place)
                least_costs[action.index, place] = cost
            if cost == math.inf:
                continue
            applied = action.apply(state)
            if applied is None:
                continue
            next_state, _ = applied
            next_place = oracle.destination[action.index] if action.call else place
            pair = next_state, next_place
            successor = numbers.setdefault(pair, len(pairs))
            if successor == len(pairs):
                pairs.append(pair)
                predecessors.append([])
            predecessors[successor].append((number, cost))
    return _StateGraph(numbers, predecessors, goals)


def _dijkstra_from_goals(graph: _StateGraph) -> tuple[list[float], list[int]]:
    """For each number, the cost of the cheapest way to a goal, and the number of actions on that way."""
    count = len(graph.predecessors)
    costs = [math.inf] * count  # finite once a state is settled
    steps = [0] * count
    tentative = [math.inf] * count
    queue = [(0.0, 0, goal) for goal in graph.goals]  # a sorted list is a heap
    while queue:
        cost, step_count, number = heapq.heappop(queue)
        if costs[number] != math.inf:
            continue
        costs[number] = cost
        steps[number] = step_count
        for predecessor, action_cost in graph.predecessors[number]:
            total = cost + action_cost
            if total < tentative[predecessor]:
                tentative[predecessor] = total
                heapq.heappush(queue, (total, step_count + 1, predecessor))
    return costs, steps
