"""Picks a bag's laser, odometry and reference, and brings them to the same moments.

The *reference* is what stands in for the robot's true pose, such as a localiser's estimate or motion capture. It and
the odometry each come from a topic of poses or from a frame in /tf. What the user does not choose is guessed by name.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mptp.analysis.calibration.bag import ODOMETRY, POSES, SCAN, Scan, Topic, read_bag
from mptp.analysis.calibration.frames import Transforms, Tree, is_called, plain
from mptp.base.compiled import Array
from mptp.base.errors import InputError, unknown

_FEWEST_POSES = 10  # of a topic that follows the robot; goals and first guesses have fewer
_NOT_THE_ROBOT = re.compile("goal|initial|target|carrot|setpoint")  # in the names of topics with other poses
_REFERENCE = re.compile("amcl|truth|mocap|vicon|slam|locali[sz]")  # in the names of likely references
_MOST_ALTERNATIVES = 5  # that a note lists
_LONGEST_BRIDGE = 0.3  # metres for which odometry is trusted, from a reference pose to a scan
_AHEAD = 0.5  # radians by which a laser may be turned and still face ahead
_ALL_ROUND = 5  # radians of view from which it does not matter where a laser faces


class Choices(NamedTuple):
    """What the user has chosen. None is left to be guessed."""

    scan: str | None = None  # a topic
    odometry: str | None = None  # a topic, or a frame in /tf
    reference: str | None = None  # a topic, or a frame in /tf
    base_frame: str | None = None  # the robot's own frame


class Recording(NamedTuple):
    """What calibration needs of a bag."""

    times: Array  # at which the reference gave a pose
    odometry: Array  # rows (x, y, heading) at those times, NaN in a gap
    reference: Array  # likewise
    scans: list[Scan]
    lasers: Array  # by scan: the laser's pose on the map, NaN if unknown
    is_upside_down: bool  # whether the laser is mounted so, which mirrors its scans
    sources: dict[str, str]  # the names of the scan, the odometry and the reference
    notes: list[str]  # for the user, on what was guessed


class _Poses(NamedTuple):
    """All that a bag tells of where the robot is. A *source* is the name of one of the topics, or of a frame."""

    topics: dict[str, Topic]
    tree: Tree
    base: str  # the robot's own frame

    def at(self, source: str, times: Array) -> Transforms:
        if source in self.topics:
            return self.topics[source].poses.at(times)
        return self.tree.between(source, self.base, times)

    def update_times(self, source: str) -> Array:
        """When the source gave a new pose. In /tf, a localiser repeats its last transform in between."""
        if source in self.topics:
            return self.topics[source].poses.rows[:, 0]
        links = self.tree.links(source, self.base) or [self.base]
        touching = [child for child in links if source in (child, self.tree.parents.get(child))]
        rows = self.tree.series[(touching or links)[0]].rows
        is_new = np.ones(len(rows), bool)
        is_new[1:] = np.diff(rows[:, 1:], axis=0).any(axis=1)
        return rows[is_new, 0]


class _Chooser:
    """Follows the user's choices or guesses, and notes where there was more than one guess."""

    def __init__(self, path: Path, choices: Choices, topics: dict[str, Topic]) -> None:
        self._path = path
        self._choices = choices
        self._topics = topics
        self.notes: list[str] = []

    def pick(self, role: str, guesses: list[str], lack: str, others: set[str]) -> str:
        """The source for a field of `Choices`. The user may also name one of the `others`, which are never guessed."""
        given = getattr(self._choices, role)
        if given is not None:
            known = {plain(name): name for name in (*others, *guesses)}
            if plain(given) not in known:
                raise InputError(f"{self._path}: --{role}: {unknown('topic or frame', given, known.values())}")
            return known[plain(given)]
        if not guesses:
            topics = ", ".join(self._topics) or "none"
            raise InputError(f"{self._path}: has no {lack}. Its topics of such kinds: {topics}")
        best, *rest = guesses
        if rest:
            self.notes.append(
                f"The {role} is {best}; --{role} chooses {' or '.join(rest[:_MOST_ALTERNATIVES])} instead."
            )
        return best


def read_recording(path: Path, choices: Choices) -> Recording:
    """Read a bag. Raises InputError if it lacks a laser, odometry or a reference."""
    topics, tree = read_bag(path)
    chooser = _Chooser(path, choices, topics)
    scan = chooser.pick("scan", _likely_lasers(topics), "laser scans (sensor_msgs/LaserScan)", set())
    laser = topics[scan]

    pose_topics = {name: topic for name, topic in topics.items() if _has_poses(topic)}
    base = _base_frame(path, choices, tree, laser, pose_topics)
    poses = _Poses(pose_topics, tree, base)
    odometries, references = _likely_sources(poses)
    sources = {frame for frame in tree.frames if tree.links(frame, base)} | pose_topics.keys()
    odometry = chooser.pick("odometry", odometries, "odometry (nav_msgs/Odometry, or a frame odom in /tf)", sources)
    lack = "reference: neither a localiser's pose nor a frame map in /tf"
    reference = chooser.pick("reference", references, lack, sources)

    times = poses.update_times(reference)
    if len(times) < 2 or not poses.at(odometry, times).known.any():
        raise InputError(f"{path}: {odometry} and {reference} share no time; were they stamped by different clocks?")
    scan_times = np.array([each.time for each in laser.scans])
    robot_at_scans = _bridged(poses, reference, odometry, times, scan_times)
    mount = tree.between(base, laser.frame, scan_times)

    notes = chooser.notes
    if tree.links(base, laser.frame) is None:
        notes.append(f"No transform leads from {base} to {laser.frame}, so the laser is taken to sit at the centre.")
    elif abs(mount.planar()[0, 2]) > _AHEAD and laser.scans[0].view < _ALL_ROUND:
        notes.append("The laser does not face ahead, which the planner takes it to.")
    laser_up = mount.turns[0].apply([0.0, 0.0, 1.0])
    return Recording(
        times=times,
        odometry=poses.at(odometry, times).planar(),
        reference=poses.at(reference, times).planar(),
        scans=laser.scans,
        lasers=robot_at_scans.then(mount).planar(),
        is_upside_down=bool(laser_up[2] < 0),
        sources={"scan": scan, "odometry": odometry, "reference": reference},
        notes=notes,
    )


def _bridged(poses: _Poses, reference: str, odometry: str, reference_times: Array, times: Array) -> Transforms:
    """The robot's pose at each of the `times`: the nearest reference pose, and odometry from there."""
    places = np.interp(times, reference_times, np.arange(len(reference_times)))
    nearest = reference_times[np.rint(places).astype(int)]
    moved = poses.at(odometry, nearest).inverse().then(poses.at(odometry, times))
    is_short = np.hypot(*moved.shifts[:, :2].T) < _LONGEST_BRIDGE
    return poses.at(reference, nearest).then(moved._replace(known=moved.known & is_short))


def _has_poses(topic: Topic) -> bool:
    return topic.kind in (ODOMETRY, *POSES) and len(topic.poses.rows) > 1


def _likely_lasers(topics: dict[str, Topic]) -> list[str]:
    """The topics with scans: first any that is called scan, and then the widest."""
    lasers = [name for name, topic in topics.items() if topic.kind == SCAN and topic.scans]
    return sorted(lasers, key=lambda name: (not is_called(name, "scan"), -topics[name].scans[0].view))


def _base_frame(path: Path, choices: Choices, tree: Tree, laser: Topic, pose_topics: dict[str, Topic]) -> str:
    """The robot's own frame, which is the one that odometry moves."""
    if choices.base_frame is not None:
        if plain(choices.base_frame) not in tree.frames:
            raise InputError(f"{path}: --base-frame: {unknown('frame', choices.base_frame, tree.frames)}")
        return plain(choices.base_frame)
    above_laser = tree.lineage(laser.frame)
    guesses = [topic.child for topic in pose_topics.values() if topic.child in above_laser]
    guesses += [frame for frame in above_laser if "odom" in tree.parents.get(frame, "")]
    guesses += [frame for frame in above_laser if is_called(frame, "base_footprint") or is_called(frame, "base_link")]
    guesses += [topic.child for topic in pose_topics.values() if topic.child]
    guesses.append(laser.frame)
    return guesses[0]


def _likely_sources(poses: _Poses) -> tuple[list[str], list[str]]:
    """The guesses for the odometry and those for the reference, the likeliest first."""
    topics, tree, base = poses
    odometries = []
    references = []
    for name, topic in topics.items():
        if topic.count < _FEWEST_POSES or _NOT_THE_ROBOT.search(name):
            continue
        is_global = topic.kind != ODOMETRY or is_called(topic.frame, "map") or _REFERENCE.search(name)
        if not is_global:
            odometries.append(name)
        elif "odom" not in topic.frame:
            references.append(name)

    odometries.sort(key=lambda name: (topics[name].child != base, not is_called(name, "odom")))
    odometry_frames = [frame for frame in tree.lineage(base)[1:] if "odom" in frame]
    odometries += odometry_frames[:1]
    references += [frame for frame in sorted(tree.frames) if is_called(frame, "map") and tree.links(frame, base)]
    references.sort(key=lambda name: (not _REFERENCE.search(name), name in topics))
    return odometries, references
