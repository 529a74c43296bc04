"""What `optimal`, `lower_bound` and "no plan" claim, against a search over whole walks."""

import math

import numpy as np
import pytest

import mptp
from benchmarks.problems import example, visits
from examples.own_cost import worst_moment
from mptp.base.clock import Budget
from mptp.base.settings import Weights
from mptp.motion.belief_bounds import with_belief
from mptp.motion.belief_floors import floors_near
from mptp.motion.bounds import between_places, by_paths
from mptp.motion.costs import cost_model
from mptp.motion.label_search import Effort
from mptp.motion.navigator import Navigator
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.roadmap import build_roadmap, roadmap_through
from mptp.motion.targets import Target, region_target
from mptp.systems.navigation import tuning
from mptp.world.reader import read_world
from tests.support import check_motions, open_world
from tests.walks import Walks

STOPS = ["r1", "r2"]


def dim_world(seed):
    """20 × 12 m with two walls, and two landmarks that light a quarter of it at most."""
    random = np.random.default_rng(seed)
    walls = [[[x, y], [x, y + 5]] for x, y in zip((7, 13), random.uniform(1, 6, 2).tolist(), strict=True)]
    points = (random.permutation([(3, 6), (10, 6), (17, 6)]) + random.uniform((-2, -5), (2, 5), (3, 2))).tolist()
    spots = random.permutation([(3, 6), (10, 6), (17, 6)])[:2] + random.uniform((-2.5, -5.5), (2.5, 5.5), (2, 2))
    landmarks = {f"l{n}": spot for n, spot in enumerate(spots.tolist())}
    planner = {"density": 0.3, "seed": seed, "cost": "mptp", "weights": {"uncertainty": 5}}
    return open_world(points, (20, 12), map={"walls": walls}, landmarks=landmarks, sensor={"range": 3}, planner=planner)


def on_links(files, **options):
    return mptp.solve(*files, shortcuts=False, risk=False, **options)


@pytest.mark.parametrize("seed", range(6))
def test_no_walk_beats_a_plan_or_its_lower_bound(seed, tmp_path):
    files = visits(tmp_path, world := dim_world(seed))
    plan = on_links(files)
    best = Walks(mptp.roadmap(files[2]), world).cheapest(STOPS, plan.cost * 1.02)
    assert plan.lower_bound <= best
    assert plan.cost <= 1.005 * best < math.inf
    assert plan.status == "optimal" or plan.cost > 3 * on_links(files, cost="petlon").cost


def test_a_plan_that_is_not_proved_has_a_bound_that_counts_the_belief(tmp_path):
    files = visits(tmp_path, world := dim_world(0))
    plan = on_links(files, belief_tolerance=0.9)
    best = Walks(mptp.roadmap(files[2]), world).cheapest(STOPS, plan.cost * 1.02)
    assert 1.05 * on_links(files, cost="petlon").cost < plan.lower_bound <= best < math.inf
    assert plan.lower_bound < plan.cost


def on_the_roadmap(world, folder):
    """The finder, the stops' targets and the start, and the independent search on the same roadmap."""
    path = visits(folder, world)[2]
    roadmap = build_roadmap(read_world(path), world["planner"]["density"], world["planner"]["seed"])
    finder = Pathfinder(roadmap, cost_model("mptp", Weights(uncertainty=5)))
    targets = [region_target(roadmap, name, None, True, 0.0) for name in STOPS]
    walks = Walks(mptp.roadmap(path), world)
    assert np.array_equal(walks.heads, roadmap.graph.heads)
    return finder, targets, Navigator(finder, Budget(60)).start, walks


@pytest.mark.parametrize("seed", [1, 2])
def test_the_bounds_on_motions_add_up_to_no_more_than_the_best_walk(seed, tmp_path):
    finder, targets, start, walks = on_the_roadmap(dim_world(seed), tmp_path)
    by_length = between_places(by_paths(finder), targets, start, Budget(60))
    raised = with_belief(by_length, finder, targets, start, Budget(60))
    shortest, bound = (min(legs[0, 0] + legs[1, 1], legs[0, 1] + legs[2, 0]) for legs in (by_length, raised))
    best = walks.cheapest(STOPS, 1.4 * bound)
    assert 1.05 * shortest < bound <= best < math.inf


@pytest.mark.end_to_end
def test_no_walk_sets_off_along_an_edge_surer_than_its_floor(tmp_path):
    start_std = 0.001
    world = dim_world(1)
    world["robot"]["start_std"] = [start_std] * 3
    finder, targets, start, walks = on_the_roadmap(world, tmp_path)
    floors = floors_near(finder.edge_cache, finder.roadmap.points, targets, start, math.inf, Budget(60))
    floors = floors[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]

    at, headings, covariances = np.array([start.node]), np.array([start.heading]), np.eye(3)[None] * start_std**2
    shares = np.zeros(len(floors))
    for _ in range(8):
        parents, links = np.nonzero(at[:, None] == walks.tails)
        turns = (walks.headings[links] - headings[parents] + math.pi) % math.tau - math.pi
        covariances = covariances[parents]
        turned = covariances.copy()
        turned[:, 2, 2] += walks.robot["alphas"][0] * turns**2
        assert np.linalg.eigvalsh(turned - floors[links]).min() > -1e-8
        np.maximum.at(shares, links, floors[links, 2, 2] / turned[:, 2, 2])
        walks._driven(links, headings[parents], covariances)
        # The surest walk on each edge goes on, since it is the likeliest to come below a floor.
        surest_first = np.argsort(np.trace(covariances, axis1=1, axis2=2))
        kept = surest_first[np.unique(links[surest_first], return_index=True)[1]]
        at, headings, covariances = walks.heads[links[kept]], walks.headings[links[kept]], covariances[kept]
    assert np.median(shares) > 0.1


@pytest.mark.parametrize("facing", [math.nan, math.pi / 4])
def test_the_bound_counts_the_drive_before_and_the_turn_which_a_stop_s_heading_may_halve(facing, tmp_path):
    points = np.array([(1.0, 1.0), (6.0, 1.0), (6.0, 6.0)])
    roadmap = build_roadmap(read_world(visits(tmp_path, open_world(points.tolist()))[2]), 0.3, 0)
    corner = roadmap_through(roadmap, points, np.array([(0, 1), (1, 2)]), {0: roadmap.start})
    finder = Pathfinder(corner, cost_model("mptp", Weights(uncertainty=5)))
    navigator = Navigator(finder, Budget(60))
    first = Target("r1", np.array([1]), points[1], np.zeros(1), None, facing=facing)
    second = Target("r2", np.array([2]), points[2], np.zeros(1), None)
    by_length = between_places(by_paths(finder), [first, second], navigator.start, Budget(60))
    bound = with_belief(by_length, finder, [first, second], navigator.start, Budget(60))[1, 1]
    at_corner = navigator.drive(navigator.start, navigator.way((0, 1)), first).end
    price = finder.cost.price(navigator.drive(at_corner, navigator.way((1, 2)), second).motion)
    afresh = at_corner._replace(heading=math.pi / 2, covariance=(0.0,) * 6)
    assert finder.cost.price(navigator.drive(afresh, navigator.way((1, 2)), second).motion) + 0.5 < bound <= price


def test_a_detour_is_a_reason_to_try_tuning_even_if_the_lower_bound_counts_it(tmp_path, monkeypatch):
    """The world is drawn so that the route bends towards the landmarks, and the bound is all but met."""
    tries = []
    monkeypatch.setattr(tuning, "tuning_for", lambda *arguments: tries.append(arguments))
    world = open_world([(3, 3), (13, 3)], (16, 10), landmarks={"a": [7, 8], "b": [9, 8]}, sensor={"range": 4})
    world["planner"] = {"density": 0.3, "cost": "mptp", "weights": {"uncertainty": 10}, "belief_tolerance": 0.9}
    plan = mptp.solve(*visits(tmp_path, world))
    assert plan.risk < 0.03 and plan.length > 10.3 and plan.lower_bound > 0.97 * plan.cost
    assert tries


@pytest.mark.parametrize("width", [1.2, 2.5, 6.0])
def test_the_bound_on_a_motion_is_nearly_met_on_a_straight_line(width, tmp_path):
    """In the narrowest corridor the robot is nearly sure to fail, so hazard and risk are far apart."""
    world = open_world([(1, width / 2), (15, width / 2)], (16, width), robot={"alphas": [0, 0.0005, 0.004, 0]})
    roadmap = build_roadmap(read_world(visits(tmp_path, world)[2]), 1, 0)
    points = np.linspace((1, width / 2), (15, width / 2), 8)
    links = np.column_stack([np.arange(7), np.arange(1, 8)])
    line = roadmap_through(roadmap, points, links, {0: roadmap.start})
    finder = Pathfinder(line, cost_model("mptp-risk", Weights(uncertainty=5)))
    budget = Budget(60)
    navigator = Navigator(finder, budget)
    target = Target("r1", np.array([7]), points[7], np.zeros(1), None)
    by_length = between_places(by_paths(finder), [target], navigator.start, budget)
    bound = with_belief(by_length, finder, [target], navigator.start, budget)[0, 0]
    (way,) = navigator.along([target], 1, 0.98, Effort(budget))
    price = finder.cost.price(navigator.drive(navigator.start, way, target).motion)
    assert 0.9 < (bound - by_length[0, 0]) / (price - by_length[0, 0]) <= 1


@pytest.mark.parametrize("seed", range(3))
def test_no_walk_beats_a_plan_where_labels_are_thinned_by_their_allowances(seed, tmp_path):
    world = dim_world(seed)
    world["planner"]["weights"] = {"uncertainty": 0.5}
    files = visits(tmp_path, world)
    plan = on_links(files)
    assert plan.status == "optimal"
    assert plan.lower_bound < plan.cost < 1.45 * plan.lower_bound
    assert plan.cost <= 1.005 * Walks(mptp.roadmap(files[2]), world).cheapest(STOPS, plan.cost * 1.02) < math.inf


@pytest.mark.parametrize("seed", [1, 3])
def test_a_bound_is_met_whenever_a_walk_meets_it_and_a_looser_one_costs_no_more(seed, tmp_path):
    files = visits(tmp_path, world := dim_world(seed))
    walks, free = Walks(mptp.roadmap(files[2]), world), on_links(files)
    costs, worst = [free.cost], max(action.trajectory[-1].trace for action in free.actions)
    for bound in worst * np.array([0.9, 0.6, 0.1]):
        try:
            costs.append(on_links(files, max_trace=bound).cost)
        except mptp.NoPlanError:
            costs.append(math.inf)
        best = walks.cheapest(STOPS, min(costs[-1] * 1.02, 3 * free.cost), bound, ratio=0.97)
        assert costs[-2] <= 1.005 * costs[-1] and costs[-1] <= 1.005 * best
    assert costs[-1] == math.inf


def test_bounds_that_can_only_be_met_one_at_a_time_leave_no_plan(tmp_path):
    files = visits(tmp_path, open_world([(10, 1), (2, 1), (18, 1)], (20, 2), robot={"alphas": [0, 0, 0.01, 0]}))
    # With no turning noise the trace grows by 0.005 a metre: to 0.05 at either stop first, and to 0.13 at the second.
    with pytest.raises(mptp.NoPlanError, match="each stop can be reached within its max_trace, but not all"):
        mptp.solve(*files, cost="mptp", max_trace=0.1)


def test_the_greedy_search_does_not_say_no_plan_where_there_is_one(tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (19, 1)], (20, 10), landmarks={"l": [17, 7]}))
    with pytest.raises(mptp.LimitError, match="greedy motion search found no plan, but there is one"):
        mptp.solve(*files, cost="mptp", max_trace=0.5, motion_search="greedy")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"motion_search": "greedy"}, "greedy"),
        ({"cost": worst_moment}, "Your cost function"),
        ({"observations": "sampled"}, "sampled"),
        ({"belief_tolerance": 0.9}, "tolerance"),
    ],
)
def test_what_cannot_be_proved_is_feasible_and_says_why(options, cause):
    files = example("visits", "two-ways", "two-ways")
    plan = mptp.solve(*files, risk=False, **options)
    assert plan.status == "feasible" and cause in plan.notes[0] and plan.lower_bound < plan.cost
    thorough = on_links(files, **options | {"motion_search": "labels", "belief_tolerance": 0.1})
    assert plan.lower_bound <= thorough.cost


def test_the_order_is_chosen_with_the_detours_in_mind(tmp_path):
    """The shorter order ends in the dark with a long drive; the other passes the landmark half way."""
    world = dim_world(0) | open_world([(9, 2), (1, 2), (19, 2)], (20, 4), landmarks={"l": [19, 3]})
    files = visits(tmp_path, world)
    plan, walks = on_links(files), Walks(mptp.roadmap(files[2]), world)
    assert plan.cost <= 1.005 * walks.cheapest(STOPS, plan.cost * 1.02) < math.inf
    assert [action.region for action in plan.actions] == ["r2", "r1"]
    check_motions(plan, files[2])
