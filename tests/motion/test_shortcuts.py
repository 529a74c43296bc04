import math

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.problems import example, visits
from tests.support import box, check_motions, open_world, positions, random_world


def taut_length(start, end, obstacle, radius):
    """Over the top of a convex obstacle: the upper side of the hull."""
    hull = shapely.union(shapely.Polygon(obstacle).buffer(radius, 64), shapely.LineString([start, end])).convex_hull
    return shapely.intersection(hull.exterior, shapely.box(0, start[1] + 1e-9, 100, 100)).length


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("obstacle", [box(4, 0, 7, 5), [[5, 0], [7, 0], [6, 3]]])
def test_round_one_obstacle_the_path_is_the_taut_string(obstacle, seed, tmp_path):
    files = visits(tmp_path, open_world([(2, 1), (10, 1)], map={"obstacles": [obstacle]}))
    plan, taut = (
        mptp.solve(*files, cost="petlon", seed=seed, density=1, risk=False),
        taut_length((2, 1), (10, 1), obstacle, 0.2),
    )
    assert taut - 1e-3 <= plan.length <= 1.005 * taut
    check_motions(plan, files[2])


def test_in_the_open_the_path_is_straight(tmp_path):
    plan = mptp.solve(*visits(tmp_path, open_world([(1, 1), (29, 17)], (30, 20))), cost="petlon", risk=False)
    assert plan.length == pytest.approx(math.hypot(28, 16))


@pytest.mark.parametrize("cost", ["petlon", "sigma-euclidean", "mptp", "mptp-risk"])
def test_shortcuts_lower_the_cost_and_keep_the_bounds(cost, tmp_path):
    files = visits(tmp_path, random_world(4, 3))
    bound = 1.001 * max(
        each.trajectory[-1].trace for each in mptp.solve(*files, cost=cost, shortcuts=False, risk=False).actions
    )
    on_links, plan = (
        mptp.solve(*files, cost=cost, max_trace=bound, shortcuts=each, risk=False) for each in (False, True)
    )
    assert plan.cost < on_links.cost
    finest = mptp.solve(*files, cost=cost, max_trace=bound, shortcuts=False, belief_tolerance=0, risk=False)
    assert max(plan.lower_bound, on_links.lower_bound) <= finest.cost + 1e-9
    mptp.validate(*files[:2], plan, files[2])
    check_motions(plan, files[2])


@pytest.mark.parametrize("options", [{"shortcuts": False}, {"motion_search": "greedy"}])
def test_some_plans_keep_to_the_links(options):
    files = example("visits", "two-ways", "two-ways")
    graph = mptp.roadmap(files[2])
    links = shapely.MultiLineString([[graph.nodes[node]["pos"] for node in link] for link in graph.edges])
    steps = positions(mptp.solve(*files, risk=False, **options))
    assert np.max(shapely.distance(links, shapely.points(steps))) < 1e-9
