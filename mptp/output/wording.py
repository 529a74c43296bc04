"""The plain words for what plans and reports measure, so that help texts, output and figures explain them alike."""

import math
from collections.abc import Iterable

from mptp.base.records import PlannedAction, Step

SCALE_95 = math.sqrt(5.991)  # standard deviations to the edge of a 95% ellipse: chi-square, two degrees of freedom

TRACE = "the sum of the variances of x, y and heading"

ERROR_AXIS = "position error\n(cm, 95%)"

COSTS = {
    "constant": "always 1",
    "euclidean": "the straight line",
    "petlon": "its length",
    "sigma-euclidean": "the straight line + position uncertainty",
    "mptp": "its length + position uncertainty",
    "mptp-risk": "its length + position uncertainty + chance of failure",
}


def position_error(step: Step) -> float:
    """The metres within which the robot knows its position there: the long half axis of its 95% ellipse."""
    (xx, xy, _), (_, yy, _), _ = step.covariance
    largest_variance = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    return SCALE_95 * math.sqrt(max(largest_variance, 0.0))


def largest_position_error(actions: Iterable[PlannedAction]) -> float:
    """The greatest position error at any point of these actions' drives."""
    return max((position_error(step) for action in actions for step in action.trajectory), default=0.0)


def centimetres(metres: float) -> str:
    """A length in whole centimetres, or with one decimal if it is short."""
    if metres < 0.1:
        return f"{100 * metres:.1f} cm"
    return f"{100 * metres:,.0f} cm"
