"""How near a footprint comes to a wall, for the hazards of `steps`.

Hazards only steer the search, which works them out for millions of steps. So here the footprint is the least rounded
box that holds it: the rectangle `Model.box`, grown by `Model.rounding`. That is exact for a rectangle and for a disc.
What is free, and what a simulated robot hits, is always decided with the polygon itself.

A *wall* is given as `away_from` has it: its distance from the robot's origin, and the unit vector that leads away.
"""

import math

import numpy as np

from mptp.base.compiled import inner
from mptp.belief.ekf import Model, Vector
from mptp.world.field import Field, away_from, nearest_capsule
from mptp.world.schema import Polygon

SAME_SIDE = 0.5  # the cosine between two walls' normals above which they are on the same side of the robot
LEAST_GAP = 1e-6  # metres, for a robot that touches a wall


def with_rounded_box(model: Model, footprint: Polygon) -> Model:
    """The model with the footprint's bounding box, whose corners are rounded as far as it still holds the footprint."""
    corners = np.array(footprint)
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    # A point that lies u and v inside two sides stays inside while (r − u)² + (r − v)² ≤ r².
    u, v = np.minimum(corners - low, high - corners).T
    rounding = float(min((u + v + np.sqrt(2 * u * v)).min(), (high - low).min() / 2))
    back, right = (low + rounding).tolist()
    front, left = (high - rounding).tolist()
    return model._replace(box=(back, right, front, left), rounding=rounding)


@inner
def wall_jacobian(field: Field, model: Model, view: tuple[float, float, float, float], wall: Vector) -> Vector:
    """How the gap to a wall changes with the robot's x, y and heading, in units of that gap.

    `view` is the robot's x and y, and the cosine and sine of its heading. The gap is narrowest either at the wall's
    nearest point, as at a door's jamb, or at the corner of the box that points to the wall.
    """
    x, y, cos, sin = view
    back, right, front, left = model.box
    distance, normal_x, normal_y = wall

    # Pairs (ahead, aside) are in the robot's frame.
    wall_ahead = -distance * (normal_x * cos + normal_y * sin)
    wall_aside = -distance * (normal_y * cos - normal_x * sin)
    ahead = min(max(wall_ahead, back), front)
    aside = min(max(wall_aside, right), left)
    arm_x = ahead * cos - aside * sin  # from the origin to the box's nearest point
    arm_y = ahead * sin + aside * cos
    away_x = arm_x + distance * normal_x
    away_y = arm_y + distance * normal_y
    gap = math.sqrt(away_x * away_x + away_y * away_y)
    if gap > LEAST_GAP:
        normal_x = away_x / gap
        normal_y = away_y / gap

    ahead = front if wall_ahead > -LEAST_GAP else back
    aside = left if wall_aside > 0 else right
    corner_x = ahead * cos - aside * sin
    corner_y = ahead * sin + aside * cos
    capsule = nearest_capsule(field, x + corner_x, y + corner_y)
    corner_gap, corner_normal_x, corner_normal_y = away_from(field.capsules, capsule, x + corner_x, y + corner_y)
    if corner_gap < gap + LEAST_GAP and corner_normal_x * normal_x + corner_normal_y * normal_y > SAME_SIDE:
        return _jacobian(corner_gap - model.rounding, corner_normal_x, corner_normal_y, corner_x, corner_y)
    return _jacobian(gap - model.rounding, normal_x, normal_y, arm_x, arm_y)


@inner
def _jacobian(gap: float, normal_x: float, normal_y: float, arm_x: float, arm_y: float) -> Vector:
    """A small turn moves the end of the arm at right angles to it."""
    scale = 1 / max(gap, LEAST_GAP)
    return normal_x * scale, normal_y * scale, (arm_x * normal_y - arm_y * normal_x) * scale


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
