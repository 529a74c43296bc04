"""The outline of a calibration."""

import math
from pathlib import Path

import numpy as np

from mptp.analysis.calibration.odometry import Fit, fitted, stretches_of
from mptp.analysis.calibration.recording import Choices, Recording, read_recording
from mptp.analysis.calibration.scans import Match, agreement, beams_of, matched
from mptp.base import progress
from mptp.base.errors import InputError
from mptp.base.files import PathLike
from mptp.base.settings import overridden
from mptp.output.calibration import Calibration, Scatter
from mptp.world.floors import GridFloor
from mptp.world.reader import read_world_or_map
from mptp.world.schema import Laser, Robot

_FITTING = 0.5  # the least share of beams that end by a wall; furniture and people take some
_VAGUE = 10.0  # an interval whose ends are further apart than this factor tells little
_CAUSES = ("turning noise", "drift of the heading on a run", "noise of a run", "noise of a run that turning causes")


def calibrate(bag: Path, map_file: PathLike | None, choices: Choices, step: float) -> Calibration:
    robot, floor = overridden(Robot((0, 0, 0)), {"step": step}), map_file and _grid(map_file)
    recording, random = read_recording(bag, choices), np.random.default_rng(0)
    progress.show("Fitting", at_once=True)
    stretches = stretches_of(recording.odometry, recording.reference, robot.step)
    fits, notes = fitted(stretches, robot.step, random), list(recording.notes)
    if np.isnan(fits[0].values).all():
        raise InputError(f"{bag}: the robot moves too little to tell its noise; record a minute of driving and turning")
    if max(abs(stretches.turn_errors).max(), abs(stretches.run_errors).max()) < 1e-5:
        names = recording.sources
        raise InputError(
            f"{bag}: {names['reference']} only repeats {names['odometry']}; choose a localiser's with --reference"
        )
    match = _match(bag, str(map_file), floor, recording, random) if floor else None
    if match is None:
        notes.append(f"match_std is the default, since {'too few beams meet a wall' if floor else 'no map was given'}.")
    scan = recording.scans[0]
    view, reach = min(math.degrees(scan.view), 360.0), min(scan.reach, match.reach if match else math.inf, 200.0)
    view = (
        5.0 * round(view / 5) if abs(math.remainder(view, 5)) < 1.2 else round(view, 1)
    )  # drivers count one beam more
    alphas, intervals = _alphas(fits, robot, notes)
    result = Calibration(
        alphas=alphas,
        step=robot.step,
        range=round(max(reach, 0.1), 1),
        field_of_view_deg=max(view, 10.0),
        match_std=_rounded(match.deviation) if match else Laser().match_std,
        intervals=intervals | ({"match_std": match.interval} if match else {}),
        sources=recording.sources,
        stretches=len(stretches.turned),
        outliers=int((fits[0].outliers | fits[1].outliers).sum()),
        notes=notes,
    )
    errors = stretches.turn_errors, stretches.run_errors
    result.__dict__["shown"] = (
        [
            Scatter(np.sqrt(terms @ np.nan_to_num(fit.values) + fit.jitter), own, fit.outliers)
            for terms, own, fit in zip(stretches.terms(), errors, fits, strict=True)
        ],
        match and match.errors,
    )
    return result


def _grid(path: PathLike) -> GridFloor:
    read = read_world_or_map(path)
    if not isinstance(floor := getattr(read, "floor", read), GridFloor):
        raise InputError(f"{path}: expected a ROS map's YAML file, or a world on one")
    return floor


def _match(bag: Path, name: str, floor: GridFloor, recording: Recording, random: np.random.Generator) -> Match | None:
    beams = beams_of(recording)
    if not len(ends := beams.ends):
        raise InputError(
            f"{bag}: {recording.sources['scan']} has no range at a time at which the robot's pose is known"
        )
    share, best, shift = agreement(floor, ends)
    if share < _FITTING or share < 0.75 * best:
        remedy = (
            "Is it the map that the robot was localised on, with the same origin, and is the laser's transform right?"
        )
        if best >= _FITTING:
            remedy = f"{best:.0%} would if its origin were moved by ({shift[0]:.1f}, {shift[1]:.1f}) m."
        raise InputError(
            f"{name}: the map does not match the scans of {bag}: {share:.0%} of the beams end by a wall. {remedy} "
            "Without --map, all but match_std can still be fitted."
        )
    return matched(floor, beams, min(recording.scans[0].reach, 200.0), random)


def _alphas(fits: list[Fit], default: Robot, notes: list[str]) -> tuple[list[float], dict[str, tuple[float, float]]]:
    alphas, intervals = [], {}
    found = zip(*(np.concatenate(each).tolist() for each in zip(*(fit[:2] for fit in fits), strict=True)), strict=True)
    for number, ((value, (low, high)), usual, cause) in enumerate(zip(found, default.alphas, _CAUSES, strict=True), 1):
        alphas.append(usual if math.isnan(value) else _rounded(value))
        if math.isnan(value):
            lack = "turns" if number in (1, 4) else "drives"
            notes.append(
                f"This recording cannot tell alpha{number}, the {cause}: the robot hardly {lack}. It is the default."
            )
            continue
        intervals[f"alpha{number}"] = low, high
        if high > _VAGUE * low and high > usual:
            notes.append(
                f"This recording tells little of alpha{number}, the {cause}. Mix long runs with turns on the spot."
            )
    return alphas, intervals


def _rounded(value: float) -> float:
    return round(float(f"{value:.3g}"), 7)
