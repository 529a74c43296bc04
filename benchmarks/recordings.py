"""Bags of a simulated robot with known noise, and how well calibration does on them and on real ones."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import mptp
from benchmarks.harness import NO_DATA, folder, process, table
from benchmarks.problems import DATA
from mptp.analysis.calibration.odometry import OUTLIER, Stretches, fitted, stretches_of
from mptp.analysis.calibration.recording import read_recording
from mptp.analysis.calibration.sources import Choices

ALPHAS, BEAM_NOISE, REACH = (0.006, 0.001, 0.003, 0.002), 0.04, 8.0
_ROOM = np.array([14.0, 9.0])


def room_map(directory: Path, origin: float = -1.0) -> Path:
    """The bare room that `drive` is in."""
    shades = np.zeros((220, 320), np.uint8)
    shades[20:200, 20:300] = 254
    Image.fromarray(shades).save(directory / "room.png")
    keys = {"image": "room.png", "resolution": 0.05, "origin": [origin, -1.0, 0.0], "negate": 0}
    (directory / "room.yaml").write_text(yaml.safe_dump(keys | {"occupied_thresh": 0.65, "free_thresh": 0.196}))
    return directory / "room.yaml"


def drive(steps: int, seed: int, turns: bool = True) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Odometry and the truth after each step of the motion model. It also stands, turns on the spot and reverses."""
    random, odometry, true = np.random.default_rng(seed), np.zeros(3), np.array([7.0, 4.5, 0.0])
    for number in range(steps):
        yield odometry, true
        turn, length = random.choice([0, 1]) * random.normal(0, 0.8), random.choice([0.5, 0.5, 0.5, 0.3, 0, -0.3])
        if (abs(true[:2] - _ROOM / 2) > _ROOM / 2 - 2).any():
            turn, length = math.remainder(math.atan2(*(_ROOM / 2 - true[:2])[::-1]) - true[2], math.tau), 0.5
        turn, length = (turn, length) if turns else (0.0, 0.5 if number // 4 % 2 else -0.5)
        a1, a2, a3, a4 = ALPHAS
        driven = abs(length) * 0.5
        noise = random.normal(0, np.sqrt([a1 * turn**2 + a2 * driven, a3 * driven + a4 * turn**2, a2 * driven]))
        odometry, true = _moved(odometry, turn, length, 0.0), _moved(true, turn + noise[0], length + noise[1], noise[2])


def _moved(pose: np.ndarray, turn: float, length: float, second: float) -> np.ndarray:
    return pose + np.array([length * math.cos(pose[2] + turn), length * math.sin(pose[2] + turn), turn + second])


class _Bag:
    def __init__(self, writer: Any, is_ros1: bool) -> None:
        self._writer, self._connections = writer, dict[str, Any]()
        self._store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
        if is_ros1:
            self._store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
            )
        self._serialise, self._counter = (
            (self._store.serialize_ros1, [0]) if is_ros1 else (self._store.serialize_cdr, [])
        )

    def new(self, name: str, *fields: Any) -> Any:
        return self._store.types[name.replace("/", "/msg/") if "/" in name else f"geometry_msgs/msg/{name}"](*fields)

    def header(self, time: float, frame: str) -> Any:
        stamp = self.new("builtin_interfaces/Time", int(time), round(time % 1 * 1e9))
        return self.new("std_msgs/Header", *self._counter, stamp, frame)

    def pose(self, pose: np.ndarray) -> Any:
        turn = self.new("Quaternion", 0.0, 0.0, math.sin(pose[2] / 2), math.cos(pose[2] / 2))
        return self.new("PoseWithCovariance", self.new("Pose", self.new("Point", *pose[:2], 0.0), turn), np.zeros(36))

    def transform(self, topic: str, time: float, parent: str, child: str, pose: Any, upside_down: bool = False) -> None:
        cos, sin = math.cos(pose[2] / 2), math.sin(pose[2] / 2)
        turn = self.new("Quaternion", *((cos, sin, 0.0, 0.0) if upside_down else (0.0, 0.0, sin, cos)))
        transform = self.new("Transform", self.new("Vector3", *pose[:2], 0.0), turn)
        self.write(
            topic,
            time,
            self.new("tf2_msgs/TFMessage", [self.new("TransformStamped", self.header(time, parent), child, transform)]),
        )

    def write(self, topic: str, time: float, message: Any) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, message.__msgtype__, typestore=self._store)
        self._writer.write(self._connections[topic], round(time * 1e9), self._serialise(message, message.__msgtype__))


def write_bag(
    path: Path, poses: Iterator[tuple[np.ndarray, np.ndarray]], topics: str, repeats: int = 1, beams: int = 90
) -> Path:
    """The suffix names the format. The laser hangs upside down, off the centre. One reference pose in 100 jumps."""
    storage = rosbag2.StoragePlugin.MCAP if path.suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
    path, random = path if path.suffix == ".bag" else path.with_suffix(""), np.random.default_rng(0)
    angles = np.linspace(-0.75, 0.75, beams, endpoint=False) * math.pi
    with rosbag1.Writer(path) if path.suffix else rosbag2.Writer(path, version=9, storage_plugin=storage) as writer:
        bag = _Bag(writer, bool(path.suffix))
        bag.transform("/tf_static", 1.0, "base_link", "laser", (0.3, 0.0, 0.2), upside_down=True)
        still = bag.new("TwistWithCovariance", bag.new("Twist", *[bag.new("Vector3", 0.0, 0.0, 0.0)] * 2), np.zeros(36))
        for second, (odometry, true) in enumerate(poses, 1):
            believed, laser = true + (random.random() < 0.01) * random.normal(0, 1, 3), _moved(true, 0.0, 0.3, 0.2)
            rays = np.column_stack([np.cos(laser[2] - angles), np.sin(laser[2] - angles)]) + 1e-12
            ranges = ((np.where(rays > 0, _ROOM, 0.0) - laser[:2]) / rays).min(axis=1) + random.normal(
                0, BEAM_NOISE, beams
            )
            ranges = np.where(random.random(beams) < 0.02, np.nan, np.where(ranges < REACH, ranges, np.inf))
            if "amcl" in topics:
                bag.write(
                    "/amcl_pose",
                    second,
                    bag.new("PoseWithCovarianceStamped", bag.header(second, "map"), bag.pose(believed)),
                )
            for time in (second + np.arange(repeats) / repeats).tolist():
                if "odom" in topics:
                    bag.write(
                        "/odom",
                        time,
                        bag.new("nav_msgs/Odometry", bag.header(time, "odom"), "base_link", bag.pose(odometry), still),
                    )
                if "tf" in topics:
                    turn = believed[2] - odometry[2]
                    shift = complex(*believed[:2]) - complex(*odometry[:2]) * np.exp(1j * turn)
                    bag.transform("/tf", time, "map", "odom", (shift.real, shift.imag, turn))
                    bag.transform("/tf", time, "odom", "base_link", odometry)
                if "scan" in topics:
                    fields = (
                        angles[0],
                        angles[-1],
                        angles[1] - angles[0],
                        0.0,
                        0.0,
                        0.1,
                        30.0,
                        ranges.astype(np.float32),
                    )
                    bag.write(
                        "/scan",
                        time,
                        bag.new("sensor_msgs/LaserScan", bag.header(time, "laser"), *fields, np.zeros(0, np.float32)),
                    )
    return path


def held_out(bag: Path) -> list[float]:
    """For the turn and the run, each half fitted in turn: the other half's variance over the one that is predicted."""
    recording, ratios = read_recording(bag, Choices()), []
    whole = np.array(stretches_of(recording.odometry, recording.reference, 0.5))
    halves = [Stretches(*each) for each in np.array_split(whole, 2, axis=1)]
    for own, other in (halves, halves[::-1]):
        fits = fitted(own, 0.5, np.random.default_rng(0))
        for fit, terms, errors in zip(fits, other.terms(), other[2:4], strict=True):
            predicted = terms @ np.nan_to_num(fit.values) + (np.nan_to_num(fit.drift) * other.ahead) ** 2
            predicted += fit.jitter  # one stretch's error holds the reference's too
            kept = abs(errors) < OUTLIER * 1.4826 * np.median(abs(errors) / np.sqrt(predicted + 1e-9)) * np.sqrt(
                predicted
            )
            ratios.append(float((errors[kept] ** 2).sum() / predicted[kept].sum()) if predicted.any() else math.nan)
    return ratios


def _moves(poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each pose to the next: the metres along the mean heading, and the turn."""
    change = np.diff(poses, axis=0)
    turns = (change[:, 2] + math.pi) % math.tau - math.pi
    headings = poses[:-1, 2] + turns / 2
    return change[:, 0] * np.cos(headings) + change[:, 1] * np.sin(headings), turns


def _ten_metre_sums(odometry: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For the 10 m from each pose on: their length, their squared turns, and the errors of the heading and the run.

    They come from the poses themselves, with no outlier left out.
    """
    runs, turns = _moves(odometry)
    true_runs, true_turns = _moves(reference)
    run_errors = (true_runs - runs) * np.sign(runs)
    turn_errors = np.angle(np.exp(1j * (true_turns - turns)))
    steps = np.column_stack([abs(runs), turns**2, turn_errors, run_errors])
    sums = np.cumsum(steps[np.isfinite(steps).all(axis=1)], axis=0)
    ends = np.searchsorted(sums[:, 0], sums[:, 0] + 10.0)
    starts = np.flatnonzero(ends < len(sums))
    return (sums[ends[starts]] - sums[starts]).T


def over_ten_metres(bag: Path, is_held_out: bool) -> list[float]:
    """For the heading and the run: the mean square of odometry's error over 10 m, over the predicted variance.

    The fit is to the whole recording, or else each half is predicted by the fit to the other.
    """
    recording = read_recording(bag, Choices())
    poses = np.array([recording.odometry, recording.reference])
    if np.nansum(abs(_moves(recording.odometry)[0])) < 50:  # fewer than five errors have no variance to speak of
        return [math.nan, math.nan]
    pairs = [(poses, poses)]
    if is_held_out:
        first, second = np.array_split(poses, 2, axis=1)
        pairs = [(first, second), (second, first)]

    squares = np.zeros(2)
    variances = np.zeros(2)
    for own, other in pairs:
        turn, run = fitted(stretches_of(own[0], own[1], 0.5), 0.5, np.random.default_rng(0))
        a1, a2, a3, a4 = *turn.values, *run.values
        length, turned, heading_error, run_error = _ten_metre_sums(*other)
        heading_variance = a1 * turned + 2 * a2 * 0.5 * length + (turn.drift * length) ** 2
        run_variance = a4 * turned + a3 * 0.5 * length + (run.drift * length) ** 2
        squares += (heading_error @ heading_error, run_error @ run_error)
        variances += (heading_variance.sum(), run_variance.sum())
    return list(squares / variances)


def _ratio(value: float) -> str:
    return "too short" if math.isnan(value) else f"{value:.2f}"


def _ten_metre_row(bag: Path) -> tuple[str, ...]:
    drift = mptp.calibrate(bag).drift
    ratios = over_ten_metres(bag, is_held_out=False) + over_ten_metres(bag, is_held_out=True)
    return (bag.parent.name, f"{drift['turn']:.3f}", f"{drift['run']:.3f}", *map(_ratio, ratios))


def calibration() -> str:
    bag = write_bag(folder() / "hour.mcap", drive(3600, 0), "scan odom tf amcl", 40, 1080)
    run = process("calibrate", bag, "--map", room_map(folder()), "--out", out := folder() / "robot.yaml")
    found, size = yaml.safe_load(out.read_text()), sum(each.stat().st_size for each in bag.iterdir()) / 1e6
    errors = np.array([*found["robot"]["alphas"], found["laser"]["match_std"]]) / (*ALPHAS, BEAM_NOISE) - 1
    bags = sorted([*DATA.glob("recordings/*/bag"), *DATA.glob("recordings/*/*.bag")])
    rows = [(each.parent.name, *map(_ratio, held_out(each))) for each in bags]
    long_rows = [_ten_metre_row(each) for each in bags]
    long_titles = ("recording", "`drift.turn`", "`drift.run`", "heading", "run", "heading, held out", "run, held out")
    return f"""A simulated hour with scans, odometry and transforms at 40 Hz ({size:.0f} MB) takes {run.seconds:.0f} s and {run.megabytes:.0f} MB (targets: 60 s, 500 MB).
Its four alphas and its beams' noise are recovered to {", ".join(f"{each:+.0%}" for each in errors)} (target: 25%).

On real recordings, one half is fitted. The table has the other half's variance over the predicted one, without errors
beyond 3.5 robust deviations. The prediction is for one stretch, and includes the drift and the reference's fitted jitter.
The target is 0.5 to 2. `jarvis` lasts 25 s, so a half has only about eleven stretches.

{table(("recording", "turn, second half", "run, second half", "turn, first half", "run, first half"), rows) if rows else NO_DATA}

The next table has each recording's drift, and the mean square of odometry's error over every 10 m, with nothing left out,
over the predicted variance. The target is 0.5 to 2. The first two ratios are of the fit to that whole recording. Held out,
each half is predicted by the fit to the other, and the two are pooled. `jarvis` drives only 11 m.
In `freiburg-101`, odometry understates straight runs and overstates those in turns. On a winding way the two partly
cancel, which the model does not know, so the run just misses the target there, on the side of caution.

{table(long_titles, long_rows) if rows else NO_DATA}"""
