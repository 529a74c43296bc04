"""Picks a bag's laser, odometry and reference, all of one robot.

The *reference* is what stands in for the robot's true pose, such as a localiser's estimate or motion capture. It and
the odometry each come from a topic of poses or from a frame in /tf. What the user does not choose is guessed by name.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mptp.analysis.calibration.bag import ODOMETRY, POSES, SCAN, Bag, Topic, namespace
from mptp.analysis.calibration.frames import Series, Transforms, Tree, is_called, plain
from mptp.base.compiled import Array
from mptp.base.errors import InputError, unknown

_FEWEST_POSES = 10  # of a topic that follows the robot; goals and first guesses have fewer
_NOT_THE_ROBOT = re.compile("goal|initial|target|carrot|setpoint")  # in the names of topics with other poses
_REFERENCE = re.compile("amcl|truth|mocap|vicon|slam|locali[sz]")  # in the names of likely references
_MOST_ALTERNATIVES = 5  # that a note lists


class Choices(NamedTuple):
    """What the user has chosen. None is left to be guessed."""

    scan: str | None = None  # a topic
    odometry: str | None = None  # a topic, or a frame in /tf
    reference: str | None = None  # a topic, or a frame in /tf
    base_frame: str | None = None  # the robot's own frame


class Poses(NamedTuple):
    """All that a bag tells of where the robot is. A *source* is the name of one of the topics, or of a frame."""

    topics: dict[str, Topic]
    tree: Tree
    base: str  # the robot's own frame

    def at(self, source: str, times: Array) -> Transforms:
        """The robot's pose by this source."""
        if source in self.topics:
            return self.topics[source].poses.at(times)
        return self.tree.between(source, self.base, times)

    def series(self, source: str) -> list[Series]:
        """The source's own messages, and then any others that move the robot in it, as odom does in map."""
        if source in self.topics:
            return [self.topics[source].poses]
        return [self.tree.series[child] for child in self._moving_links(source)]

    def _moving_links(self, frame: str) -> list[str]:
        """The transforms that change, in their order from the frame to the robot. If none does, the first."""
        links = self.tree.links(frame, self.base) or [self.base]
        above_base = self.tree.lineage(self.base)
        upwards = [child for child in links if child not in above_base]
        links = upwards + [child for child in reversed(above_base) if child in links]
        return [child for child in links if not self.tree.series[child].is_fixed] or links[:1]

    def update_times(self, source: str) -> Array:
        """When the source gave a new pose. In /tf, a localiser repeats its last transform in between."""
        rows = self.series(source)[0].rows
        is_new = np.ones(len(rows), bool)
        if source not in self.topics:
            is_new[1:] = np.diff(rows[:, 1:], axis=0).any(axis=1)
        return rows[is_new, 0]

    def during(self, start: float, end: float) -> "Poses":
        """What arrived in this span."""
        topics = {name: replace(topic, poses=topic.poses.during(start, end)) for name, topic in self.topics.items()}
        series = {child: each.during(start, end) for child, each in self.tree.series.items()}
        return Poses(topics, self.tree.with_series(series), self.base)

    def restamped(self, source: str, lead: float) -> "Poses":
        """With the source's own messages stamped so many seconds earlier."""
        series = self.series(source)[0].restamped(lead)
        if source in self.topics:
            return self._replace(topics=self.topics | {source: replace(self.topics[source], poses=series)})
        return self._replace(tree=self.tree.with_series({self._moving_links(source)[0]: series}))


class Sources(NamedTuple):
    """The names of what is taken from a bag."""

    scan: str
    odometry: str
    reference: str


class _Chooser:
    """Follows the user's choices or guesses, and notes where there was more than one guess."""

    def __init__(self, path: Path, choices: Choices, topics: dict[str, Topic], notes: list[str]) -> None:
        self._path = path
        self._choices = choices
        self._topics = topics
        self._notes = notes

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
            self._notes.append(
                f"The {role} is {best}; --{role} chooses {' or '.join(rest[:_MOST_ALTERNATIVES])} instead."
            )
        return best


def choose(path: Path, bag: Bag, choices: Choices, notes: list[str]) -> tuple[Sources, Poses]:
    """Adds a note for each guess that has rivals. Raises InputError if the bag lacks one of the three."""
    chooser = _Chooser(path, choices, bag.topics, notes)
    lasers = _likely_lasers(bag.topics, choices)
    scan = chooser.pick("scan", lasers, "laser scans (sensor_msgs/LaserScan)", set())
    tree = _own_tree(path, bag.trees, scan)

    pose_topics = {name: topic for name, topic in bag.topics.items() if _has_poses(topic)}
    base = _base_frame(path, choices, tree, bag.topics[scan], pose_topics)
    poses = Poses(pose_topics, tree, base)
    odometries, references = _likely_sources(poses, scan, lasers)
    others = {frame for frame in tree.frames if tree.links(frame, base)} | pose_topics.keys()
    odometry = chooser.pick("odometry", odometries, "odometry (nav_msgs/Odometry, or a frame odom in /tf)", others)
    lack = "reference: neither a localiser's pose nor a frame map in /tf"
    reference = chooser.pick("reference", references, lack, others)
    return Sources(scan, odometry, reference), poses


def _has_poses(topic: Topic) -> bool:
    return topic.kind in (ODOMETRY, *POSES) and len(topic.poses.rows) > 1


def _likely_lasers(topics: dict[str, Topic], choices: Choices) -> list[str]:
    """The topics with scans: first those of a robot that the user has named, then any called scan, then the widest."""
    lasers = sorted(name for name, topic in topics.items() if topic.kind == SCAN and topic.scans)
    named = [name for name in (choices.odometry, choices.reference, choices.base_frame) if name]

    def rank(name: str) -> tuple[int, bool, float]:
        kinship = sum(_kinship(name, other) for other in named)
        return -kinship, not is_called(name, "scan"), -topics[name].scans[0].view

    return sorted(lasers, key=rank)


def _kinship(name: str, other: str) -> int:
    """How many namespaces two topics or frames share, as /r1/scan and /vicon/r1/pose share one."""
    return len(set(namespace(name).split("/")) & set(namespace(other).split("/")) - {""})


def _own_tree(path: Path, trees: dict[str, Tree], scan: str) -> Tree:
    """The plain /tf, and over it that of the laser's namespace. Robots with their own /tf have the same frames."""
    shared = trees.get("", Tree(set()))
    spaces = [space for space in trees if space]
    own = [space for space in spaces if plain(scan).startswith(f"{space}/")]
    if not own and "" not in trees:
        if len(spaces) > 1:
            listed = " and ".join(f"/{space}/tf" for space in sorted(spaces))
            raise InputError(f"{path}: has transforms in {listed}, and {scan} is in none of those namespaces")
        own = spaces
    for space in sorted(own, key=len):
        shared = shared.overlaid(trees[space])
    return shared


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


def _likely_sources(poses: Poses, scan: str, lasers: list[str]) -> tuple[list[str], list[str]]:
    """The guesses for the odometry and those for the reference, the likeliest first. Other robots' come last."""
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

    def foreignness(name: str) -> int:
        return max(_kinship(name, laser) for laser in lasers) - _kinship(name, scan)

    return sorted(odometries, key=foreignness), sorted(references, key=foreignness)
