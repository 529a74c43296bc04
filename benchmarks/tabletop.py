"""Random pick-and-place problems, and the top-down baselines for them."""

import math
from pathlib import Path

import numpy as np
import shapely

from benchmarks.problems import ROOT, Files, problem_text, write
from mptp.base.clock import Budget
from mptp.planner.job import bridge_for, ground_job, read_job
from mptp.search.incumbent import Incumbent
from mptp.search.reordering import nearest_neighbour, two_opt
from mptp.search.space import Space
from mptp.search.tour_problem import find_tour_problem
from mptp.search.tour_refinement import Refiner
from mptp.systems.tabletop.attachment import PickAndPlace
from mptp.systems.tabletop.planning import base_roadmap

TABLE = [[2, 2.5], [6, 2.5], [6, 3.5], [2, 3.5]]
BLOCKS = [[[2.6, 2.55], [3.8, 2.55], [3.8, 2.7], [2.6, 2.7]], [[4.2, 3.3], [5.4, 3.3], [5.4, 3.45], [4.2, 3.45]]]
BASKETS = {"red_basket": [1.0, 0.8], "blue_basket": [7.0, 5.2]}


def tabletop_world(cubes: int, blocks: int, seed: int) -> dict:
    """Half of the cubes are red. None is nearer than 15 cm to another."""
    random, spots = np.random.default_rng(seed), []
    fixed = shapely.union_all([shapely.Polygon(block) for block in BLOCKS[:blocks]])
    while len(spots) < cubes:
        spot = random.uniform((2.06, 2.56), (5.94, 3.44)).round(3).tolist()
        if not fixed.dwithin(shapely.Point(spot), 0.2) and all(math.dist(spot, other) > 0.15 for other in spots):
            spots.append(spot)
    stands = [shapely.box(x - 0.2, y - 0.2, x + 0.2, y + 0.2).exterior.coords[:-1] for x, y in BASKETS.values()]
    return {
        "map": {"bounds": [0, 0, 8, 6], "obstacles": [TABLE, *np.round(stands, 3).tolist()]},
        "robot": {
            "start": [0.7, 5, 0],
            "radius": 0.25,
            "clearance": 0.1,
            "start_std": [0.01] * 3,
            "alphas": [1e-4] * 4,
        },
        "sensor": {"range": 8, "range_std": 0.02, "bearing_std": 0.01},
        "landmarks": {"west": [0, 3], "east": [8, 3], "south": [4, 0], "north": [4, 6]},
        "regions": {},
        "manipulation": {
            "reach": 1.2,
            "blocks": BLOCKS[:blocks],
            "baskets": BASKETS,
            "cubes": {f"{('red', 'blue')[number % 2]}{number // 2 + 1}": spot for number, spot in enumerate(spots)},
        },
        "planner": {"strategy": "tour"},
    }


def tabletop(folder: Path, world: dict) -> Files:
    cubes = list(world["manipulation"]["cubes"])
    facts = [f"(belongs {cube} {cube.rstrip('0123456789')}_basket)" for cube in cubes]
    objects = f"{' '.join(cubes)} - cube {' '.join(BASKETS)} - basket"
    problem = problem_text("pick-and-place", objects, facts, [f"(sorted {cube})" for cube in cubes])
    return write(folder, ROOT / "pddl_domains/pick-and-place.pddl", problem, world)


def top_down_cost(files: Files, near_object: bool = False, seed: int = 0) -> float:
    """The paper's TD, or TD-H with `near_object`: one order from the estimates, refined with no feedback."""
    job, budget, incumbent = read_job(*files, {"seed": seed}), Budget(600), Incumbent()
    task = ground_job(job, bridge_for(job))
    space = Space(task, PickAndPlace(task, base_roadmap(job), job.names.cost, near_object), budget)
    problem = find_tour_problem(space.projection.task, space.oracle)
    order = nearest_neighbour(problem.costs, [])
    Refiner(space, problem, incumbent).refine(two_opt(problem.costs, [], order, order), math.inf, repairs=False)
    return incumbent.best_cost
