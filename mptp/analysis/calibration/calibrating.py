"""The outline of a calibration: read the bag, fit the odometry's noise, and hold the scans against the map."""

import math
from pathlib import Path

import numpy as np

from mptp.analysis.calibration.odometry import HORIZON, Fit, Stretches, fitted, stretches_of
from mptp.analysis.calibration.recording import Recording, read_recording
from mptp.analysis.calibration.scans import Match, Walls, agreement, beams_of, matched
from mptp.analysis.calibration.sources import Choices
from mptp.analysis.calibration.view import View, view_of
from mptp.base import progress
from mptp.base.compiled import Array
from mptp.base.errors import InputError
from mptp.base.files import PathLike
from mptp.base.settings import overridden
from mptp.output.calibration import Calibration, Scatter
from mptp.world.floors import GridFloor
from mptp.world.reader import read_world_or_map
from mptp.world.schema import Laser, Robot

_FITTING = 0.5  # the least share of beams that end by a wall; furniture and people take some
_NEARLY_BEST = 0.75  # that share must also be this part of the best that a shift of the map gives
_VAGUE = 10.0  # an interval whose ends are further apart than this factor tells little
_IDENTICAL = 1e-5  # metres or radians; a reference that never differs more from odometry is a copy of it
_SHORTEST_RANGE = 0.1  # metres
_LONGEST_RANGE = 200.0
_NEARLY = 0.9  # a range that is this share of another is not worth a note
_MANY_MISSES = 0.02  # the share of beams from which, with no map, the range that a laser claims is doubted
_STRAY_RETURNS = 0.001  # the share of a laser's returns that may be reflections from beyond its range
_MOST_DRIFT = 0.5  # that a world takes
_MOST_CLUTTER = 0.9
# For each alpha, what it stands for, and what the robot does when it shows.
_ALPHAS = (
    ("turning noise", "turns"),
    ("drift of the heading on a run", "drives"),
    ("noise of a run", "drives"),
    ("noise of a run that turning causes", "turns"),
)


def calibrate(bag: Path, map_file: PathLike | None, choices: Choices, step: float) -> Calibration:
    """The robot's noise for steps of this length, and its laser. `match_std` and `clutter` need a map."""
    robot = overridden(Robot((0, 0, 0)), {"step": step})
    floor = _read_grid(map_file) if map_file else None
    recording = read_recording(bag, choices)
    random = np.random.default_rng(0)
    notes = list(recording.notes)

    progress.show("Fitting", at_once=True)
    stretches = stretches_of(recording.odometry, recording.reference, robot.step)
    turn_fit, run_fit = fitted(stretches, robot.step, random)
    _check_shows_noise(bag, recording, stretches, turn_fit)

    alphas, intervals = _alphas(turn_fit, run_fit, robot, notes)
    drift = _drift(bag, turn_fit, run_fit, intervals, notes)

    view = view_of(recording.scans)
    if view.is_blind.all():
        cause = f"no beam of {recording.sources.scan} ever comes back from beyond the robot"
        raise InputError(f"{bag}: {cause}; --scan chooses another laser")
    notes += view.notes(recording.facing, recording.mirror)
    match = None
    if floor is None:
        cause = "no map was given"
    elif not recording.has_one_mount:
        cause = "/tf_static puts the laser in several places, as when two robots share it and their frames' names"
    else:
        cause = "too few beams meet a wall"
        match = _match(bag, str(map_file), floor, recording, view, random, notes)

    match_std = Laser().match_std
    clutter = None
    beam_errors = None
    if match:
        match_std = _rounded(match.deviation)
        clutter = round(min(match.clutter, _MOST_CLUTTER), 3)
        intervals |= {"match_std": match.interval, "clutter": match.clutter_interval}
        beam_errors = match.errors
    else:
        notes.append(f"match_std and clutter are not fitted, since {cause}.")

    result = Calibration(
        alphas=alphas,
        step=robot.step,
        range=_range(recording, view, match, notes),
        field_of_view_deg=view.degrees,
        match_std=match_std,
        intervals=intervals,
        sources=recording.sources._asdict(),
        stretches=len(stretches.turned),
        outliers=int((turn_fit.outliers | run_fit.outliers).sum()),
        notes=notes,
        drift=drift,
        clutter=clutter,
    )
    turn_terms, run_terms = stretches.terms()
    scatters = [_scatter(turn_fit, turn_terms), _scatter(run_fit, run_terms)]
    result.__dict__["shown"] = (scatters, beam_errors)  # for its figure
    return result


def _read_grid(path: PathLike) -> GridFloor:
    world_or_map = read_world_or_map(path)
    floor = getattr(world_or_map, "floor", world_or_map)
    if getattr(world_or_map, "building", None):
        raise InputError(f"{path}: this world has `floors`; give the ROS map of the floor where the bag was recorded")
    if not isinstance(floor, GridFloor):
        raise InputError(f"{path}: expected a ROS map's YAML file, or a world on one")
    return floor


def _check_shows_noise(bag: Path, recording: Recording, stretches: Stretches, turn_fit: Fit) -> None:
    if np.isnan(turn_fit.values).all():
        cause = "the robot moves too little to tell its noise; record a minute of driving and turning."
        raise InputError(" ".join([f"{bag}: {cause}", *recording.notes]))
    largest_error = max(abs(stretches.turn_errors).max(), abs(stretches.run_errors).max())
    if largest_error < _IDENTICAL:
        cause = f"{recording.sources.reference} only repeats {recording.sources.odometry}"
        raise InputError(f"{bag}: {cause}; choose a localiser's with --reference")


def _match(
    bag: Path,
    name: str,
    floor: GridFloor,
    recording: Recording,
    view: View,
    random: np.random.Generator,
    notes: list[str],
) -> Match | None:
    """How well the scans fit the map called `name`. Raises InputError if they were not taken on it."""
    walls = Walls(floor)
    beams = beams_of(recording, view, walls, notes)
    ends = beams.ends
    if len(ends) == 0:
        scan = recording.sources.scan
        raise InputError(f"{bag}: {scan} has no range at a time at which the robot's pose is known")
    share, best_share, shift = agreement(floor, ends)
    if share < _FITTING or share < _NEARLY_BEST * best_share:
        if best_share >= _FITTING:
            remedy = f"{best_share:.0%} would if its origin were moved by ({shift[0]:.1f}, {shift[1]:.1f}) m."
        else:
            remedy = (
                "Is it the map that the robot was localised on, with the same origin, "
                "is the laser's transform right, and are the walls in sight?"
            )
        raise InputError(
            f"{name}: the map does not match the scans of {bag}: {share:.0%} of the beams end by a wall. {remedy} "
            "Without --map, all but match_std and clutter can still be fitted."
        )
    return matched(floor, walls, beams, min(recording.scans[0].reach, _LONGEST_RANGE), random)


def _alphas(
    turn_fit: Fit, run_fit: Fit, default: Robot, notes: list[str]
) -> tuple[list[float], dict[str, tuple[float, float]]]:
    """The four alphas, and the intervals of those that were fitted. Adds a note for each that is in doubt."""
    values = turn_fit.values.tolist() + run_fit.values.tolist()
    ends = turn_fit.intervals.tolist() + run_fit.intervals.tolist()
    alphas = list(default.alphas)
    intervals = {}
    for index, (meaning, motion) in enumerate(_ALPHAS):
        name = f"alpha{index + 1}"
        if math.isnan(values[index]):
            notes.append(
                f"This recording cannot tell {name}, the {meaning}: the robot hardly {motion}. It is the default."
            )
            continue
        alphas[index] = _rounded(values[index])
        low, high = ends[index]
        intervals[name] = (low, high)
        if high > _VAGUE * low and high > default.alphas[index]:
            notes.append(f"This recording tells little of {name}, the {meaning}. Mix long runs with turns on the spot.")
    return alphas, intervals


def _drift(
    bag: Path, turn_fit: Fit, run_fit: Fit, intervals: dict[str, tuple[float, float]], notes: list[str]
) -> dict[str, float]:
    """The keys of `robot.drift`, if the drive is long enough to tell them. Adds their intervals, and a note."""
    if math.isnan(turn_fit.drift):
        notes.append(f"This recording cannot tell the drift: the robot drives less than {HORIZON:g} m.")
        return {}
    sizes = []
    if run_fit.drift:
        sizes.append(f"{run_fit.drift:.1%} of the distance")
    if turn_fit.drift:
        sizes.append(f"{turn_fit.drift:.2g} rad a metre")
    size = " and ".join(sizes)
    if max(run_fit.drift, turn_fit.drift) > _MOST_DRIFT:
        raise InputError(f"{bag}: the odometry is steadily off by {size}; check its wheels' radius and its units")
    if sizes:
        notes.append(f"The odometry has a systematic error, the drift, of {size}.")
    intervals |= {"drift.run": run_fit.drift_interval, "drift.turn": turn_fit.drift_interval}
    return {"run": _rounded(run_fit.drift), "turn": _rounded(turn_fit.drift)}


def _range(recording: Recording, view: View, match: Match | None, notes: list[str]) -> float:
    """How far the laser sees: as far as it claims, unless its misses say otherwise."""
    claimed = recording.scans[0].reach
    ranges = np.concatenate([view.ranges(scan) for scan in recording.scans])
    longest = float(np.quantile(ranges[np.isfinite(ranges)], 1 - _STRAY_RETURNS))
    has_many_misses = np.isinf(ranges).sum() > _MANY_MISSES * np.isfinite(ranges).sum()
    reach = min(claimed, view.miss)
    cause = "longer beams are written as misses"
    if match and match.reach < reach:
        reach = match.reach
        cause = "the laser misses the walls beyond that"
    elif (has_many_misses and not match) or math.isinf(reach):
        reach = longest
        cause = "the laser was not seen to measure further"
    reach = round(min(max(reach, _SHORTEST_RANGE), _LONGEST_RANGE), 1)
    if reach < _NEARLY * min(claimed, _LONGEST_RANGE):
        notes.append(f"The range is {reach:g} m and not the scans' range_max of {claimed:g} m, since {cause}.")
    elif longest < _NEARLY * reach:
        notes.append(f"The range is what the laser claims. This recording confirms it only up to {longest:.0f} m.")
    return reach


def _scatter(fit: Fit, terms: Array) -> Scatter:
    """Each stretch's error, less its steady part, beside the standard deviation that the fit predicts for it."""
    deviations = np.sqrt(terms @ np.nan_to_num(fit.values) + fit.jitter)
    return Scatter(deviations, fit.residuals, fit.outliers)


def _rounded(value: float) -> float:
    """To three significant digits, and at most seven places."""
    return round(float(f"{value:.3g}"), 7)
