"""Judges a localiser's covariance against its own running level.

A healthy AMCL reports a deviation of 0.3 to 0.6 m, with peaks above 1 m, while its error is several times less. So its
word is compared with what it has said before, and is scaled by how much it has exceeded the plan's prediction.
A deviation here is the root of the variances of x and y together.
"""

import math
from collections import deque
from statistics import median
from typing import Any

from mptp.base.records import Step

_USUAL = 0.35  # metres; a healthy AMCL's deviation, to which it may rise from 0
_HIGHEST_HEALTHY = 0.6  # metres; a localiser whose level is above this is taken at its word
_MOST_OVERSTATED = 6.0  # AMCL's deviation over its error
_LOST = 3.0  # times the level
_LONGEST_PEAK = 3.0  # metres of driving
_MEMORY = 40  # estimates, which is 10 m for AMCL


class Uncertainty:
    """What one robot's localiser has reported while it drove."""

    def __init__(self) -> None:
        self._deviations = deque[float](maxlen=_MEMORY)
        self._ratios = deque[float](maxlen=_MEMORY)  # of the reported deviation to the planned one
        self._peak_began: float | None = None  # on the odometer

    def fault_in(self, belief: Step, planned: Step, odometer: float) -> str:
        """Take in a new estimate. Returns why the robot counts as lost, or else an empty string."""
        reported = _deviation(belief)
        expected = _deviation(planned)
        level = max(_USUAL, expected, median(self._deviations or [0.0]))
        if reported <= _LOST * level:
            self._peak_began = None
            self._deviations.append(reported)
            if expected:
                self._ratios.append(reported / expected)
            return ""
        if self._peak_began is None:
            self._peak_began = odometer
        if odometer - self._peak_began < _LONGEST_PEAK:
            return ""
        self._deviations.extend([reported] * _MEMORY)  # the new level, which the next plan starts from
        return f"the position is uncertain by {reported:.2f} m, and {level:.2f} m is usual"

    def scaled(self, belief: Step) -> Step:
        """The belief on the planner's scale. It is unchanged until the robot has driven."""
        if not self._ratios or median(self._deviations) > _HIGHEST_HEALTHY:
            return belief
        ratio = min(max(median(self._ratios), 1.0), _MOST_OVERSTATED)
        rows: Any = tuple(tuple(entry / ratio**2 for entry in row) for row in belief.covariance)
        return Step(belief.pose, rows, [])


def _deviation(step: Step) -> float:
    return math.sqrt(max(step.covariance[0][0] + step.covariance[1][1], 0.0))
