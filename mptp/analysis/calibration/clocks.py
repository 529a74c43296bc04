"""Finds where a clock jumps, and how far one source's clock is ahead of another's.

A message has a *stamp* by its sender's clock and a time of *arrival* by the recorder's. A jump shows in the stamps.
A source's *lead* shows roughly in the arrivals, but a slow message looks just like a slow clock there. So the arrivals
only say where to look, and the lead is the one at which two sources agree best.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mptp.base.compiled import Array

_JUMP = 0.3  # seconds; messages that overtake one another differ by less
_BURST = 3.0  # usual intervals by which a stamp may run ahead of its arrival, as when delayed messages come at once
_PACE_STRIDE = 4  # messages over which a clock's pace is measured
_FEWEST_MESSAGES = 10  # whose arrivals tell a lead
_COARSE = np.linspace(-3.0, 3.0, 31)  # seconds from a guess at which leads are tried
_FINE = np.linspace(-0.15, 0.15, 31)  # and from the best of those
_CLEARLY_BETTER = 0.9  # a lead is believed only if it leaves less than this share of the misfit


class Timing(NamedTuple):
    """The times of one source's messages in seconds, in the order of their arrival."""

    stamps: Array
    arrivals: Array


def jumps(timing: Timing) -> Array:
    """The arrivals of the first message after each jump of the clock, backwards or forwards."""
    if len(timing.stamps) <= _PACE_STRIDE:
        return np.empty(0)
    # The median drops a lone wrong stamp.
    stamps = ndimage.median_filter(timing.stamps, 3, mode="nearest")
    steps = np.diff(stamps)
    expected = _pace(timing) * np.diff(timing.arrivals)
    goes_back = np.diff(timing.stamps) < -_JUMP
    stays_back = np.minimum.reduce([steps, np.roll(steps, 1), np.roll(steps, -1)]) < 0
    leaps = steps > 2 * expected + _BURST * abs(np.median(steps)) + _JUMP
    return timing.arrivals[1:][(goes_back & stays_back) | leaps]


def _pace(timing: Timing) -> float:
    """The seconds of the stamps in one of the recorder's, which in a simulation need not be 1."""
    stamped = np.diff(timing.stamps[::_PACE_STRIDE])
    waited = np.diff(timing.arrivals[::_PACE_STRIDE])
    return float(np.median(stamped / np.maximum(waited, 1e-9)))


def lead_on_arrival(timing: Timing, other: Timing) -> float:
    """By how much the stamps are later than the other source's that arrive at the same time. 0 if none do."""
    if len(other.arrivals) == 0:
        return 0.0
    others = np.interp(timing.arrivals, other.arrivals, other.stamps, left=np.nan, right=np.nan)
    leads = (timing.stamps - others)[np.isfinite(others)]
    if len(leads) == 0:
        return 0.0
    return float(np.median(leads))


def creep(timing: Timing, other: Timing) -> float:
    """By how much the lead on arrival changes from the first quarter of the messages to the last."""
    quarter = len(timing.stamps) // 4
    if quarter < _FEWEST_MESSAGES or len(other.arrivals) == 0:
        return 0.0
    first = Timing(timing.stamps[:quarter], timing.arrivals[:quarter])
    last = Timing(timing.stamps[-quarter:], timing.arrivals[-quarter:])
    if first.arrivals[-1] < other.arrivals[0] or other.arrivals[-1] < last.arrivals[0]:
        return 0.0
    return abs(lead_on_arrival(last, other) - lead_on_arrival(first, other))


def best_lead(misfits_at: Callable[[Array], Array], guess: float) -> float:
    """The lead near 0 or near the guess with the least misfit, or 0 unless that is clearly better.

    `misfits_at` takes leads, and gives a row for each: the misfits of some samples, with NaN where one cannot be told.
    """
    leads = np.unique(np.round(np.concatenate([_COARSE, round(guess, 1) + _COARSE]), 1))
    rough = leads[_mean_misfits(misfits_at(leads)).argmin()]
    leads = np.concatenate([[0.0], rough + _FINE])
    misfits = _mean_misfits(misfits_at(leads))
    if misfits.min() < _CLEARLY_BETTER * misfits[0]:
        return float(leads[misfits.argmin()])
    return 0.0


def _mean_misfits(misfits: Array) -> Array:
    """The mean of each row. It is infinite for one that tells less than half as many samples as another."""
    counts = np.isfinite(misfits).sum(axis=1)
    means = np.nansum(misfits, axis=1) / np.maximum(counts, 1)
    return np.where(2 * counts > counts.max(), means, np.inf)


def lead_note(source: str, other: str, leads: list[float]) -> list[str]:
    """A note on the largest of the leads that were taken off, if there was one."""
    lead = max(leads, key=abs, default=0.0)
    if lead == 0:
        return []
    side = "ahead of" if lead > 0 else "behind"
    return [f"The stamps of {source} are {abs(lead):,.2f} s {side} the clock of {other}, which is allowed for."]
