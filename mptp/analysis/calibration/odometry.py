"""Fits the motion model's alphas to how odometry and the reference disagree over short stretches.

The variance of a stretch's error in its turn is linear in (α1, α2), and that of its error along its run in (α3, α4).
Each pair is fitted by maximum likelihood, with iteratively reweighted least squares that leaves out the outliers, such
as a localiser's jumps. The intervals come from a block bootstrap, since the errors of neighbours are not independent.
"""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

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


class Stretches(NamedTuple):
    """Short pieces of the robot's way. Each array has an entry for each piece."""

    turned: Array  # the sum of the squares of its turns
    driven: Array  # its length times the step
    turn_errors: Array  # radians by which the reference turned more than odometry
    run_errors: Array  # metres by which it went further

    def terms(self) -> tuple[Array, Array]:
        """What multiplies (α1, α2) in the variance of the turn, and (α3, α4) in that of the run."""
        return np.column_stack([self.turned, 2 * self.driven]), np.column_stack([self.driven, self.turned])


class Fit(NamedTuple):
    """The two alphas of the turn, or those of the run."""

    values: Array  # NaN where the recording cannot tell
    intervals: Array  # for each, the ends of its 95% interval
    jitter: float  # the variance that the reference adds
    outliers: Array  # for each stretch, whether it was left out


def stretches_of(odometry: Array, reference: Array, step: float) -> Stretches:
    """Cut the way into stretches of about a `step`. The arrays have rows (x, y, heading) for the same times."""
    hops = np.hypot(*np.diff(odometry[:, :2], axis=0).T)
    turns = _wrapped(np.diff(odometry[:, 2]))
    is_usable = (hops <= _GAP) & np.isfinite(reference[1:, 0] + reference[:-1, 0])
    is_idle = (hops < _FINEST / 10) & (abs(turns) < _FINEST / 10)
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
            rows.append((_squared_turns(turns[first:last]), run * step, turn_error, run_error))
        first = last
        run = turn = 0.0
    return Stretches(*np.array(rows).reshape(-1, 4).T)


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
    return [
        _fit(turn_terms, stretches.turn_errors, np.array([has_turns, has_runs]), random),
        _fit(run_terms, stretches.run_errors, np.array([has_runs, has_turns]), random),
    ]


def _fit(terms: Array, errors: Array, is_shown: Array, random: np.random.Generator) -> Fit:
    """`is_shown` says for each of the two terms whether enough stretches have it."""
    values = np.full(2, np.nan)
    intervals = np.full((2, 2), np.nan)
    if not is_shown.any():
        return Fit(values, intervals, 0.0, np.zeros(len(errors), bool))
    terms = terms[:, is_shown]
    squares = errors**2
    # A first fit takes the reference as exact. Its errors tell the jitter, which the second fit allows for.
    alphas, kept = _reweighted(terms, squares, _FINEST**2, _first_guess(terms, squares), _ROUNDS)
    jitter = _FINEST**2 + _jitter(errors, terms @ alphas + _FINEST**2, kept)
    alphas, kept = _reweighted(terms, squares, jitter, alphas, _ROUNDS)
    values[is_shown] = alphas
    intervals[is_shown] = _bootstrap_intervals(terms, squares, jitter, alphas, random)
    return Fit(values, intervals, jitter, ~kept)


def _first_guess(terms: Array, squares: Array) -> Array:
    """Each alpha from the tenth of the stretches where its term is strongest, by a median, which jumps do not move."""
    sizes = (terms / terms.mean(axis=0)).sum(axis=1)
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
