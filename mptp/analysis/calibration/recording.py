"""Picks a bag's laser, odometry and reference, and brings them to the same moments."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mptp.analysis.calibration.bag import ODOMETRY, POSES, SCAN, Scan, Topic, read_bag
from mptp.analysis.calibration.frames import Placed, Tree, is_called, plain
from mptp.base.compiled import Array
from mptp.base.errors import InputError, unknown

_FEWEST = 10  # messages of a topic that tracks the robot; goals and first guesses have fewer
_NO_TRACK = re.compile("goal|initial|target|carrot|setpoint")
_REFERENCE = re.compile("amcl|truth|mocap|vicon|slam|locali[sz]")


class Choices(NamedTuple):
    """Topics; the odometry and the reference may also be frames in /tf."""

    scan: str | None = None
    odometry: str | None = None
    reference: str | None = None
    base_frame: str | None = None


class Recording(NamedTuple):
    times: Array
    odometry: Array  # rows (x, y, heading) at those times, NaN in a gap
    reference: Array
    scans: list[Scan]
    lasers: Array  # by scan: the laser's pose on the map, NaN if unknown
    is_upside_down: bool
    sources: dict[str, str]
    notes: list[str]


def read_recording(path: Path, choices: Choices) -> Recording:
    (topics, tree), notes = read_bag(path), list[str]()

    def pick(role: str, options: list[str], lack: str, others: set[str]) -> str:
        if (given := getattr(choices, role)) is not None:
            known = {plain(each): each for each in (*others, *options)}
            if plain(given) not in known:
                raise InputError(f"{path}: --{role}: {unknown('topic or frame', given, known.values())}")
            return known[plain(given)]
        if not options:
            raise InputError(f"{path}: has no {lack}. Its topics of such kinds: {', '.join(topics) or 'none'}")
        if options[1:]:
            notes.append(f"The {role} is {options[0]}; --{role} chooses {' or '.join(options[1:6])} instead.")
        return options[0]

    lasers = [name for name, topic in topics.items() if topic.kind == SCAN and topic.scans]
    lasers.sort(key=lambda name: (not is_called(name, "scan"), -topics[name].scans[0].view))
    laser = topics[scan := pick("scan", lasers, "laser scans (sensor_msgs/LaserScan)", set())]
    tracks = {n: t for n, t in topics.items() if t.kind in (ODOMETRY, *POSES) and len(t.poses.rows) > 1}
    base = _base_frame(path, choices, tree, laser, tracks)
    odometries, references = _candidates(tracks, tree, base)
    frames = {frame for frame in tree.frames if tree.links(frame, base)} | tracks.keys()
    odometry = pick("odometry", odometries, "odometry (nav_msgs/Odometry, or a frame odom in /tf)", frames)
    reference = pick("reference", references, "reference: neither a localiser's pose nor a frame map in /tf", frames)

    def source(name: str) -> Callable[[Array], Placed]:
        return tracks[name].poses.at if name in tracks else lambda times: tree.between(name, base, times)

    times = tracks[reference].poses.rows[:, 0] if reference in tracks else _corrections(tree, reference, base)
    if len(times) < 2 or not source(odometry)(times).known.any():
        raise InputError(f"{path}: {odometry} and {reference} share no time; were they stamped by different clocks?")
    stamps = np.array([each.time for each in laser.scans])
    nearest = times[np.rint(np.interp(stamps, times, np.arange(len(times)))).astype(int)]
    since = source(odometry)(nearest).inverse().then(source(odometry)(stamps))
    since = since._replace(known=since.known & (np.hypot(*since.shifts[:, :2].T) < 0.3))
    mount = tree.between(base, laser.frame, stamps)
    if tree.links(base, laser.frame) is None:
        notes.append(f"No transform leads from {base} to {laser.frame}, so the laser is taken to sit at the centre.")
    elif abs(mount.planar()[0, 2]) > 0.5 and laser.scans[0].view < 5:
        notes.append("The laser does not face ahead, which the planner takes it to.")
    return Recording(
        times,
        source(odometry)(times).planar(),
        source(reference)(times).planar(),
        laser.scans,
        source(reference)(nearest).then(since).then(mount).planar(),
        bool(mount.turns[0].apply([0.0, 0.0, 1.0])[2] < 0),
        {"scan": scan, "odometry": odometry, "reference": reference},
        notes,
    )


def _base_frame(path: Path, choices: Choices, tree: Tree, laser: Topic, tracks: dict[str, Topic]) -> str:
    """The one that odometry moves."""
    if choices.base_frame is not None:
        if plain(choices.base_frame) not in tree.frames:
            raise InputError(f"{path}: --base-frame: {unknown('frame', choices.base_frame, tree.frames)}")
        return plain(choices.base_frame)
    above = tree.lineage(laser.frame)
    moved = [topic.child for topic in tracks.values() if topic.child in above]
    moved += [frame for frame in above if "odom" in tree.parents.get(frame, "")]
    moved += [frame for frame in above if is_called(frame, "base_footprint") or is_called(frame, "base_link")]
    return next(iter([*moved, *(topic.child for topic in tracks.values() if topic.child)]), laser.frame)


def _candidates(tracks: dict[str, Topic], tree: Tree, base: str) -> tuple[list[str], list[str]]:
    """For the odometry and the reference, the likeliest first."""
    odometries, references = list[str](), list[str]()
    for name, topic in tracks.items():
        is_global = topic.kind != ODOMETRY or is_called(topic.frame, "map") or _REFERENCE.search(name)
        if topic.count >= _FEWEST and not _NO_TRACK.search(name) and not (is_global and "odom" in topic.frame):
            (references if is_global else odometries).append(name)
    odometries.sort(key=lambda name: (tracks[name].child != base, not is_called(name, "odom")))
    odometries += [frame for frame in tree.lineage(base)[1:] if "odom" in frame][:1]
    references += [frame for frame in sorted(tree.frames) if is_called(frame, "map") and tree.links(frame, base)]
    return odometries, sorted(references, key=lambda name: (not _REFERENCE.search(name), name in tracks))


def _corrections(tree: Tree, frame: str, base: str) -> Array:
    """When the localiser spoke: it repeats its last transform in between."""
    links = tree.links(frame, base) or [base]
    rows = tree.series[next((c for c in links if frame in (c, tree.parents.get(c))), links[0])].rows
    return rows[np.r_[True, np.diff(rows[:, 1:], axis=0).any(axis=1)][: len(rows)], 0]
