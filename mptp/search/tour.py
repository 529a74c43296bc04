"""Tours that are ordered on estimates and repaired as their legs are refined (Zhang and Shah, 2016, Algorithm 1)."""

import math
from copy import copy

import numpy as np

from mptp.base.clock import FOR_ORDERS
from mptp.base.errors import CutShortError, InputError
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.pddl.task import State
from mptp.search.annealing import Annealing
from mptp.search.best_first import BestFirst
from mptp.search.errands import Errands, find_errands
from mptp.search.incumbent import Incumbent, Watcher
from mptp.search.reordering import nearest_neighbour, two_opt, with_restarts
from mptp.search.space import Heuristic, Node, Space

_LOOKBACK = 4  # legs that are searched again together when the next one fails, as for want of a recharge
_LEG_STEPS = 2000  # search steps; a leg that takes more is no simple errand
_RESTARTS = 3  # orders that are carried out; each starts from the costs that the last one learnt
_SETBACKS = 30  # dead ends in one order, after which the task is taken to be no tour
_KICKS_A_STOP = 100  # enough for the optimum on TSPLIB's small instances


def plan_tour(space: Space, settings: Settings, progress: Incumbent, watch: Watcher) -> None:
    errands = find_errands(space.projection.task, space.oracle)
    if settings.strategy == "tour" and errands is None:
        raise InputError(
            "this task is not a tour: it has no two fixed places that every plan must visit (a goal such as "
            "'any three of these' names none); use --strategy auto"
        )
    if errands is None or (settings.strategy != "tour" and len(errands.facts) < 8):
        return
    refiner, random = Refiner(space, errands, progress), np.random.default_rng(settings.seed)
    order, tried = nearest_neighbour(errands.costs, errands.orderings), []
    estimates = errands.costs.copy()
    for _ in range(_RESTARTS if progress.is_exact else 1):
        order = with_restarts(errands.costs, errands.orderings, order, random, _KICKS_A_STOP * len(order))
        if order in tried:
            break
        tried.append(order)
        order = refiner.refine(order, settings.theta if progress.is_exact else math.inf)
        tried.append(order)
        watch(True)
        if progress.best is None:
            break
    if progress.best and not progress.is_exact:
        errands.costs[:] = np.where(np.isfinite(errands.costs), estimates, math.inf)
        calls = {space.oracle.destination[action.index]: action.call for action in space.task.actions if action.call}
        annealing = Annealing(errands, space.oracle, calls)
        refiner.refine(annealing.improved(order, random, lambda: space.budget.share_spent > FOR_ORDERS), math.inf)
        watch(True)
    if settings.strategy == "tour" and progress.best is None and progress.lower_bound < math.inf:
        raise CutShortError(Reason.NO_TOUR)


class _Towards:
    """Guides the search for one leg. Not admissible: it shuns the other errands' places if it can."""

    def __init__(self, errands: Errands, origin: int, ends: list[int], roams: bool) -> None:
        direct = errands.direct[:, ends].min(axis=1)
        if roams or direct[origin] == math.inf:
            direct = errands.distances[:, ends].min(axis=1)
        else:
            direct[list(set(errands.places[1:-1]) - {origin, *ends})] = math.inf
        self._routes, self._to_go = errands.routes, [*direct.tolist(), 0.0]  # the last is for being nowhere

    def cost(self, state: State, place: int) -> float:
        return self._to_go[self._routes.place(state, place)]

    steps = cost


class _InTurn:
    """Guides a search through several stops in their order."""

    def __init__(self, errands: Errands, stops: list[int]) -> None:
        self._errands, self._stops = errands, [stop for stop in stops if errands.facts[stop]]
        places = [errands.places[stop] for stop in self._stops]
        onward = np.cumsum([0.0, *errands.distances[places[:-1], places[1:]][::-1]])[::-1]
        self._to_go = [
            (errands.distances[:, place] + rest).tolist() for place, rest in zip(places, onward, strict=False)
        ]

    def next_stop(self, state: State) -> int:
        waiting = (n for n, stop in enumerate(self._stops) if not state.facts & self._errands.facts[stop])
        return next(waiting, len(self._stops))

    def cost(self, state: State, place: int) -> float:
        index, place = self.next_stop(state), self._errands.routes.place(state, place)
        return self._to_go[index][place] if index < len(self._stops) and place >= 0 else 0.0

    steps = cost


class Refiner:
    """Carries an order of stops out in the task itself, so every plan that it offers is valid."""

    def __init__(self, space: Space, errands: Errands, progress: Incumbent) -> None:
        self._space, self._errands, self._progress = space, errands, progress
        self._legs: dict[tuple[Node, int, bool], Node | None] = {}
        self._refined: set[tuple[int, int]] = set()

    def refine(self, order: list[int], theta: float, repairs: bool = True) -> list[int]:
        """The order as repaired. Without `repairs` it is top-down planning, which fails where a leg does."""
        errands, nodes, setbacks = self._errands, [self._space.root], 0
        while len(nodes) < len(order):
            index, node = len(nodes), self._leg(nodes[-1], order[len(nodes)])
            if node is None and repairs and (postponed := self._postponed(order, index, nodes[-1])):
                order, node = postponed
            if node is None and repairs and (mended := self._with_foresight(order, nodes)):
                nodes = mended
                continue
            leg = order[index - 1], order[index]
            if node is None:  # a dead end: forbid the leg, and see if another order is left
                errands.costs[leg], setbacks = math.inf, setbacks + 1
                if not repairs or setbacks > _SETBACKS or (repaired := self._repaired(order, leg, nodes)) == order:
                    return order
                order = repaired
                continue
            # A stop's own work costs the same from everywhere, so the estimates leave it out.
            actual = node.cost - nodes[-1].cost - self._work(nodes[-1], node)
            nodes.append(node)
            if repairs and leg not in self._refined and node is not nodes[-2]:
                self._refined.add(leg)
                along = errands.costs[order[:-1], order[1:]]
                surprise, errands.costs[leg] = abs(actual - errands.costs[leg]), actual
                if surprise > theta * along[np.isfinite(along)].sum() / len(along):
                    order = self._repaired(order, leg, nodes)
        self._progress.offer(nodes[-1])
        return order

    def _repaired(self, order: list[int], leg: tuple[int, int], nodes: list[Node]) -> list[int]:
        """A better order after this leg's cost changed. `nodes` is cut back to where the two orders part."""
        repaired = two_opt(self._errands.costs, self._errands.orderings, order, list(leg), shifts=True)
        del nodes[next((i for i, stop in enumerate(order) if stop != repaired[i]), len(order)) :]
        return repaired

    def _postponed(self, order: list[int], index: int, node: Node) -> tuple[list[int], Node] | None:
        """Put first the next stop that can be done now. What was blocked may be free after it."""
        errands, waiting = self._errands, order[index:-1]
        for roams in (False, True):
            for offset, stop in enumerate(waiting or order[-1:]):
                is_ready = not any(later == stop and earlier in waiting for earlier, later in errands.orderings)
                if is_ready and (reached := self._leg(node, stop, roams)):
                    errands.orderings += [
                        (stop, blocked) for blocked in waiting[:offset] if (node, blocked, False) in self._legs
                    ]
                    return [*order[:index], stop, *(each for each in order[index:] if each != stop)], reached
        return None

    def _with_foresight(self, order: list[int], nodes: list[Node]) -> list[Node] | None:
        """`nodes` up to the next stop, by a search that starts some stops back and may spend more on the way."""
        if not self._space.task.variables:
            return None
        for first in range(len(nodes) - 2, max(len(nodes) - 2 - _LOOKBACK, -1), -1):
            stops = order[first + 1 : len(nodes) + 1]
            guide = _InTurn(self._errands, stops)
            if last := self._search(nodes[first], guide, sum(self._errands.facts[stop] for stop in stops), stops[-1]):
                way = [nodes[first], *last.lineage()[nodes[first].depth :]]
                done = [
                    next((node for node in way if guide.next_stop(node.state) > k), last) for k in range(len(stops) - 1)
                ]
                return [*nodes[: first + 1], *done, last]
        return None

    def _work(self, first: Node, last: Node) -> float:
        total, residual = 0.0, self._errands.routes.residual
        while last is not first and last.action and last.parent:
            total, last = total + residual[last.action.index], last.parent
        return total

    def _leg(self, node: Node, stop: int, roams: bool = False) -> Node | None:
        if (node, stop, roams) not in self._legs:
            self._legs[node, stop, roams] = self._search_leg(node, stop, roams)
        return self._legs[node, stop, roams]

    def _search_leg(self, node: Node, stop: int, roams: bool) -> Node | None:
        errands, fact = self._errands, self._errands.facts[stop]
        ends = [errands.places[stop]] if fact else sorted(errands.routes.ends)
        if fact and (
            node.state.facts & fact
            or (not fact & self._space.task.goal.true and any(n.state.facts & fact for n in node.lineage()))
        ):
            return node
        if not ends:
            return None
        origin = errands.routes.place(node.state, node.place)
        guide = _Towards(errands, origin, ends, roams) if fact or not roams else self._space.heuristic
        return self._search(node, guide, fact, stop)

    def _search(self, node: Node, guide: Heuristic, facts: int, stop: int) -> Node | None:
        """Until the facts hold, and the task's goal too if the stop is the end."""
        leg, found, is_end = copy(self._space), Incumbent(), not self._errands.facts[stop]
        leg.root, leg.heuristic = node, guide
        if not is_end:
            leg.is_goal = lambda each: not facts & ~each.state.facts  # type: ignore[method-assign, assignment]
        search = BestFirst(leg, found)
        for _ in range(_LEG_STEPS):
            if found.best or not search.step():
                break
        self._progress.expansions += found.expansions
        return found.best
