"""Fits the motion model's alphas to how odometry and the reference disagree over short stretches."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from mptp.base.compiled import Array

OUTLIER = 3.5  # deviations
_KEPT_VARIANCE = 0.994  # of a normal error that is cut off there
_FINEST = 1e-3  # metres or radians: a reference is no better, and a robot that moves less stands
_SPARSE, _LONGEST = 0.1, 3.0  # metres between reference poses from which each is a step, and beyond which it is a gap
_TURN, _RUN, _FEWEST = 0.15, 0.1, 10  # radians and metres that show a turn's or a run's noise, and stretches that must
_MOST_JITTER = 0.4  # the share of the error that may be put down to the reference
_RESAMPLES, _BLOCK = 200, 5


class Stretches(NamedTuple):
    turned: Array  # the sum of the squares of its turns
    driven: Array  # its length times the step
    turn_errors: Array
    run_errors: Array

    def terms(self) -> tuple[Array, Array]:
        """What multiplies (α1, α2) in the variance of the turn, and (α3, α4) in that of the run."""
        return np.column_stack([self.turned, 2 * self.driven]), np.column_stack([self.driven, self.turned])


class Fit(NamedTuple):
    values: Array  # NaN where the recording cannot tell
    intervals: Array
    jitter: float  # the variance that the reference adds
    outliers: Array


def _wrapped(angles: Array) -> Array:
    return (angles + math.pi) % math.tau - math.pi


def stretches_of(odometry: Array, reference: Array, step: float) -> Stretches:
    hops, turns = np.hypot(*np.diff(odometry[:, :2], axis=0).T), _wrapped(np.diff(odometry[:, 2]))
    is_whole = (hops <= _LONGEST) & np.isfinite(reference[1:, 0] + reference[:-1, 0])
    moving = hops[is_whole & (hops > 10 * _FINEST)]
    length, angle = (_RUN / 2, _TURN) if len(moving) and np.median(moving) >= _SPARSE else (0.9 * step, math.pi)
    rows, first, run, turn = [], 0, 0.0, 0.0
    for last, (hop, change, whole) in enumerate(zip(hops.tolist(), turns.tolist(), is_whole, strict=True), 1):
        run, turn = run + hop, turn + change
        is_idle = first == last - 1 and hop < _FINEST / 10 and abs(change) < _FINEST / 10
        if whole and not is_idle and run < length and abs(turn) < angle:
            continue
        if whole and not is_idle:
            turned = sum(sum(part) ** 2 for _, part in groupby(turns[first:last].tolist(), lambda each: each > 0))
            rows.append((turned, run * step, *_errors(odometry[[first, last]], reference[[first, last]])))
        first, run, turn = last, 0.0, 0.0
    return Stretches(*np.array(rows).reshape(-1, 4).T)


def _errors(odometry: Array, reference: Array) -> tuple[float, float]:
    """Of the turn, and along the run. Backwards is as good as forwards."""
    said, true = (complex(*(b[:2] - a[:2])) * np.exp(-1j * a[2]) for a, b in (odometry, reference))
    turn = odometry[1, 2] - odometry[0, 2]
    along = abs(true) - abs(said) if abs(said) > 2 * _RUN else ((true - said) * np.exp(-1j * turn)).real
    return float(_wrapped(reference[1, 2] - reference[0, 2] - turn)), float(along)


def fitted(stretches: Stretches, step: float, random: np.random.Generator) -> list[Fit]:
    """For the turn and for the run."""
    shows = (stretches.turned > _TURN**2).sum() >= _FEWEST, (stretches.driven > _RUN * step).sum() >= _FEWEST
    errors, shown = (stretches.turn_errors, stretches.run_errors), (shows, shows[::-1])
    return [_fit(*each, random) for each in zip(stretches.terms(), errors, map(np.array, shown), strict=True)]


def _fit(terms: Array, errors: Array, shown: Array, random: np.random.Generator) -> Fit:
    values, intervals = np.full(2, np.nan), np.full((2, 2), np.nan)
    if not shown.any():
        return Fit(values, intervals, 0.0, np.zeros(len(errors), bool))
    terms, squares = terms[:, shown], errors**2
    # From medians where each term is strongest, which jumps do not move.
    strongest = [
        np.argsort(-each / (terms / terms.mean(axis=0)).sum(axis=1))[: max(len(each) // 10, _FEWEST)]
        for each in terms.T
    ]
    first = np.array(
        [
            np.median(squares[rows] / np.maximum(each[rows], 1e-9)) / 0.455
            for each, rows in zip(terms.T, strongest, strict=True)
        ]
    )
    found, kept = _variances(terms, squares, _FINEST**2, first)
    jitter = _FINEST**2 + _jitter(errors, terms @ found + _FINEST**2, kept)
    values[shown], kept = _variances(terms, squares, jitter, found)
    starts = random.integers(len(errors), size=(_RESAMPLES, len(errors) // _BLOCK + 1, 1))
    draws = ((each + np.arange(_BLOCK)).ravel() % len(errors) for each in starts)
    again = [_variances(terms[rows], squares[rows], jitter, values[shown], 4)[0] for rows in draws]
    intervals[shown] = np.quantile(again, (0.025, 0.975), axis=0).T
    return Fit(values, intervals, jitter, ~kept)


def _variances(terms: Array, squares: Array, jitter: float, values: Array, rounds: int = 20) -> tuple[Array, Array]:
    """Maximum likelihood by reweighted least squares, without the outliers. Returns which are none, too."""
    for _ in range(rounds):
        # No stretch counts for much more than the usual one, or a few that barely move would decide all.
        variances = terms @ values + jitter
        variances = np.maximum(variances, np.median(variances) / 4)
        kept = squares < OUTLIER**2 * variances
        found = nnls(terms * (kept / variances)[:, None], (squares / _KEPT_VARIANCE - jitter) * kept / variances)[0]
        values = (values + 3 * found) / 4
    return values, kept


def _jitter(errors: Array, variances: Array, kept: Array) -> float:
    """A reference pose that is off ends one stretch and starts the next, so their errors are opposed."""
    pairs = kept[1:] & kept[:-1]
    weights, products = pairs / (variances[1:] * variances[:-1]), errors[1:] * errors[:-1]
    if not pairs.any() or (opposed := -(weights @ products) / weights.sum()) < 2 / math.sqrt(weights.sum()):
        return 0.0
    return min(2 * opposed, _MOST_JITTER * float(np.median(variances)))
