"""Random routes on real maps, and how a plan fares there under the AMCL of `amcl.py`."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import mptp
from benchmarks import amcl, blind_robot, costmap_planner
from benchmarks.blind_robot import SHIPPED, Conditions, Verdict
from benchmarks.grid import Grid
from benchmarks.harness import folder
from benchmarks.problems import DATA, visits

OPEN_DECK = "cob_carpark"  # an empty car park, most of whose floor has one bare wall in view or none
MAPS = ("willow_full", "gdc_3ne", "stata_basement", "nav2_depot", "packt_hotel1", "intel", "csail", OPEN_DECK)
SEEDS = range(100, 104)  # the planner's model of AMCL was fitted on routes of lower seeds
RUNS = 50
STATED_RUNS = 100
STOP_ROOM = 0.6
PASSAGE_ROOM = 0.35
LEG_LENGTHS = (8.0, 30.0)
_STOPS = 2  # after the start


def routes(maps: Iterable[str] = MAPS, seeds: Iterable[int] = SEEDS) -> Iterator[tuple[str, dict]]:
    """A map's name and a world with an 8 m laser, for each seed."""
    for name in maps:
        files = sorted(DATA.glob(f"*/{name}/*.yaml"), key=lambda each: len(each.name))
        for path in files[:1]:
            for seed in seeds:
                stops = _random_stops(_ros_grid(path), np.random.default_rng(seed))
                regions = {f"r{number}": {"point": point} for number, point in enumerate(stops)}
                robot = {"start": [*stops[0], 0.0]}
                yield name, {"map": str(path), "robot": robot, "laser": {"range": 8}, "regions": regions}


def _random_stops(grid: Grid, random: np.random.Generator) -> list[list[float]]:
    """Roomy points in the map's largest part. By the shortest way, none is near another or far from the one before."""
    stride = max(round(0.1 / grid.resolution), 1)
    cell_size = stride * grid.resolution
    room = grid.room[::stride, ::stride] - grid.resolution / 2
    parts = ndimage.label(room >= PASSAGE_ROOM)[0]
    is_passable = parts == np.bincount(parts[parts > 0]).argmax()
    lengths = np.where(is_passable, cell_size, math.inf)
    shortest, longest = LEG_LENGTHS
    is_roomy = is_passable & (room >= STOP_ROOM)
    cells = [random.choice(np.argwhere(is_roomy))]
    apart = np.full(room.shape, math.inf)
    for _ in range(_STOPS):
        distances = costmap_planner.potentials(lengths, tuple(cells[-1]), (0, 0), longest)
        apart = np.minimum(apart, distances)
        is_near_enough = is_roomy & (distances <= longest)
        least = min(shortest, 0.8 * apart[is_near_enough].max())  # a small map has no points so far apart
        cells.append(random.choice(np.argwhere(is_near_enough & (apart >= least))))
    points = (np.array(cells)[:, ::-1] * stride + 0.5) * grid.resolution
    return grid.to_world(points).round(3).tolist()


@lru_cache(maxsize=1)
def _ros_grid(path: Path) -> Grid:
    return Grid.of_map(path)


def plan_for(world: dict, **options: Any) -> mptp.Plan:
    """mptp's plan to visit all of the world's regions."""
    return mptp.solve(*visits(folder(), world), **options)


def stated_risk(plan: mptp.Plan, world: dict, runs: int = STATED_RUNS) -> float:
    """mptp's own figure for a plan in a world, which need not be the one that it was made for."""
    return 1 - mptp.simulate(plan, visits(folder(), world)[2], runs).success_rate


def grid_of(world: dict) -> Grid:
    """The grid of a world whose `map` is drawn, or is the full path of a ROS map."""
    if isinstance(world["map"], dict):
        return Grid.of_drawing(world["map"])
    return _ros_grid(Path(world["map"]))


def drives_of(plan: mptp.Plan) -> list[np.ndarray]:
    """The points of each of one robot's drives."""
    return [np.array([step.pose[:2] for step in action.trajectory]) for action in plan.actions if action.trajectory]


def baseline_drives(plan: mptp.Plan, world: dict) -> list[np.ndarray]:
    """The baseline's drives between the plan's stops, in the plan's order."""
    drives = drives_of(plan)
    return costmap_planner.drives_between(grid_of(world), [drives[0][0], *(drive[-1] for drive in drives)])


def length_of(drives: list[np.ndarray]) -> float:
    """In metres."""
    return float(sum(np.hypot(*np.diff(drive, axis=0).T).sum() for drive in drives))


def judge_drives(
    drives: list[np.ndarray], world: dict, settings: amcl.Settings = SHIPPED, runs: int = RUNS, people: float = 0.0
) -> Verdict:
    """Runs with the world's map, start, laser and drift. The rest of the robot is the default, whatever it says."""
    laser = world["laser"]
    drift = world["robot"].get("drift", {})
    view = laser.get("field_of_view_deg", 360)
    conditions = Conditions(laser["range"], view, drift.get("run", 0), drift.get("turn", 0), people)
    return blind_robot.judge(grid_of(world), drives, world["robot"]["start"][2], conditions, settings, runs)


def judge_plan(
    plan: mptp.Plan, world: dict, settings: amcl.Settings = SHIPPED, runs: int = RUNS, people: float = 0.0
) -> Verdict:
    """As `judge_drives`. The world's `amcl` and `clutter` are not read: give `settings`, and `people` a metre."""
    return judge_drives(drives_of(plan), world, settings, runs, people)
