"""What the scans alone tell of the laser: which beams are misses, and in which directions it sees at all.

A direction is *blind* if nothing ever comes back from it, as where a filter masks the robot's body, or if what comes
back is always the body itself.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.analysis.calibration.bag import Scan
from mptp.base.compiled import Array

_REPEATED = 0.005  # the share of beams from which the longest range is a driver's word for a miss
_HARDLY_EVER = 0.02  # the share of a blind direction's beams that may come back from beyond the body
_BODY = 0.6  # metres from the laser within which the robot's own parts lie
_STILL = 0.1  # metres within which the ranges of such a part stay
_LEAST_BLIND = math.radians(5)  # in all; less is not worth a word
_AHEAD = 0.5  # radians by which the middle of the view may be turned and still face ahead
_ALL_ROUND = 5  # radians of view from which it does not matter where a laser faces
_NARROWEST = 10.0  # degrees
_MOST_LISTED = 6  # sectors in a note


class View(NamedTuple):
    """The directions of the first scan's beams, and what the laser does in them."""

    angles: Array  # radians, in the laser's frame
    is_blind: Array  # by angle
    whole: float  # the radians that a scan spans, blind or not
    miss: float  # a range from which on nothing came back

    @property
    def degrees(self) -> float:
        """The field of view without blind sectors. Drivers count one beam more, so it is drawn to a multiple of 5."""
        degrees = min(math.degrees(self.whole), 360.0) * float(1 - self.is_blind.mean())
        if abs(math.remainder(degrees, 5)) < 1.2:
            degrees = 5.0 * round(degrees / 5)
        return max(round(degrees, 1), _NARROWEST)

    def ranges(self, scan: Scan) -> Array:
        """The scan's ranges, infinite for a miss and NaN in a blind direction."""
        ranges = np.where(scan.ranges < self.miss, scan.ranges, np.inf)
        return np.where(self.is_blind[_nearest(self.angles, scan.angles)], np.nan, ranges)

    def notes(self, facing: float, mirror: int) -> list[str]:
        """On what the planner's laser, which sees one sector straight ahead, leaves out."""
        notes = []
        edges = np.flatnonzero(np.diff(self.is_blind, prepend=False, append=False)).reshape(-1, 2)
        degrees = np.degrees(self.angles).round().astype(int)
        sectors = [f"{degrees[first]}° to {degrees[end - 1]}°" for first, end in edges]
        if sectors:
            listed = ", ".join(sectors[:_MOST_LISTED]) + ", and more" * (len(sectors) > _MOST_LISTED)
            notes.append(
                f"The laser never saw a wall from {listed}, so it is taken to be blind or masked there. "
                "The field of view is the rest, which the planner takes as one sector."
            )
        middle = np.exp(1j * (facing + mirror * self.angles[~self.is_blind])).sum()
        if abs(np.angle(middle)) > _AHEAD and math.radians(self.degrees) < _ALL_ROUND:
            notes.append("The laser does not face ahead, which the planner takes it to.")
        return notes


def view_of(scans: list[Scan]) -> View:
    """The view that these scans show. They may differ in their number of beams."""
    angles = scans[0].angles
    directions = np.concatenate([_nearest(angles, scan.angles) for scan in scans])
    ranges = np.concatenate([scan.ranges for scan in scans])
    miss = _miss(ranges)
    is_blind = np.array([_is_blind(ranges[directions == each], miss) for each in range(len(angles))])
    if is_blind.mean() * scans[0].view < _LEAST_BLIND:
        is_blind[:] = False
    return View(angles, is_blind, scans[0].view, miss)


def _nearest(angles: Array, others: Array) -> Array:
    """For each of the others, the index of the nearest of the angles."""
    order = np.argsort(angles)
    places = np.interp(others, angles[order], np.arange(len(angles)))
    return order[np.rint(np.nan_to_num(places)).astype(int)]


def _miss(ranges: Array) -> float:
    """Some drivers and filters write one long range for every miss, though it is below `range_max`."""
    longest = ranges[np.isfinite(ranges)].max(initial=0.0)
    if (ranges == longest).mean() > _REPEATED:
        return float(longest)
    return math.inf


def _is_blind(ranges: Array, miss: float) -> bool:
    """`ranges` are all those of one direction."""
    returns = ranges[ranges < miss]
    if len(returns) == 0:  # a short laser in a hall has few returns in every direction, but a mask lets none through
        return len(ranges) > 0
    usual = np.median(returns)
    return bool(usual < _BODY and (abs(returns - usual) > _STILL).sum() <= _HARDLY_EVER * len(ranges))
