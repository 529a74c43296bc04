"""Small worlds, and checks that share no code with the planner."""

import contextlib
import io
import math
import os
import subprocess
import sys
import warnings

import numpy as np
import shapely
import yaml
from PIL import Image

from benchmarks.filter_oracle import PlainFilter
from benchmarks.problems import read_yaml
from mptp.base.clock import Budget
from mptp.cli import run_command
from mptp.planner.job import bridge_for, ground_job, read_job
from mptp.search.space import Space
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.motion_service import cost_for

ROBOT = {"radius": 0.2, "clearance": 0.0, "step": 0.5, "alphas": [0.002, 0.0005, 0.004, 0.0002]}
MIR100 = [[0.5, 0.25], [-0.4, 0.25], [-0.4, -0.25], [0.5, -0.25]]
SENSOR = {"range": 4, "range_std": 0.1, "bearing_std": 0.05, "field_of_view_deg": 360}


def run(*args, cwd="."):
    """Runs a command of `mptp` in this process, which saves the second that a new one takes to start."""
    args = [str(each) for each in args]
    stdout = io.StringIO()
    stderr = io.StringIO()
    with (
        working_in(cwd),
        contextlib.redirect_stdout(stdout),
        contextlib.redirect_stderr(stderr),
        warnings.catch_warnings(record=True) as caught,
    ):
        code = run_command(args)
    for each in caught:
        if not issubclass(each.category, DeprecationWarning | ResourceWarning):  # Python hides these from users
            stderr.write(warnings.formatwarning(each.message, each.category, each.filename, each.lineno))
    return subprocess.CompletedProcess(args, code, stdout.getvalue(), stderr.getvalue())


@contextlib.contextmanager
def working_in(folder):
    former = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(former)


def run_process(*args, **options):
    """Runs a command of `mptp` in a new process. The options are those of `subprocess.run`."""
    return subprocess.run([sys.executable, "-m", "mptp", *map(str, args)], capture_output=True, text=True, **options)


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top]]


def placed(footprint, poses):
    """The footprint at each pose, as shapely's polygons."""
    corners = np.array(footprint) @ (1, 1j) * np.exp(1j * poses[:, 2:]) + (poses[:, :2] @ (1, 1j))[:, None]
    return shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))


def open_world(points, size=(12, 8), **sections):
    """Point regions r0, r1 and so on. The robot starts on r0."""
    world = {
        "map": {"bounds": [0, 0, *size], **sections.pop("map", {})},
        "robot": {"start": [*points[0], 0], **sections.pop("robot", {})},
        "regions": {f"r{number}": {"point": list(point)} for number, point in enumerate(points)},
    }
    return world | sections


def two_floors(**sections):
    """Two floors with coordinates of their own, and a lift. The robot starts on r0; r1 is beside it, and r2 upstairs.

    Nothing is in the way: it is 8 m from r0 to the lift, and 6 m from the lift to r2.
    """
    world = {
        "floors": {
            "ground": {"map": {"bounds": [0, 0, 10, 6]}, "landmarks": {"l0": [5, 0.5]}},
            "first": {"map": {"bounds": [-4, 10, 4, 16]}, "landmarks": {"l1": [0, 15.5]}},
        },
        "lifts": {"east": {"stops": {"ground": [9, 1], "first": [3, 14]}, "seconds": 20}},
        "robot": {"start": [1, 1, 0], "floor": "ground", **sections.pop("robot", {})},
        "regions": {
            "r0": {"floor": "ground", "point": [1, 1]},
            "r1": {"floor": "ground", "point": [5, 4]},
            "r2": {"floor": "first", "point": [-3, 14]},
        },
    }
    return world | sections


def saved_mask(folder, shades, name="mask", **keys):
    """Writes a Nav2 mask with cells of 0.1 m. The first row of `shades` is the top one. Gives its YAML file's path."""
    Image.fromarray(np.array(shades, np.uint8)).save(folder / f"{name}.png")
    spec = {"image": f"{name}.png", "resolution": 0.1, "origin": [0, 0, 0], "negate": 0}
    thresholds = {"occupied_thresh": 0.65, "free_thresh": 0.25}
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(spec | thresholds | keys))
    return folder / f"{name}.yaml"


def random_world(seed, stops):
    """Walls that never shut anything in, a few landmarks, and regions of both kinds."""
    random = np.random.default_rng(seed)
    walls = [[[x, y], [x, y + 3]] for x, y in zip((3, 6, 9), random.uniform(1, 4, 3).tolist(), strict=True)]
    cells = random.permutation([(x, y) for x in (1.5, 4.5, 7.5, 10.5) for y in (1.5, 4, 6.5)])[: stops + 1]
    points = (cells + random.uniform(-0.5, 0.5, cells.shape)).tolist()
    landmarks = {f"l{number}": spot for number, spot in enumerate(random.uniform(0.2, (11.8, 7.8), (3, 2)).tolist())}
    world = open_world(
        points, map={"walls": walls}, landmarks=landmarks, planner={"density": 0.7, "weights": {"uncertainty": 5}}
    )
    x, y = points[1]
    world["regions"]["r1"] = {"polygon": box(x - 0.4, y - 0.4, x + 0.4, y + 0.4)}
    return world


def route(plan):
    return [action.region or action.door for action in plan.actions if action.trajectory]


def positions(plan):
    return np.array([step.pose[:2] for action in plan.actions for step in action.trajectory])


def distance_to_solids(world, shape, open_door=None):
    drawing = world["map"]
    half = drawing.get("wall_thickness", 0.15) / 2
    lines = drawing.get("walls", []) + [d["segment"] for name, d in world.get("doors", {}).items() if name != open_door]
    solids = [shapely.box(*drawing["bounds"]).exterior, *map(shapely.Polygon, drawing.get("obstacles", []))]
    return min(
        [shape.distance(each) for each in solids] + [shape.distance(shapely.LineString(w)) - half for w in lines]
    )


def visible(world, pose, open_door):
    sensor, seen = SENSOR | world.get("sensor", {}), []
    for name, spot in world.get("landmarks", {}).items():
        distance = math.dist(pose[:2], spot)
        bearing = math.remainder(math.atan2(spot[1] - pose[1], spot[0] - pose[0]) - pose[2], math.tau)
        if 0 < distance <= sensor["range"] and abs(bearing) <= math.radians(sensor["field_of_view_deg"] / 2):
            ray = shapely.LineString([pose[:2], np.add(spot, np.subtract(pose[:2], spot) * 1e-4 / distance)])
            seen += [name] * (distance_to_solids(world, ray, open_door) > 0)
    return seen


def check_motions(plan, world_path):
    """Paths by shapely, sightings by rays, and covariances by filterpy."""
    world = read_yaml(world_path)
    robot, sensor = ROBOT | world["robot"], SENSOR | world.get("sensor", {})
    ekf = PlainFilter(robot["alphas"], robot["step"], sensor["range_std"], sensor["bearing_std"])
    pose, covariance, door = robot["start"], np.diag(robot.get("start_std", [0.07, 0.07, 0.02])) ** 2, None
    for action in (action for action in plan.actions if action.trajectory):
        np.testing.assert_allclose(action.trajectory[0].pose, pose)
        np.testing.assert_allclose(action.trajectory[0].covariance, covariance, atol=1e-11)
        length = uncertainty = 0
        for step in action.trajectory[1:]:
            line = shapely.LineString([pose[:2], step.pose[:2]])
            assert line.length <= robot["step"] + 1e-9
            assert distance_to_solids(world, line, door) >= robot["radius"] + robot["clearance"]
            assert step.landmarks == (visible(world, step.pose, door) if line.length else [])
            covariance = ekf.step(
                covariance, pose, step.pose, [world["landmarks"][n] for n in step.landmarks], step.mean
            )
            np.testing.assert_allclose(step.covariance, covariance, rtol=1e-7, atol=1e-11)
            pose, length, uncertainty = (
                step.pose,
                length + line.length,
                uncertainty + np.trace(covariance) * line.length,
            )
        np.testing.assert_allclose([action.terms.control, action.terms.uncertainty], [length, uncertainty], atol=1e-9)
        door = action.door


def navigation_space(files, **options):
    job, budget = read_job(*files, options), Budget(600)
    task = ground_job(job, bridge_for(job))
    navigation = Navigation(job, task, cost_for(job), budget)
    return Space(task, navigation, budget)


def enumerated_cost(space, depth):
    """The least cost over all action sequences and outcomes to this depth: no heuristic and no duplicate detection."""
    best, pending = math.inf, [space.root]
    while pending:
        node = pending.pop()
        if space.is_goal(node):
            best = min(best, node.cost)
        elif node.depth < depth and node.cost < best:
            children = [
                child for action in space.task.applicable(node.state) for child in space.successors(node, action)
            ]
            pending += sorted(children, key=lambda child: (child.state.facts.bit_count(), -child.cost))
    return best
