"""How near a footprint comes to a wall, for the hazards of `steps`.

Hazards only steer the search, which works them out for millions of steps. So here the footprint is the least rounded
box that holds it: the rectangle `Model.box`, grown by `Model.rounding`. That is exact for a rectangle. A footprint
that is round counts as its outer disc.

What is free, and what a simulated robot hits, is always decided with the polygon itself.

A *wall* is given as `away_from` has it: its distance from the robot's origin, and the unit vector that leads away.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import inner
from mptp.belief.ekf import Model, Vector
from mptp.world.field import Field, away_from, nearest_capsule
from mptp.world.schema import Polygon

SAME_SIDE = 0.5  # the cosine between two walls' normals above which they are on the same side of the robot
LEAST_GAP = 1e-6  # metres, for a robot that touches a wall
_SAME_AREA = 1.001  # so that rounding decides no tie between the disc and the box


class Contact(NamedTuple):
    """Where the robot comes nearest to a wall."""

    gap: float
    normal_x: float  # the unit vector that leads away from the wall
    normal_y: float
    lever: float  # the metres by which the gap widens for each radian that the robot turns left


def with_rounded_box(model: Model, footprint: Polygon) -> Model:
    """The model with the footprint's bounding box, whose corners are rounded as far as it still holds the footprint."""
    corners = np.array(footprint)
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    # A point that lies u and v inside two sides stays inside while (r − u)² + (r − v)² ≤ r².
    u, v = np.minimum(corners - low, high - corners).T
    rounding = float(min((u + v + np.sqrt(2 * u * v)).min(), (high - low).min() / 2))
    area = np.prod(high - low) - (4 - math.pi) * rounding**2
    if math.pi * model.radius**2 <= _SAME_AREA * area:
        return model
    back, right = (low + rounding).tolist()
    front, left = (high - rounding).tolist()
    return model._replace(box=(back, right, front, left), rounding=rounding)


@inner
def nearest_contact(model: Model, wall: Vector, cos: float, sin: float) -> Contact:
    """The contact with the wall's nearest point, such as a door's jamb, for a heading with this cosine and sine."""
    back, right, front, left = model.box
    distance, normal_x, normal_y = wall
    if normal_x == 0 and normal_y == 0:  # there is no wall on this side
        return Contact(distance, 0.0, 0.0, 0.0)
    ahead = min(max(-distance * (normal_x * cos + normal_y * sin), back), front)
    aside = min(max(-distance * (normal_y * cos - normal_x * sin), right), left)
    arm_x = ahead * cos - aside * sin  # from the origin to the box's nearest point
    arm_y = ahead * sin + aside * cos
    away_x = arm_x + distance * normal_x
    away_y = arm_y + distance * normal_y
    gap = math.sqrt(away_x * away_x + away_y * away_y)
    if gap > LEAST_GAP:
        normal_x = away_x / gap
        normal_y = away_y / gap
    return Contact(gap - model.rounding, normal_x, normal_y, arm_x * normal_y - arm_y * normal_x)


@inner
def with_corners(
    field: Field, model: Model, view: tuple[float, float, float, float], length: float, one: Contact, other: Contact
) -> tuple[Contact, Contact]:
    """The contacts on a step's two sides, each replaced by that of a corner if one comes nearer to a wall there.

    `view` is the x and y at the step's end, and its heading's cosine and sine. The tail counts at the step's start.
    """
    x, y, cos, sin = view
    back, right, front, left = model.box
    for ahead, aside in ((back, left), (back, right), (front, (left + right) / 2), (front, left), (front, right)):
        arm_x = ahead * cos - aside * sin
        arm_y = ahead * sin + aside * cos
        behind = length if ahead == back else 0.0
        corner_x = x + arm_x - behind * cos
        corner_y = y + arm_y - behind * sin
        wall = nearest_capsule(field, corner_x, corner_y)
        distance, normal_x, normal_y = away_from(field.capsules, wall, corner_x, corner_y)
        contact = Contact(distance - model.rounding, normal_x, normal_y, arm_x * normal_y - arm_y * normal_x)

        # Along a straight wall all gaps are equal. The nose then wins, since an error in the heading swings it most.
        if normal_x * one.normal_x + normal_y * one.normal_y > SAME_SIDE:
            if contact.gap < one.gap + LEAST_GAP:
                one = contact
        elif contact.gap < other.gap + LEAST_GAP:
            other = contact
    return one, other


@inner
def gaps_in_turn(model: Model, heading: float, turn: float, x: float, y: float) -> tuple[float, float]:
    """The corners' least gap to the point at the offset (x, y), during a turn from `heading` and at the turn's ends."""
    back, right, front, left = model.box
    first_ahead, first_aside = _in_frame(heading, x, y)
    last_ahead, last_aside = _in_frame(heading + turn, x, y)
    distance = math.sqrt(x * x + y * y)
    in_passing = at_ends = math.inf
    for ahead, aside in ((front, left), (front, right), (back, left), (back, right)):
        squared_first = (first_ahead - ahead) ** 2 + (first_aside - aside) ** 2
        squared_last = (last_ahead - ahead) ** 2 + (last_aside - aside) ** 2
        at_ends = min(at_ends, math.sqrt(min(squared_first, squared_last)))
        turns_towards_it = turn * (ahead * first_aside - aside * first_ahead) > 0
        ends_past_it = turn * (ahead * last_aside - aside * last_ahead) < 0
        if turns_towards_it and ends_past_it:
            in_passing = min(in_passing, distance - math.sqrt(ahead * ahead + aside * aside))
    return max(min(in_passing, at_ends) - model.rounding, LEAST_GAP), max(at_ends - model.rounding, LEAST_GAP)


@inner
def _in_frame(heading: float, x: float, y: float) -> tuple[float, float]:
    cos = math.cos(heading)
    sin = math.sin(heading)
    return x * cos + y * sin, y * cos - x * sin
