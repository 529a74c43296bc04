"""Laser robots: in a hall with a blind middle, and on real scans."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

import mptp
from benchmarks import amcl
from benchmarks.amcl import wrapped
from benchmarks.blind_robot import START_STD
from benchmarks.grid import Grid
from benchmarks.harness import NO_DATA, folder, table
from benchmarks.problems import DATA, ROOT, example, read_yaml, visits
from benchmarks.routes import RUNS, judge_plan
from mptp.belief import ekf
from mptp.belief.steps import ROW, build_surroundings, corrected
from mptp.belief.track import describe_views
from mptp.world.reader import read_world
from mptp.world.scene import CLEAR

_WORN = (0.008, 0.003, 0.004, 0.009)  # alphas: the upper ends of fits to these logs


def hall() -> str:
    """The drawn hall, whose middle is blind: the default route beside the shortest."""
    files = example("visits", "hall", "hall")
    rows = []
    for cost in ("mptp-risk", "petlon"):
        plan = mptp.solve(*files, cost=cost)
        failures = judge_plan(plan, read_yaml(files[2])).failures
        rows.append((f"`{cost}`", f"{plan.length:.0f} m", f"{plan.risk:.1%}", f"{failures:.0%}"))
        if cost == "mptp-risk":
            plan.plot(ROOT / "docs/figures/hall.png")
    return f"""The hall is drawn to show the effect, and has a 3.5 m laser. [The judge](#localiser-routes) made {RUNS} runs of each plan,
under AMCL as shipped.

{table(("cost", "length", "stated risk", "judged failures"), rows)}

![The hall](figures/hall.png)"""


def _frames(bag: Path) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Odometry, reference, beam angles and ranges, for the scans that the map was not drawn from."""
    by_topic: dict[str, list] = {"/odom": [], "/amcl_pose": [], "/scan": []}
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            by_topic[connection.topic].append(reader.deserialize(data, connection.msgtype))
    for *located, scan in list(zip(*by_topic.values(), strict=True))[1::2]:
        poses = [each.pose.pose for each in located]
        odometry, reference = (
            np.array([p.position.x, p.position.y, 2 * math.atan2(p.orientation.z, p.orientation.w)]) for p in poses
        )
        beams = np.arange(0, len(scan.ranges), len(scan.ranges) // 60)
        yield odometry, reference, scan.angle_min + beams * scan.angle_increment, scan.ranges[beams]


def _motion(before: np.ndarray, after: np.ndarray) -> tuple[float, float, float]:
    """The first turn, the run and the second turn. A short run's direction is noise, so it goes straight on."""
    dx, dy = after[:2] - before[:2]
    turn = wrapped(math.atan2(dy, dx) - before[2])
    if math.hypot(dx, dy) < 0.1 or abs(turn) > 2.5:
        return 0.0, math.hypot(dx, dy) * math.cos(turn), wrapped(after[2] - before[2])
    return turn, math.hypot(dx, dy), wrapped(after[2] - before[2] - turn)


def coverage(recording: Path, reach: float = 8.0) -> tuple[float, float, float]:
    """The share of the filter's errors inside the predicted 95% ellipse, their median, and the median deviation."""
    frames, grid = list(_frames(recording / "bag")), Grid.of_map(recording / "map.yaml")
    world = {"map": str(recording / "map.yaml"), "regions": {}, "laser": {"range": reach, "field_of_view_deg": 180}}
    world["amcl"] = "tuned"
    world["robot"] = {"start": [0, 0, 0], "alphas": list(_WORN)}
    loaded = read_world(visits(folder(), world)[2])
    surroundings, p, random = build_surroundings(loaded), ekf.initial_covariance(loaded), np.random.default_rng(0)
    settings = amcl.tuned(_WORN)
    field = amcl.likelihood_field(grid, settings, reach)
    particles = amcl.scattered(grid.pose_from_world(frames[0][1]), START_STD, settings.max_particles, random)
    rows, results = np.empty((1, ROW)), []
    for (odometry, last, *_), (now, reference, angles, ranges) in pairwise(frames):
        hits = np.column_stack([ranges * np.cos(angles), ranges * np.sin(angles)])[ranges < reach]
        particles, estimate = amcl.update(particles, settings, field, tuple(odometry), tuple(now), hits, random)
        turn, length, second = _motion(last, reference)
        course, noise = last[2] + turn, ekf.motion_noise(surroundings.model, turn, abs(length))
        p = ekf.turned(
            surroundings.model, ekf.predict(p, length, math.cos(course), math.sin(course), noise), 0.0, second
        )
        view = *reference[:2], math.cos(reference[2]), math.sin(reference[2]), min(abs(length), loaded.robot.step)
        describe_views(surroundings, np.array([view]), CLEAR, rows)
        p, error = corrected(p, rows, 0), grid.to_world(estimate[:2]) - reference[:2]
        inside = error @ np.linalg.solve([[p[0], p[1]], [p[1], p[3]]], error) <= 5.991
        results.append((inside, np.hypot(*error), math.sqrt(p[0] + p[3])))
    return float(np.mean(results, axis=0)[0]), *np.median(results, axis=0)[1:].tolist()


def real_scans() -> str:
    recordings = sorted(each.parent for each in (DATA / "recordings").glob("*/bag"))
    cells = [(each.name, *coverage(each)) for each in recordings]
    rows = [(name, f"{inside:.1%}", f"{error:.3f} m", f"{spread:.3f} m") for name, inside, error, spread in cells]
    return f"""The judge's AMCL runs on the real odometry and on the scans that the map was not drawn from, cut at 8 m, with
`likelihood_field_prob` and ten times the robot's alphas. Its errors are against the logs' corrected poses. The ellipse is the planner's
along those poses, with a `match_std` of 0.05 and alphas of {_WORN}. The target is 90%.

{table(("log", "errors inside the 95% ellipse", "median error", "median predicted deviation"), rows) if rows else NO_DATA}"""
