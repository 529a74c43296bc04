"""Fits the motion model's alphas and drift to how odometry and the reference disagree over short stretches.

The variance of a stretch's error in its turn is linear in (α1, α2), and that of its error along its run in (α3, α4).
Each pair is fitted by maximum likelihood, with iteratively reweighted least squares that leaves out the outliers, such
as a localiser's jumps. The intervals come from a block bootstrap, since the errors of neighbours are not independent.

*Drift* is the error that grows with the distance and not with its root. Its steady part is the errors' mean for each
metre, which is taken off before the alphas are fitted. A part that wanders shows in sums over 10 m that vary more than
the alphas explain. Each part counts only if chance would not explain it. If those sums vary clearly less than
predicted, some errors cancel, as a reference's do, and the alphas are scaled down.
"""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtri

from mptp.base.compiled import Array

OUTLIER = 3.5  # an error of more standard deviations is an outlier
_KEPT_VARIANCE = 0.994  # of a normal error that is cut off there
_MEDIAN_SQUARE = 0.455  # of a standard normal error

_FINEST = 1e-3  # metres or radians: a reference is no better, and a robot that moves less stands
_SPARSE = 0.1  # metres between reference poses from which each is a stretch
_GAP = 3.0  # metres between reference poses beyond which no stretch joins them
_TURN = 0.15  # radians that show the noise of turning
_RUN = 0.1  # metres that show the noise of driving
_FEWEST = 10  # stretches that must show a noise before it is fitted

_MOST_JITTER = 0.4  # the share of the error that may be put down to the reference
_ROUNDS = 20  # of reweighting
_RESAMPLE_ROUNDS = 4  # the same for a resample, which starts near its answer
_RESAMPLES = 200
_BLOCK = 5  # stretches in a row that are resampled together

HORIZON = 10.0  # metres over which drift is judged; a shorter drive cannot tell it
_CHANCE = 1.96  # standard errors that chance explains
_TAIL = 0.025  # the same as a probability, on either side
_LEAST_LASTING = 0.5  # the alphas are never cut further, since they must hold over one step too


class Stretches(NamedTuple):
    """Short pieces of the robot's way. Each array has an entry for each piece."""

    turned: Array  # the sum of the squares of its turns
    driven: Array  # its length times the step
    turn_errors: Array  # radians by which the reference turned more than odometry
    run_errors: Array  # metres by which it went further
    ahead: Array  # its length, negative if it was driven backwards
    spun: Array  # its share of the squares of whole turns on the spot, which may span several stretches

    def terms(self) -> tuple[Array, Array]:
        """What multiplies (α1, α2) in the variance of the turn, and (α3, α4) in that of the run."""
        return np.column_stack([self.turned, 2 * self.driven]), np.column_stack([self.driven, self.turned])


class Fit(NamedTuple):
    """The two alphas and the drift of the turn, or those of the run."""

    values: Array  # NaN where the recording cannot tell
    intervals: Array  # for each, the ends of its 95% interval
    jitter: float  # the variance that the reference adds
    outliers: Array  # for each stretch, whether it was left out
    residuals: Array  # for each stretch, its error without the steady part
    drift: float = math.nan  # for each metre; NaN where the recording cannot tell
    drift_interval: tuple[float, float] = (math.nan, math.nan)


def stretches_of(odometry: Array, reference: Array, step: float) -> Stretches:
    """Cut the way into stretches of about a `step`. The arrays have rows (x, y, heading) for the same times."""
    hops = np.hypot(*np.diff(odometry[:, :2], axis=0).T)
    turns = _wrapped(np.diff(odometry[:, 2]))
    headings = odometry[:-1, 2] + turns  # after the turn, since the robot turns first
    forwards = np.diff(odometry[:, 0]) * np.cos(headings) + np.diff(odometry[:, 1]) * np.sin(headings)
    is_usable = (hops <= _GAP) & np.isfinite(reference[1:, 0] + reference[:-1, 0])
    is_idle = (hops < _FINEST / 10) & (abs(turns) < _FINEST / 10)
    spins = _spins(hops, turns)
    full_run, full_turn = _stretch_size(hops[is_usable], step)

    rows = []
    first = 0  # the pose at which the present stretch starts
    run = turn = 0.0
    for k, (hop, change) in enumerate(zip(hops.tolist(), turns.tolist(), strict=True)):
        last = k + 1
        run += hop
        turn += change
        has_not_started = k == first and is_idle[k]
        if is_usable[k] and not has_not_started:
            if run < full_run and abs(turn) < full_turn:
                continue
            turn_error, run_error = _errors(odometry[[first, last]], reference[[first, last]])
            ahead = math.copysign(run, forwards[first:last].sum())
            rows.append(
                (_squared_turns(turns[first:last]), run * step, turn_error, run_error, ahead, spins[first:last].sum())
            )
        first = last
        run = turn = 0.0
    return Stretches(*np.array(rows).reshape(-1, 6).T)


def _stretch_size(hops: Array, step: float) -> tuple[float, float]:
    """The metres and the radians, either of which completes a stretch."""
    moving = hops[hops > 10 * _FINEST]
    if len(moving) and np.median(moving) >= _SPARSE:
        return _RUN / 2, _TURN
    return 0.9 * step, math.pi


def _squared_turns(changes: Array) -> float:
    """The sum of the squares of the turns. Changes of heading to one side in a row are one turn."""
    turns = [sum(same_side) for _, same_side in groupby(changes.tolist(), lambda change: change > 0)]
    return sum(turn**2 for turn in turns)


def _spins(hops: Array, turns: Array) -> Array:
    """For each hop, its share of the square of the turn on the spot to which it belongs."""
    is_spin = (hops < _RUN) & (abs(turns) > hops)
    sides = np.where(is_spin, np.sign(turns), 0)
    numbers = np.cumsum(np.diff(sides, prepend=0) != 0)
    spins = np.where(is_spin, turns, 0.0)
    return spins * np.bincount(numbers, spins)[numbers]


def _errors(odometry: Array, reference: Array) -> tuple[float, float]:
    """The errors of the turn and along the run, from two poses of each. Backwards is as good as forwards."""
    measured = _displacement(odometry)
    true = _displacement(reference)
    turn = odometry[1, 2] - odometry[0, 2]
    if abs(measured) > 2 * _RUN:
        along = abs(true) - abs(measured)
    else:  # so short a run has no direction of its own, so the final heading stands in
        along = ((true - measured) * np.exp(-1j * turn)).real
    return float(_wrapped(reference[1, 2] - reference[0, 2] - turn)), float(along)


def _displacement(poses: Array) -> complex:
    """Where the second pose lies as seen from the first, as x + iy."""
    start, end = poses
    return complex(*(end[:2] - start[:2])) * np.exp(-1j * start[2])


def _wrapped(angles: Array) -> Array:
    return (angles + math.pi) % math.tau - math.pi


def fitted(stretches: Stretches, step: float, random: np.random.Generator) -> list[Fit]:
    """The fit for the turn, and that for the run."""
    has_turns = (stretches.turned > _TURN**2).sum() >= _FEWEST
    has_runs = (stretches.driven > _RUN * step).sum() >= _FEWEST
    turn_terms, run_terms = stretches.terms()
    # The pieces of one turn slip alike, so their sum varies more than their own variances add up to.
    turn_sums, run_sums = stretches._replace(turned=np.maximum(stretches.turned, stretches.spun)).terms()
    # A wheel that is too large turns the robot the other way in reverse, but lengthens every run.
    return [
        _fit(turn_terms, turn_sums, stretches.turn_errors, stretches.ahead, np.array([has_turns, has_runs]), random),
        _fit(run_terms, run_sums, stretches.run_errors, abs(stretches.ahead), np.array([has_runs, has_turns]), random),
    ]


def _fit(
    terms: Array, sum_terms: Array, errors: Array, lengths: Array, is_shown: Array, random: np.random.Generator
) -> Fit:
    """`sum_terms` hold for sums of stretches. `is_shown` says for each term whether enough stretches have it."""
    values = np.full(2, np.nan)
    intervals = np.full((2, 2), np.nan)
    if not is_shown.any():
        return Fit(values, intervals, 0.0, np.zeros(len(errors), bool), errors)
    terms = terms[:, is_shown]
    shows_drift = abs(lengths).sum() >= HORIZON

    # The first fits take the reference as exact. They tell the steady error and the jitter, which the last allows for.
    alphas, kept = _reweighted(terms, errors**2, _FINEST**2, _first_guess(terms, errors**2), _ROUNDS)
    steady = 0.0
    if shows_drift:
        steady, _ = _steady_error(errors, lengths, terms @ alphas, kept)
    residuals = errors - steady * lengths
    squares = residuals**2
    alphas, kept = _reweighted(terms, squares, _FINEST**2, alphas, _ROUNDS)
    jitter = _FINEST**2 + _jitter(residuals, terms @ alphas + _FINEST**2, kept)
    alphas, kept = _reweighted(terms, squares, jitter, alphas, _ROUNDS)

    values[is_shown] = alphas
    intervals[is_shown] = _bootstrap_intervals(terms, squares, jitter, alphas, random)
    fit = Fit(values, intervals, jitter, ~kept, residuals)
    if not shows_drift:
        return fit
    drift, interval = _drift(errors, lengths, sum_terms[:, is_shown] @ alphas, jitter, kept)
    share = _lasting_share(_windows(errors, lengths, terms @ alphas), drift)
    intervals[:, 0] *= share
    return fit._replace(values=share * values, drift=drift, drift_interval=interval)


def _steady_error(errors: Array, lengths: Array, variances: Array, kept: Array) -> tuple[float, float]:
    """The error for each metre by weighted least squares, and its standard error."""
    weights = kept / np.maximum(variances, np.median(variances) / 4 + _FINEST**2)
    information = max(float(weights @ lengths**2), 1e-9)
    return float(weights @ (lengths * errors)) / information, 1 / math.sqrt(information)


def _drift(
    errors: Array, lengths: Array, variances: Array, jitter: float, kept: Array
) -> tuple[float, tuple[float, float]]:
    """The root mean square of the error for each metre, and its 95% interval."""
    steady, standard_error = _steady_error(errors, lengths, variances, kept)
    wander = _wander(_windows((errors - steady * lengths)[kept], lengths[kept], variances[kept]), jitter)
    margin = _CHANCE * math.hypot(standard_error, wander * math.sqrt(HORIZON / abs(lengths).sum()))
    size = math.hypot(steady, wander)
    interval = (max(size - margin, 0.0), size + margin)
    if abs(steady) < margin:
        return wander, (min(interval[0], wander), interval[1])
    # Chance adds its own variance to the square of a mean.
    return math.sqrt(size**2 - standard_error**2), interval


class _Windows(NamedTuple):
    """Means over all runs of stretches that span the horizon."""

    square: float  # of the sum of the errors
    variance: float  # the sum that the alphas predict
    squared_length: float
    worth: float  # in independent ones


def _windows(errors: Array, lengths: Array, variances: Array) -> _Windows | None:
    sums = np.cumsum(np.column_stack([abs(lengths), errors, variances]), axis=0)
    ends = np.searchsorted(sums[:, 0], sums[:, 0] + HORIZON)
    starts = np.flatnonzero(ends < len(sums))
    if len(starts) == 0:
        return None
    length, error, variance = (sums[ends[starts]] - sums[starts]).T
    # Windows that overlap are worth 1.5 times as many as would fit side by side.
    return _Windows(np.mean(error**2), variance.mean(), np.mean(length**2), 1.5 * sums[-1, 0] / HORIZON)


def _wander(windows: _Windows | None, jitter: float) -> float:
    """The deviation for each metre that the windows have beyond what the alphas and chance explain."""
    if windows is None:
        return 0.0
    expected = windows.variance + jitter
    if windows.square < expected * chdtri(windows.worth, _TAIL) / windows.worth:
        return 0.0
    return math.sqrt((windows.square - expected) / windows.squared_length)


def _lasting_share(windows: _Windows | None, drift: float) -> float:
    """The most of the alphas' variance that the windows leave room for beside the drift's, up to all of it."""
    if windows is None or windows.variance == 0:
        return 1.0
    most = windows.square * windows.worth / chdtri(windows.worth, 1 - _TAIL)
    room = most - drift**2 * windows.squared_length
    return min(max(room / windows.variance, _LEAST_LASTING), 1.0)


def _first_guess(terms: Array, squares: Array) -> Array:
    """Each alpha from the tenth of the stretches where its term is strongest, by a median, which jumps do not move."""
    sizes = np.maximum((terms / terms.mean(axis=0)).sum(axis=1), 1e-9)
    count = max(len(terms) // 10, _FEWEST)
    alphas = []
    for term in terms.T:
        strongest = np.argsort(-term / sizes)[:count]
        ratios = squares[strongest] / np.maximum(term[strongest], 1e-9)
        alphas.append(np.median(ratios) / _MEDIAN_SQUARE)
    return np.array(alphas)


def _reweighted(terms: Array, squares: Array, jitter: float, alphas: Array, rounds: int) -> tuple[Array, Array]:
    """Improve the alphas by reweighted least squares. Also returns for each stretch whether it is no outlier."""
    for _ in range(rounds):
        variances = terms @ alphas + jitter
        # No stretch counts for much more than the usual one, or a few that barely move would decide all.
        variances = np.maximum(variances, np.median(variances) / 4)
        kept = squares < OUTLIER**2 * variances
        weighted_terms = terms * (kept / variances)[:, None]
        weighted_squares = (squares / _KEPT_VARIANCE - jitter) * kept / variances
        solution, _residual = nnls(weighted_terms, weighted_squares)
        alphas = (alphas + 3 * solution) / 4  # a damped step
    return alphas, kept


def _bootstrap_intervals(
    terms: Array, squares: Array, jitter: float, alphas: Array, random: np.random.Generator
) -> Array:
    count = len(squares)
    refits = []
    for block_starts in random.integers(count, size=(_RESAMPLES, count // _BLOCK + 1, 1)):
        rows = (block_starts + np.arange(_BLOCK)).ravel() % count
        refit, _ = _reweighted(terms[rows], squares[rows], jitter, alphas, _RESAMPLE_ROUNDS)
        refits.append(refit)
    return np.quantile(refits, (0.025, 0.975), axis=0).T


def _jitter(errors: Array, variances: Array, kept: Array) -> float:
    """The variance that the reference adds to a stretch's error.

    A reference pose that is off ends one stretch and starts the next, so their errors are opposed.
    """
    both_kept = kept[1:] & kept[:-1]
    if not both_kept.any():
        return 0.0
    weights = both_kept / (variances[1:] * variances[:-1])
    pose_variance = -(weights @ (errors[1:] * errors[:-1])) / weights.sum()
    if pose_variance < 2 / math.sqrt(weights.sum()):  # within two standard errors of none
        return 0.0
    return min(2 * pose_variance, _MOST_JITTER * float(np.median(variances)))
