"""Brings a bag's laser, odometry and reference to the same moments.

The recording is cut into *parts* wherever a clock jumps. In each, the reference is put on the odometry's clock. Sources
that still cannot be of one robot at one time are refused.
"""

import math
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mptp.analysis.calibration.bag import Scan, read_bag
from mptp.analysis.calibration.clocks import Timing, best_lead, creep, jumps, lead_note, lead_on_arrival
from mptp.analysis.calibration.frames import Transforms
from mptp.analysis.calibration.sources import Choices, Poses, Sources, choose
from mptp.base.compiled import Array
from mptp.base.errors import InputError

_LONGEST_BRIDGE = 0.3  # metres for which odometry is trusted, from a reference pose to a scan
_MOST_JUMPS = 200
_FEWEST_POSES = 5  # of the reference in a part
_POST_DATED = 0.05  # seconds of lead from which a localiser's transform is restamped
_LATEST = 0.5  # seconds that a localiser may take to work one out
_MOST_CREEP = 0.1  # seconds by which two clocks may part without a note
_MOVE_SECONDS = 0.4  # the least length of a move over which the two sources are compared
_MOST_MOVES = 500  # that are compared
_LEAST_MOVE = 0.05  # metres plus radians
_LEAP = 1.0  # metres between two poses, which no robot drives and at once undoes
_MOST_LEAPS = 0.1  # the share of poses that may be such, as a localiser's slips
_MOST_MISFIT = 0.4  # the mean share of a move by which two sources on one robot may differ
_SAME_MOUNT = 0.01  # metres, or components of a quaternion


class Part(NamedTuple):
    """A span of the recording in which no clock jumps."""

    poses: Poses
    sources: Sources
    scans: list[Scan]
    laser_frame: str

    @property
    def scan_timing(self) -> Timing:
        """When the scans were stamped, and when they arrived."""
        return _timing(self.scans)

    @property
    def odometry_timing(self) -> Timing:
        """The same for the odometry, by whose clock all times are told."""
        return self.poses.series(self.sources.odometry)[-1].timing

    def mounts(self, times: Array) -> Transforms:
        """The laser's pose on the robot."""
        return self.poses.tree.between(self.poses.base, self.laser_frame, times)

    def lasers(self, times: Array) -> Array:
        """Rows (x, y, heading) of the laser on the map: by the nearest reference pose, and odometry from there."""
        _, odometry, reference = self.sources
        updates = self.poses.update_times(reference)
        places = np.interp(times, updates, np.arange(len(updates)))
        nearest = updates[np.rint(places).astype(int)]
        moved = self.poses.at(odometry, nearest).inverse().then(self.poses.at(odometry, times))
        is_short = np.hypot(*moved.shifts[:, :2].T) < _LONGEST_BRIDGE
        robot = self.poses.at(reference, nearest).then(moved._replace(known=moved.known & is_short))
        return robot.then(self.mounts(times)).planar()


class Recording(NamedTuple):
    """What calibration needs of a bag."""

    odometry: Array  # rows (x, y, heading) for each time at which the reference gave a pose, NaN in a gap
    reference: Array  # likewise; a row of NaN also ends each part
    parts: list[Part]
    scans: list[Scan]
    facing: float  # the laser's heading on the robot
    mirror: int  # −1 if the laser is mounted upside down, which mirrors its scans, and else 1
    has_one_mount: bool  # false if /tf_static puts the laser in several places
    sources: Sources
    notes: list[str]  # for the user, on what was guessed or mended


def read_recording(path: Path, choices: Choices) -> Recording:
    """Read a bag. Raises InputError if it lacks a laser, odometry or a reference, or if those do not go together."""
    bag = read_bag(path)
    notes = list(bag.notes)
    try:
        sources, poses = choose(path, bag, choices, notes)
    except InputError as error:  # what is lacking may have been lost
        raise InputError(". ".join([str(error), *bag.notes])) from None
    laser = bag.topics[sources.scan]
    whole = Part(poses, sources, laser.scans, laser.frame)
    parts = _synchronised(_split(path, whole, notes), notes)
    notes += _creep_notes(parts, sources)

    odometry = _poses_at_updates(parts, sources.odometry)
    reference = _poses_at_updates(parts, sources.reference)
    _check_is_one_robot(path, sources, odometry, reference)

    links = poses.tree.links(poses.base, laser.frame)
    if links is None:
        cause = f"No transform leads from {poses.base} to {laser.frame}"
        notes.append(f"{cause}, so the laser is taken to sit at the centre.")
    statics = [poses.tree.series[child] for child in links or [] if poses.tree.series[child].is_static]
    mount = whole.mounts(whole.scan_timing.stamps[:1]).turns[0]
    ahead_x, ahead_y, _ = mount.apply([1.0, 0.0, 0.0])
    _, _, up = mount.apply([0.0, 0.0, 1.0])
    return Recording(
        odometry=odometry,
        reference=reference,
        parts=parts,
        scans=laser.scans,
        facing=math.atan2(ahead_y, ahead_x),
        mirror=-1 if up < 0 else 1,
        has_one_mount=all(_are_alike(series.messages[:, 2:]) for series in statics),
        sources=sources,
        notes=notes,
    )


def _timing(scans: list[Scan]) -> Timing:
    return Timing(np.array([scan.time for scan in scans]), np.array([scan.arrival for scan in scans]))


def _are_alike(poses: Array) -> bool:
    return bool((abs(poses - poses[:1]) < _SAME_MOUNT).all())


def _split(path: Path, whole: Part, notes: list[str]) -> list[Part]:
    """The parts between the jumps of any source's clock, without those that are too short to tell anything."""
    scan, odometry, reference = whole.sources
    timings = [(scan, whole.scan_timing)]
    for source in (odometry, reference):
        timings += [(source, series.timing) for series in whole.poses.series(source) if not series.is_fixed]
    jumping: dict[float, str] = {}  # the source, by the time of arrival
    for source, timing in timings:
        jumping |= dict.fromkeys(jumps(timing).tolist(), source)
    names = " and ".join(sorted(set(jumping.values())))
    if len(jumping) > _MOST_JUMPS:
        cause = f"the stamps of {names} jump {len(jumping):,} times"
        raise InputError(f"{path}: {cause}; do two publishers with different clocks share a topic?")

    parts = []
    for start, end in pairwise([-math.inf, *sorted(jumping), math.inf]):
        poses = whole.poses.during(start, end)
        if len(poses.update_times(reference)) >= _FEWEST_POSES or not jumping:
            scans = [each for each in whole.scans if start <= each.arrival < end]
            parts.append(whole._replace(poses=poses, scans=scans))
    if jumping:
        notes.append(f"The clock jumps in the stamps of {names}, so what lies before and after is taken apart.")
    return parts


def _synchronised(parts: list[Part], notes: list[str]) -> list[Part]:
    """The parts with their references on the odometry's clock."""
    leads = [_reference_lead(part) for part in parts]
    synchronised = []
    for part, lead in zip(parts, leads, strict=True):
        if lead:
            part = part._replace(poses=part.poses.restamped(part.sources.reference, lead))
        synchronised.append(part)
    if parts:
        notes += lead_note(parts[0].sources.reference, parts[0].sources.odometry, leads)
    return synchronised


def _creep_notes(parts: list[Part], sources: Sources) -> list[str]:
    """On each source whose clock runs at another pace than the odometry's, which no one lead mends."""
    creeps = dict.fromkeys((sources.scan, sources.reference), 0.0)
    for part in parts:
        timings = (part.scan_timing, part.poses.series(sources.reference)[0].timing)
        for source, timing in zip(creeps, timings, strict=True):
            creeps[source] = max(creeps[source], creep(timing, part.odometry_timing))
    return [
        f"The stamps of {source} shift by {seconds:.2f} s against those of {sources.odometry} during the recording. "
        "If their clocks are the cause, the noise and the clutter are overstated: synchronise them and record again."
        for source, seconds in creeps.items()
        if seconds > _MOST_CREEP
    ]


def _reference_lead(part: Part) -> float:
    """By how many seconds the reference's stamps are ahead of the odometry's."""
    _, odometry, reference = part.sources
    own, *inner = part.poses.series(reference)
    guess = lead_on_arrival(own.timing, part.odometry_timing)
    if inner:
        # It only corrects the odometry, so the two agree at any lead. AMCL adds its transform_tolerance to the stamp.
        return 0.0 if -_LATEST < guess < _POST_DATED else guess

    times = part.poses.update_times(reference)
    _, thinned = np.unique(times // _MOVE_SECONDS, return_index=True)
    moves = np.column_stack([times[thinned[:-1]], times[thinned[1:]]])
    if len(moves) < _FEWEST_POSES:
        return 0.0
    true = _moves(part.poses.at(reference, moves.ravel()).planar().reshape(-1, 2, 3))
    moving = np.flatnonzero(abs(true).sum(axis=-1) > _LEAST_MOVE)
    if len(moving) < _FEWEST_POSES:
        return 0.0
    sample = moving[:: len(moving) // _MOST_MOVES + 1]

    def misfits_at(leads: Array) -> Array:
        poses = part.poses.at(odometry, (moves[sample] - leads[:, None, None]).ravel()).planar()
        return _misfits(_moves(poses.reshape(len(leads), -1, 2, 3)), true[sample])

    return best_lead(misfits_at, guess)


def _moves(pairs: Array) -> Array:
    """(distance, turn) for each pair of poses (x, y, heading)."""
    change = pairs[..., 1, :] - pairs[..., 0, :]
    turn = (change[..., 2] + math.pi) % math.tau - math.pi
    return np.stack([np.hypot(change[..., 0], change[..., 1]), turn], axis=-1)


def _misfits(moves: Array, others: Array) -> Array:
    """By what share of the larger two moves differ, up to 1. A radian counts as a metre."""
    sizes = np.maximum(abs(moves).sum(axis=-1), abs(others).sum(axis=-1))
    return np.minimum(abs(moves - others).sum(axis=-1) / np.maximum(sizes, _LEAST_MOVE), 1.0)


def _poses_at_updates(parts: list[Part], source: str) -> Array:
    rows = [np.empty((0, 3))]
    for part in parts:
        times = part.poses.update_times(part.sources.reference)
        if len(times):
            rows += [part.poses.at(source, times).planar(), np.full((1, 3), np.nan)]
    return np.concatenate(rows)


def _check_is_one_robot(path: Path, sources: Sources, odometry: Array, reference: Array) -> None:
    pair = f"{sources.odometry} and {sources.reference}"
    known = np.flatnonzero(np.isfinite(odometry + reference).all(axis=1))
    if len(known) < 2:
        raise InputError(f"{path}: {pair} share no time; were they stamped by different clocks?")

    for name, poses in ((sources.odometry, odometry[known]), (sources.reference, reference[known])):
        leaps = np.hypot(*(poses[1:-1, :2] - poses[:-2, :2]).T)
        returns = np.hypot(*(poses[2:, :2] - poses[:-2, :2]).T)
        if ((leaps > _LEAP) & (returns < leaps / 3)).sum() > _MOST_LEAPS * len(poses):
            raise InputError(
                f"{path}: {name} leaps to and fro between two drives. Either two robots publish it, "
                "or the recorder's own clock jumped back; record one robot and one run at a time"
            )

    # Moves of some length, so that a dense reference's jitter does not count.
    ways = np.cumsum(np.nan_to_num(abs(_moves(np.stack([odometry[:-1], odometry[1:]], axis=1))).sum(axis=1)))
    _, starts = np.unique(ways // (4 * _LEAST_MOVE), return_index=True)
    ends = np.column_stack([starts[:-1], starts[1:]])
    misfits = _misfits(_moves(odometry[ends]), _moves(reference[ends]))
    misfits = misfits[np.isfinite(misfits)]
    if len(misfits) and misfits.mean() > _MOST_MISFIT:
        raise InputError(
            f"{path}: {pair} do not tell of the same drive: their moves differ by {misfits.mean():.0%}. Are they "
            "of two robots, or stamped by clocks that differ? --odometry and --reference choose others"
        )
