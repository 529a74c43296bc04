"""Problems and worlds that the benchmarks generate."""

import math
import os
from itertools import product
from pathlib import Path

import numpy as np
import yaml
from scipy import ndimage

from mptp.world.reader import read_world_or_map

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("MPTP_DATA", "data")).resolve()
WILLOW = DATA / "maps/willow_full/willow-full.yaml"
Files = tuple[Path, ...]

TOUR_DOMAIN = """(define (domain stops) (:requirements :typing :negative-preconditions :action-costs)
  (:types stop) (:predicates (here ?s - stop) (visited ?s - stop))
  (:functions (distance ?a ?b - stop) (total-cost))
  (:action move :parameters (?a ?b - stop) :precondition (and (here ?a) (not (visited ?b)))
    :effect (and (not (here ?a)) (here ?b) (visited ?b) (increase (total-cost) (distance ?a ?b)))))
"""
ANY_DOMAIN = """(define (domain any) (:types region)
  (:predicates (robot_in ?r - region) (has_object ?r - region))
  (:functions (act-cost) (held) (triggered ?from ?to - region) (external))
  (:action goto :parameters (?from ?to - region) :precondition (robot_in ?from)
    :effect (and (not (robot_in ?from)) (robot_in ?to)
                 (assign (triggered ?from ?to) 1) (increase (act-cost) (external))))
  (:action collect :parameters (?r - region) :precondition (and (robot_in ?r) (has_object ?r))
    :effect (and (not (has_object ?r)) (increase (held) 1))))
"""


def example(domain: str, problem: str, world: str | None = None) -> Files:
    return (
        ROOT / f"pddl_domains/{domain}.pddl",
        ROOT / f"problems/{problem}.pddl",
        ROOT / f"worlds/{world or domain}.yaml",
    )


def read_yaml(path: Path) -> dict:
    return yaml.safe_load(path.read_text())


def write(folder: Path, domain: str | Path, problem: str | Path, world: dict | None = None) -> Files:
    folder.mkdir(parents=True, exist_ok=True)
    contents = {"domain.pddl": domain, "problem.pddl": problem, "world.yaml": world and yaml.safe_dump(world)}
    for name, content in contents.items():
        if content:
            (folder / name).write_text(content.read_text() if isinstance(content, Path) else content)
    return tuple(folder / name for name, content in contents.items() if content)


def problem_text(domain: str, objects: str, facts: list[str], goals: list[str], metric: str = "act-cost") -> str:
    init, goal = "\n".join([*facts, f"(= ({metric}) 0)"]), " ".join(goals)
    head = f"(define (problem p) (:domain {domain}) (:objects {objects})"
    return f"{head}\n(:init {init})\n(:goal (and {goal})) (:metric minimize ({metric})))\n"


def matrix_tour(folder: Path, distances: np.ndarray, closed: bool) -> Files:
    """Visit each stop once, from stop 0, and come back if `closed`."""
    stops = range(len(distances))
    facts = ["(here s0)"] + ([] if closed else ["(visited s0)"])
    facts += [
        f"(= (distance s{a} s{b}) {distances[a, b]:.0f})" for a, b in product(stops, stops) if a != b or not closed
    ]
    goals = [f"(visited s{stop})" for stop in stops] + ["(here s0)"] * closed
    return write(
        folder,
        TOUR_DOMAIN,
        problem_text("stops", " ".join(f"s{s}" for s in stops) + " - stop", facts, goals, "total-cost"),
    )


def random_distances(stops: int, seed: int) -> np.ndarray:
    """In centimetres, between the start and some stops on a floor of 36 × 25 m."""
    points = np.random.default_rng(seed).random((stops + 1, 2)) * (3600, 2500)
    return np.ceil(np.hypot(*(points[:, None] - points).T))


def tsplib_distances(path: Path) -> np.ndarray:
    head, _, body = path.read_text().replace("EOF", "").partition("_SECTION")
    numbers = np.array(body.split(), float)
    if "EUC_2D" not in head:
        return numbers.reshape(math.isqrt(len(numbers)), -1)
    points = numbers.reshape(-1, 3)[:, 1:]
    return np.floor(np.hypot(*(points[:, None] - points).T) + 0.5)


def map_world(path: Path, stops: int, seed: int, landmarks: int = 0, room_needed: float = 0.4) -> dict:
    """Regions r0 (the start) to rN at random in the map's largest roomy part, and landmarks along its walls."""
    floor, random = read_world_or_map(path), np.random.default_rng(seed)
    room = ndimage.distance_transform_edt(np.pad(floor.free, 1))[1:-1, 1:-1] * floor.resolution
    parts = ndimage.label(room > room_needed)[0]
    main = parts == np.bincount(parts[parts > 0]).argmax()

    def drawn(cells: np.ndarray, count: int) -> list[list[float]]:
        chosen = random.permutation(np.argwhere(cells))[:count, ::-1]
        return floor.whole.to_world((chosen + 0.5) * floor.resolution).tolist()

    points = drawn(main, stops + 1)
    near_walls = floor.free & (room < 0.15) & ndimage.binary_dilation(main, iterations=round(0.4 / floor.resolution))
    return {
        "map": str(path),
        "robot": {"start": [*points[0], 0]},
        "regions": {f"r{number}": {"point": point} for number, point in enumerate(points)},
        "landmarks": {f"l{number}": point for number, point in enumerate(drawn(near_walls, landmarks))},
    }


def visits(folder: Path, world: dict, start: str = "r0", stops: list[str] | None = None) -> Files:
    goals = [f"(visited {name})" for name in stops or world["regions"] if name != start]
    problem = problem_text("visits", " ".join(world["regions"]) + " - region", [f"(robot_in {start})"], goals)
    return write(folder, ROOT / "pddl_domains/visits.pddl", problem, world)


def any_objects(folder: Path, world: dict, wanted: int) -> Files:
    """Take any `wanted` of the objects in r1 to r9 to the person in r10."""
    facts = ["(robot_in r0)", *(f"(has_object r{number})" for number in range(1, 10))]
    goals = [f"(>= (held) {wanted})", "(robot_in r10)"]
    return write(folder, ANY_DOMAIN, problem_text("any", " ".join(world["regions"]) + " - region", facts, goals), world)


def dim_office(folder: Path, landmarks: int, stops: int, seed: int, **planner: float | None) -> Files:
    """The office with a random few of its landmarks, and documents in random cubicles. A setting of None is left out."""
    domain, _, path = example("office", "office-6")
    world, random = read_yaml(path), np.random.default_rng(seed)
    kept = random.permutation(list(world["landmarks"]))[:landmarks].tolist()
    wanted = random.permutation([f"c{number}" for number in range(1, 10)])[:stops].tolist()
    world["landmarks"] = {name: world["landmarks"][name] for name in kept}
    settings = world["planner"] | {"seed": seed} | planner
    world["planner"] = {key: value for key, value in settings.items() if value is not None}
    facts = ["(robot_in bot s) (is_lift lift) (= (goal-trace) 0)"]
    facts += [f"(= (get {name}) {int(name in wanted)})" for name in world["regions"]]
    goals = [*(f"(collected {name})" for name in wanted), "(reached lift)"]
    objects = f"bot - robot {' '.join(world['regions'])} - region"
    return write(folder, domain, problem_text("office", objects, facts, goals), world)
