"""Worlds with movable bodies, and worlds with obstacles that the planner does not know of."""

import math
from pathlib import Path

import numpy as np
import shapely
from shapely import affinity

from benchmarks.problems import ROOT, Files, problem_text, write

QUIET = {"radius": 0.25, "start_std": [0.02, 0.02, 0.01], "alphas": [0.0005, 0.0002, 0.001, 0.0001]}


def outline(shape: shapely.Polygon) -> list[list[float]]:
    return shapely.get_coordinates(shape.exterior)[:-1].tolist()


def crate(x: float, y: float, half_width: float = 0.15, half_height: float = 0.4) -> dict:
    return {
        "polygon": outline(shapely.box(x - half_width, y - half_height, x + half_width, y + half_height)),
        "height": 0.6,
        "movable": True,
    }


def among_bodies(folder: Path, world: dict) -> Files:
    objects = f"goal - region {' '.join(world['bodies'])} - movable"
    problem = problem_text("bodies", objects, ["(on ground) (hands_free)"], ["(robot_in goal)"])
    return write(folder, ROOT / "pddl_domains/bodies.pddl", problem, world)


def doorways_world(doorways: int, spares: int, seed: int) -> dict:
    """Rooms of 5 × 7 m in a row, with a crate in each doorway and spare ones along the walls."""
    random, walls, bodies = np.random.default_rng(seed), [], {}
    for number in range(1, doorways + 1):
        x, y = 5 * number, float(random.uniform(2, 5))
        walls += [[[x, 0], [x, y - 0.95]], [[x, y + 0.95], [x, 7]]]
        bodies[f"crate{number}"] = crate(x, y)
    spots = [(5 * room + dx, y) for room in range(doorways + 1) for dx in (1.6, 3.4) for y in (0.9, 6.1)]
    bodies |= {
        f"spare{n}": crate(x, y, 0.3, 0.3) for n, (x, y) in enumerate(random.permutation(spots)[:spares].tolist())
    }
    return {
        "map": {"bounds": [0, 0, 5 * doorways + 5, 7], "walls": walls},
        "robot": {"start": [1, 3.5, 0], **QUIET},
        "sensor": {"range": 7, "range_std": 0.05, "bearing_std": 0.02},
        "landmarks": {f"l{room}-{y}": [5 * room + 2.5, y] for room in range(doorways + 1) for y in (0, 7)},
        "regions": {"goal": {"point": [5 * doorways + 4, 3.5]}},
        "bodies": bodies,
    }


def random_obstacles(count: int, seed: int, keep_free: list[tuple[float, float]]) -> list[list[list[float]]]:
    """Bars, ells and cups on a floor of 16 × 10 m. They may overlap."""
    random, found = np.random.default_rng(seed), []
    shapes = [
        shapely.box(-1, -0.15, 1, 0.15),
        *(shapely.box(-0.8, -0.8, 0.8, 0.8) - shapely.box(-0.6, -0.6, 1, top) for top in (0.6, 1)),
    ]
    while len(found) < count:
        turned = affinity.rotate(shapes[random.integers(3)], random.uniform(0, math.tau), use_radians=True)
        placed = affinity.translate(turned, *random.uniform((0, 0), (16, 10)))
        if placed.distance(shapely.MultiPoint(keep_free)) > 0.9:
            found.append(outline(placed))
    return found


def is_open(obstacles: list, start: tuple[float, float], goal: tuple[float, float], radius: float) -> bool:
    """Whether a disc can get from the start to the goal on that floor."""
    free = shapely.box(0, 0, 16, 10).buffer(-radius) - shapely.union_all(
        [shapely.Polygon(each).buffer(radius) for each in obstacles]
    )
    return any(part.contains(shapely.MultiPoint([start, goal])) for part in shapely.get_parts(free))


def hall_world(**sections: object) -> dict:
    """That floor, with landmarks round its walls, to be crossed from r0 to r1."""
    spots = [[x, y] for x in range(2, 16, 4) for y in (0, 10)] + [[0, 5], [16, 5]]
    return {
        "map": {"bounds": [0, 0, 16, 10]},
        "robot": {"start": [1, 5, 0]},
        "sensor": {"range": 7},
        "landmarks": {f"l{number}": spot for number, spot in enumerate(spots)},
        "regions": {"r0": {"point": [1, 5]}, "r1": {"point": [15, 5]}},
    } | sections
