"""Moves for many robots on one graph, by lazy search over their joint positions (LaCAM; Okumura, 2023).

A *configuration* has each robot's vertex. The search is depth first, and makes a configuration's successors only as it
needs them. The first comes from priority inheritance (PIBT; Okumura and others, 2022): each robot steps towards its
goal, and pushes those in its way ahead of it. Two that must swap in a lane back out to a junction first.

Unlike in the paper, robots move one at a time, and the other successors are all the single moves. So the search is
complete for robots that move by turns: if it ends within its limit and has found nothing, the graph allows nothing.
"""

import math
import random
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from typing import NamedTuple

import networkx as nx

from mptp.base.clock import Budget

_MOST_WORK = 1_500_000  # successors that are made, times the robots
_WORK_TO_SHORTEN = 80_000  # the same after the goal is reached; it finds shortcuts in a small search
_TURNS_PER_CHECK = 50

Configuration = tuple[int, ...]
Exits = Sequence[dict[int, frozenset[int]]]
"""For each vertex and each of its neighbours, the vertices that must be empty for a robot to move there."""


class Move(NamedTuple):
    """One robot's drive along one edge."""

    robot: int
    tail: int
    head: int


class Outcome(NamedTuple):
    """The moves in their order, or None. In that case, whether every configuration within reach was tried."""

    moves: list[Move] | None
    is_exhausted: bool = False


class Pebble(NamedTuple):
    """A robot as the search sees it."""

    exits: Exits
    to_go: Sequence[float]
    """For each vertex, the distance to the robot's goal. All are 0 if it may end anywhere."""


def distances_to_goal(exits: Exits, goal: int) -> list[float]:
    """For each vertex, the fewest moves to the goal."""
    tails: list[list[int]] = [[] for _ in exits]
    for tail, heads in enumerate(exits):
        for head in heads:
            tails[head].append(tail)
    distances = [math.inf] * len(exits)
    distances[goal] = 0
    pending = deque([goal])
    while pending:
        head = pending.popleft()
        for tail in tails[head]:
            if distances[tail] == math.inf:
                distances[tail] = distances[head] + 1
                pending.append(tail)
    return distances


def joint_moves(pebbles: Sequence[Pebble], start: Configuration, seed: int, budget: Budget) -> Outcome:
    """Moves that take every robot from `start` to its goal."""
    generator = random.Random(seed)
    explored = nx.DiGraph()
    explored.add_node(start)
    urgencies = [pebble.to_go[vertex] / len(pebble.exits) for pebble, vertex in zip(pebbles, start, strict=True)]
    stack = [(start, urgencies, _successors(pebbles, start, urgencies, generator))]
    goal = None
    work_left = _MOST_WORK
    for turn in count():
        if not stack or work_left <= 0:
            break
        if turn % _TURNS_PER_CHECK == 0:
            budget.check()
        work_left -= len(pebbles)
        configuration, urgencies, successors = stack[-1]
        if goal is None and not any(_distances(pebbles, configuration)):
            goal = configuration
            has_strayed = turn > 2 * max(_distances(pebbles, start), default=0)
            work_left = _WORK_TO_SHORTEN if has_strayed else 0
        moves = next(successors, None)
        if moves is None:
            stack.pop()
            continue
        child = _after(configuration, moves)
        if child not in explored:
            # A robot grows more urgent until it arrives. The fraction breaks ties.
            pairs = zip(urgencies, _distances(pebbles, child), strict=True)
            urgencies = [urgency + 1 if distance else urgency % 1 for urgency, distance in pairs]
            stack.append((child, urgencies, _successors(pebbles, child, urgencies, generator)))
        explored.add_edge(configuration, child, moves=moves, weight=len(moves))
    if goal is None:
        return Outcome(None, is_exhausted=not stack)
    path = nx.dijkstra_path(explored, start, goal)
    return Outcome([move for edge in pairwise(path) for move in explored.edges[edge]["moves"]])


def _distances(pebbles: Sequence[Pebble], configuration: Configuration) -> list[float]:
    return [pebble.to_go[vertex] for pebble, vertex in zip(pebbles, configuration, strict=True)]


def _after(configuration: Configuration, moves: list[Move]) -> Configuration:
    vertices = list(configuration)
    for move in moves:
        vertices[move.robot] = move.head
    return tuple(vertices)


def _successors(
    pebbles: Sequence[Pebble], configuration: Configuration, urgencies: list[float], generator: random.Random
) -> Iterator[list[Move]]:
    """The step of priority inheritance, and then each single move, those of the most urgent robots first."""
    robots = sorted(range(len(pebbles)), key=urgencies.__getitem__, reverse=True)
    yield _Step(pebbles, configuration, generator).moves_of(robots)
    for robot in robots:
        tail = configuration[robot]
        exits = list(pebbles[robot].exits[tail].items())
        generator.shuffle(exits)
        for head, swept in exits:
            if swept.isdisjoint(configuration) and pebbles[robot].to_go[head] < math.inf:
                yield [Move(robot, tail, head)]


class _Step:
    """One step of priority inheritance, in which each robot moves at most once."""

    def __init__(self, pebbles: Sequence[Pebble], configuration: Configuration, generator: random.Random) -> None:
        self._pebbles = pebbles
        self._configuration = configuration
        self._generator = generator
        self._occupants = {vertex: robot for robot, vertex in enumerate(configuration)}
        self._decided = set[int]()
        self._moves: list[Move] = []

    def moves_of(self, robots: list[int]) -> list[Move]:
        """The moves if these robots choose in turn."""
        for robot in robots:
            if robot not in self._decided:
                self._decide(robot, frozenset(), None)
        return self._moves

    def _decide(self, robot: int, needed: frozenset[int], pusher: int | None) -> bool:
        """Let the robot stay or move, but not to the vertices that its pushers need. False if it is stuck there."""
        self._decided.add(robot)
        exits, to_go = self._pebbles[robot]
        tail = self._configuration[robot]
        heads = [head for head in exits[tail] if to_go[head] < math.inf]
        self._generator.shuffle(heads)
        if pusher is not None:  # of two equal ways, take the one that the pusher will not
            heads.sort(key=self._pebbles[pusher].to_go.__getitem__, reverse=True)
        heads = sorted([tail, *heads], key=to_go.__getitem__)
        partner = self._swap_partner(robot, heads[0])
        if partner is not None:
            heads.reverse()
        for head in heads:
            if head in needed:
                continue
            if head == tail:
                return True
            if self._clear(robot, exits[tail][head], needed):
                self._move(robot, head)
                if partner is not None and head == heads[0] and tail not in needed:
                    self._pull(partner, tail)
                return True
        return False

    def _clear(self, robot: int, swept: frozenset[int], needed: frozenset[int]) -> bool:
        """Push all robots off these vertices, and say whether that worked."""
        blockers = [self._occupants[vertex] for vertex in swept if vertex in self._occupants]
        if not self._decided.isdisjoint(blockers):
            return False
        for blocker in blockers:
            if blocker not in self._decided and not self._decide(blocker, needed | swept, robot):
                return False
        return swept.isdisjoint(self._occupants)

    def _move(self, robot: int, head: int) -> None:
        tail = self._configuration[robot]
        del self._occupants[tail]
        self._occupants[head] = robot
        self._moves.append(Move(robot, tail, head))

    def _pull(self, robot: int, head: int) -> None:
        exits, to_go = self._pebbles[robot]
        swept = exits[self._configuration[robot]].get(head)
        if robot not in self._decided and swept and swept.isdisjoint(self._occupants) and to_go[head] < math.inf:
            self._decided.add(robot)
            self._move(robot, head)

    def _swap_partner(self, robot: int, head: int) -> int | None:
        """The robot that this one must let past before it goes on to `head`, if there is a junction behind it."""
        tail = self._configuration[robot]
        if head == tail:
            return None
        ahead = self._occupants.get(head)
        if ahead is not None and ahead not in self._decided and self._must_swap(robot, ahead, tail, head):
            return ahead if self._has_junction(robot, head, tail) else None
        for vertex in self._pebbles[robot].exits[tail]:
            behind = self._occupants.get(vertex)
            if behind is not None and vertex != head and self._must_swap(behind, robot, tail, head):
                return behind if self._has_junction(robot, head, tail) else None
        return None

    def _must_swap(self, pusher: int, pushed: int, tail: int, head: int) -> bool:
        """Whether pushing along this edge and on would pass no junction, and leave the pushed robot wanting back."""
        own = self._pebbles[pusher].to_go
        theirs = self._pebbles[pushed].to_go
        while own[head] < own[tail]:
            onward = self._onward(pusher, tail, head)
            if len(onward) > 1:
                return False
            if not onward:
                break
            tail, head = head, onward[0]
        return theirs[tail] < theirs[head] and (own[tail] == 0 or own[head] < own[tail])

    def _has_junction(self, robot: int, tail: int, head: int) -> bool:
        """Whether the lane that begins with this edge leads to one."""
        for _ in self._pebbles[robot].exits:
            onward = self._onward(robot, tail, head)
            if len(onward) != 1:
                return bool(onward)
            tail, head = head, onward[0]
        return False

    def _onward(self, robot: int, tail: int, head: int) -> list[int]:
        return [vertex for vertex in self._pebbles[robot].exits[head] if vertex != tail]
