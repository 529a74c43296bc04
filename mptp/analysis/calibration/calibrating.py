"""The outline of a calibration: read the bag, fit the odometry's noise, and hold the scans against the map."""

import math
from pathlib import Path

import numpy as np

from mptp.analysis.calibration.odometry import Fit, Stretches, fitted, stretches_of
from mptp.analysis.calibration.recording import Choices, Recording, read_recording
from mptp.analysis.calibration.scans import Match, agreement, beams_of, matched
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
_NARROWEST_VIEW = 10.0  # degrees
# For each alpha, what it stands for, and what the robot does when it shows.
_ALPHAS = (
    ("turning noise", "turns"),
    ("drift of the heading on a run", "drives"),
    ("noise of a run", "drives"),
    ("noise of a run that turning causes", "turns"),
)


def calibrate(bag: Path, map_file: PathLike | None, choices: Choices, step: float) -> Calibration:
    """The robot's noise for steps of this length, and its laser. Without a map, `match_std` is not fitted."""
    robot = overridden(Robot((0, 0, 0)), {"step": step})
    floor = _read_grid(map_file) if map_file else None
    recording = read_recording(bag, choices)
    random = np.random.default_rng(0)
    notes = list(recording.notes)

    progress.show("Fitting", at_once=True)
    stretches = stretches_of(recording.odometry, recording.reference, robot.step)
    turn_fit, run_fit = fitted(stretches, robot.step, random)
    _check_shows_noise(bag, recording, stretches, turn_fit)

    match = None
    if floor is None:
        notes.append("match_std is the default, since no map was given.")
    else:
        match = _match(bag, str(map_file), floor, recording, random)
        if match is None:
            notes.append("match_std is the default, since too few beams meet a wall.")

    alphas, intervals = _alphas(turn_fit, run_fit, robot, notes)
    scan = recording.scans[0]
    reach = min(scan.reach, _LONGEST_RANGE)
    match_std = Laser().match_std
    beam_errors = None
    if match:
        reach = min(reach, match.reach)
        match_std = _rounded(match.deviation)
        intervals["match_std"] = match.interval
        beam_errors = match.errors
    result = Calibration(
        alphas=alphas,
        step=robot.step,
        range=round(max(reach, _SHORTEST_RANGE), 1),
        field_of_view_deg=_field_of_view(scan.view),
        match_std=match_std,
        intervals=intervals,
        sources=recording.sources,
        stretches=len(stretches.turned),
        outliers=int((turn_fit.outliers | run_fit.outliers).sum()),
        notes=notes,
    )
    turn_terms, run_terms = stretches.terms()
    scatters = [
        _scatter(turn_fit, turn_terms, stretches.turn_errors),
        _scatter(run_fit, run_terms, stretches.run_errors),
    ]
    result.__dict__["shown"] = (scatters, beam_errors)  # for its figure
    return result


def _read_grid(path: PathLike) -> GridFloor:
    world_or_map = read_world_or_map(path)
    floor = getattr(world_or_map, "floor", world_or_map)
    if not isinstance(floor, GridFloor):
        raise InputError(f"{path}: expected a ROS map's YAML file, or a world on one")
    return floor


def _check_shows_noise(bag: Path, recording: Recording, stretches: Stretches, turn_fit: Fit) -> None:
    if np.isnan(turn_fit.values).all():
        raise InputError(f"{bag}: the robot moves too little to tell its noise; record a minute of driving and turning")
    largest_error = max(abs(stretches.turn_errors).max(), abs(stretches.run_errors).max())
    if largest_error < _IDENTICAL:
        cause = f"{recording.sources['reference']} only repeats {recording.sources['odometry']}"
        raise InputError(f"{bag}: {cause}; choose a localiser's with --reference")


def _match(bag: Path, name: str, floor: GridFloor, recording: Recording, random: np.random.Generator) -> Match | None:
    """How well the scans fit the map called `name`. Raises InputError if they were not taken on it."""
    beams = beams_of(recording)
    ends = beams.ends
    if len(ends) == 0:
        scan = recording.sources["scan"]
        raise InputError(f"{bag}: {scan} has no range at a time at which the robot's pose is known")
    share, best_share, shift = agreement(floor, ends)
    if share < _FITTING or share < _NEARLY_BEST * best_share:
        if best_share >= _FITTING:
            remedy = f"{best_share:.0%} would if its origin were moved by ({shift[0]:.1f}, {shift[1]:.1f}) m."
        else:
            remedy = (
                "Is it the map that the robot was localised on, with the same origin, "
                "and is the laser's transform right?"
            )
        raise InputError(
            f"{name}: the map does not match the scans of {bag}: {share:.0%} of the beams end by a wall. {remedy} "
            "Without --map, all but match_std can still be fitted."
        )
    return matched(floor, beams, min(recording.scans[0].reach, _LONGEST_RANGE), random)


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


def _field_of_view(radians: float) -> float:
    """In degrees. Drivers count one beam more, so a view that is near a multiple of five is taken to be that."""
    degrees = min(math.degrees(radians), 360.0)
    if abs(math.remainder(degrees, 5)) < 1.2:
        degrees = 5.0 * round(degrees / 5)
    return max(round(degrees, 1), _NARROWEST_VIEW)


def _scatter(fit: Fit, terms: Array, errors: Array) -> Scatter:
    """Each stretch's error beside the standard deviation that the fit predicts for it."""
    deviations = np.sqrt(terms @ np.nan_to_num(fit.values) + fit.jitter)
    return Scatter(deviations, errors, fit.outliers)


def _rounded(value: float) -> float:
    """To three significant digits, and at most seven places."""
    return round(float(f"{value:.3g}"), 7)
