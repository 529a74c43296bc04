"""Tours whose legs' costs depend on those before them, on a made-up attachment that brute force can check."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

from mptp.search.routing.neighbours import Neighbours
from mptp.search.tour_pricing import Pricer, best_proposal

END = 7
FIRST_ORDER = list(range(END + 1))


class Drift:
    """Stands in for the oracle. A leg costs its length times the drift, which grows until a lit place resets it."""

    initial_state = 0, 1

    def __init__(self, seed, orderings=(), most_drift=math.inf):
        points = np.random.default_rng(seed).random((END + 1, 2))
        self.lengths = np.linalg.norm(points[:, None] - points, axis=2)
        self.lengths[:, END] = 0
        self.problem = SimpleNamespace(costs=self.lengths.copy(), places=FIRST_ORDER, orderings=list(orderings))
        self.most_drift = most_drift
        self.asked = []

    def signature(self, state):
        return state

    def answers(self, place, state):
        self.asked.append((place, state))
        origin, drift = state
        if drift > self.most_drift:
            return []
        arrival = place, 1 if place in (3, 5) else drift + 1
        return [((self.lengths[origin, place] * drift,), SimpleNamespace(state=arrival))]

    def true_cost(self, order):
        total, drift = 0.0, 1
        for origin, place in itertools.pairwise(order[:-1]):
            if drift > self.most_drift or self.problem.costs[origin, place] == math.inf:
                return math.inf
            total += self.lengths[origin, place] * drift
            drift = 1 if place in (3, 5) else drift + 1
        return total

    def pricer(self):
        return Pricer(self.problem, self, {place: place for place in range(1, END)})

    def improved(self, seed=0, is_late=False):
        return best_proposal(self.problem, self.pricer(), FIRST_ORDER, np.random.default_rng(seed), lambda: is_late)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("orderings", "most_drift"), [([], math.inf), ([(1, 4), (2, 6)], 3)])
def test_the_walk_finds_the_best_order(seed, orderings, most_drift):
    drift = Drift(seed, orderings, most_drift)
    drift.problem.costs[[0, 4, 6], [3, 2, 5]] = math.inf
    orders = [[0, *middle, END] for middle in itertools.permutations(range(1, END))]
    allowed = [order for order in orders if all(order.index(a) < order.index(b) for a, b in orderings)]
    found = drift.improved()
    assert found in allowed
    assert drift.true_cost(found) == pytest.approx(min(map(drift.true_cost, allowed)))


def test_the_same_seed_gives_the_same_walk():
    walks = [Drift(0), Drift(0), Drift(0)]
    for walk, seed in zip(walks, (1, 1, 2), strict=True):
        walk.improved(seed)
    assert walks[0].asked == walks[1].asked != walks[2].asked


def test_a_late_walk_keeps_its_order_and_never_loads_the_solver(monkeypatch):
    monkeypatch.setattr("mptp.search.routing.neighbours.run", None)
    assert Drift(0).improved(is_late=True) == FIRST_ORDER


def test_a_hopeless_order_costs_no_call():
    drift = Drift(0)
    pricer = drift.pricer()
    length = drift.lengths[FIRST_ORDER[:-1], FIRST_ORDER[1:]].sum()
    assert pricer.cost(FIRST_ORDER, drift.lengths, 0.99 * length) == math.inf and not drift.asked
    assert pricer.cost(FIRST_ORDER, drift.lengths, math.inf) == pytest.approx(drift.true_cost(FIRST_ORDER))


def test_moves_follow_the_table_that_they_were_last_given():
    neighbours = Neighbours(np.ones((END + 1, END + 1)), [], np.random.default_rng(0))
    for wanted in ([0, 3, 1, 5, 2, 6, 4, END], [0, 5, 3, 6, 1, 4, 2, END]):
        costs = np.full((END + 1, END + 1), 1000.0)
        costs[wanted[:-1], wanted[1:]] = 1
        neighbours.steer_by(costs)
        tours = [neighbours.draw(FIRST_ORDER) for _ in range(300)]
        assert wanted in tours
        assert all(tour[0] == 0 and tour[-1] == END and sorted(tour) == FIRST_ORDER for tour in tours)


@pytest.mark.parametrize("seed", range(5))
def test_a_signature_that_hides_the_drift_never_makes_a_tour_dearer(seed):
    drift = Drift(seed)
    best = drift.improved()
    drift.signature = lambda state: state[0]
    found = best_proposal(drift.problem, drift.pricer(), best, np.random.default_rng(0), lambda: False)
    assert drift.true_cost(found) == pytest.approx(drift.true_cost(best))
