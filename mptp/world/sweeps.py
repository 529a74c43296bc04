"""Exact collision tests for a robot's footprint, as it drives straight and as it turns on the spot.

Two shapes that are apart can only come to touch where a corner of one meets a side of the other. So a sweep follows the
footprint's corners against each piece of wall, and the piece's ends, which move the opposite way, against the
footprint's sides. On a straight drive these tracks are segments, and in a turn they are circles. Nothing is sampled.

The polygon is tested only where the outer disc touches something and the inner one does not. Answers are those of
scene.py: CLEAR, SOLID or a door's number.
"""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats2D, Ints1D, inner, kernel
from mptp.world.floors import KIND, RADIUS, X0, X1, Y0, Y1
from mptp.world.scene import CLEAR, SOLID, Scene, obstruction, obstructions, offset_from_segment
from mptp.world.schema import Robot

_Pose = tuple[float, float, float]  # x, y and heading
_Point = tuple[float, float]
_Frame = tuple[float, float, float, float]  # the robot's x and y, and the cosine and sine of its heading

_TOUCH = 1e-9  # metres within which shapes touch, whatever the rounding


class Outline(NamedTuple):
    """A robot's shape in its own frame, grown by a margin, as the kernels take it."""

    corners: Floats2D  # rows (x, y), with the first again at the end; a disc has none
    margin: float  # what the polygon must keep from obstacles
    inner: float  # the radius of the inner disc, with the margin
    outer: float  # and that of the outer disc
    bounds: tuple[float, float, float, float]  # of the corners: x min, y min, x max, y max


def outline_of(robot: Robot, margin: float) -> Outline:
    """The robot's outline, which is to keep this margin. A small negative one forgives rounding."""
    corners = np.empty((0, 2))
    bounds = [0.0, 0.0, 0.0, 0.0]
    if robot.footprint:
        corners = np.array([*robot.footprint, robot.footprint[0]], float)
        bounds = [*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist()]
    back, right, front, left = bounds
    inner_radius = max(robot.inner_radius + margin, 0.0)
    outer_radius = max(robot.radius + margin, 0.0)
    return Outline(corners, float(margin), inner_radius, outer_radius, (back, right, front, left))


@inner
def grown(outline: Outline, more: float) -> Outline:
    """The outline with so much more margin."""
    return Outline(outline.corners, outline.margin + more, outline.inner + more, outline.outer + more, outline.bounds)


def drive_obstructions(scene: Scene, outline: Outline, poses: Array, lengths: Array | float = 0.0) -> Array:
    """For each pose (x, y, heading), what the robot touches as it drives so far ahead, or as it stands there."""
    drives = np.column_stack([poses, np.broadcast_to(lengths, len(poses))]).astype(float, order="C")
    if len(outline.corners) == 0:  # which spares a disc's plan the loading of the polygon's kernels
        offsets = drives[:, 3:] * np.column_stack([np.cos(drives[:, 2]), np.sin(drives[:, 2])])
        return obstructions(scene, drives[:, :2], drives[:, :2] + offsets, outline.outer)
    met = np.empty(len(drives), np.int64)
    _drive_obstructions(scene, outline, drives, met)
    return met


def link_obstructions(scene: Scene, robot: Robot, starts: Array, ends: Array) -> Array:
    """For each segment, what comes within the robot's clearance as it drives along it. Its turns are not tested."""
    if not robot.footprint:
        return obstructions(scene, starts, ends, robot.reach)
    starts, ends = np.broadcast_arrays(starts, ends)
    dx, dy = (ends - starts).T
    poses = np.column_stack([starts, np.arctan2(dy, dx)])
    return drive_obstructions(scene, outline_of(robot, robot.clearance), poses, np.hypot(dx, dy))


def path_obstructions(scene: Scene, outline: Outline, door: int, poses: Array) -> Array:
    """For each step from one pose to the next, what the robot touches. It turns the shorter way round."""
    if len(outline.corners) == 0:
        return obstructions(scene, poses[:-1, :2], poses[1:, :2], outline.outer)
    poses = np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])])
    steps = zip(map(tuple, poses[:-1].tolist()), map(tuple, poses[1:].tolist()), strict=True)
    return np.array([_polygon_on_step(scene, outline, door, before, after) for before, after in steps], int)


def turning_rooms(scene: Scene, outline: Outline, doors: Array, poses: Array) -> tuple[Array, Array]:
    """For each pose, the two angles of `turning_room`, with its entry of `doors` open."""
    angles = np.empty((2, len(poses)))
    _turning_rooms(scene, outline, doors, np.ascontiguousarray(poses), angles)
    return angles[0], angles[1]


def can_turn(scene: Scene, robot: Robot, poses: Array, heading: float) -> Array:
    """For each pose at which the robot fits, whether it can turn to this heading with the doors shut."""
    right, left = turning_rooms(scene, outline_of(robot, robot.clearance), np.full(len(poses), CLEAR), poses)
    turns = (heading - poses[:, 2] + math.pi) % math.tau - math.pi
    return (-right < turns) & (turns < left)


@kernel
def _turning_rooms(scene: Scene, outline: Outline, doors: Ints1D, poses: Floats2D, angles: Floats2D) -> None:
    for i in range(len(poses)):
        right, left, _, _ = turning_room(scene, outline, doors[i], (poses[i, 0], poses[i, 1], poses[i, 2]))
        angles[0, i] = right
        angles[1, i] = left


@kernel
def _drive_obstructions(scene: Scene, outline: Outline, drives: Floats2D, met: Ints1D) -> None:
    for i in range(len(drives)):
        met[i] = drive_obstruction(scene, outline, (drives[i, 0], drives[i, 1], drives[i, 2]), drives[i, 3])


@inner
def step_obstruction(scene: Scene, outline: Outline, door: int, before: _Pose, after: _Pose) -> int:
    """What the robot touches as it turns, drives straight and turns again from one pose to the next, with `door` open.

    The headings are not wrapped, so their difference tells which way it turns.
    """
    met = obstruction(scene, before[0], before[1], after[0], after[1], outline.outer)
    if met == CLEAR or len(outline.corners) == 0:
        return met
    return _polygon_on_step(scene, outline, door, before, after)


@kernel
def _polygon_on_step(scene: Scene, outline: Outline, door: int, before: _Pose, after: _Pose) -> int:
    x, y, first_heading = before
    end_x, end_y, last_heading = after
    dx = end_x - x
    dy = end_y - y
    heading = last_heading
    if math.hypot(dx, dy) > _TOUCH:
        # The heading along the step that is nearest to the last one. Noise can make a short step go backwards.
        off = math.atan2(dy, dx) - last_heading
        heading += off - math.pi * math.floor(off / math.pi + 0.5)
    met = drive_obstruction(scene, outline, (x, y, heading), dx * math.cos(heading) + dy * math.sin(heading))
    if met != CLEAR and met != door:
        return met

    # Both ends of the straight part are free, so each turn is followed from there.
    for pose, turn in (((x, y, heading), first_heading - heading), ((end_x, end_y, heading), last_heading - heading)):
        right, left, on_right, on_left = turning_room(scene, outline, door, pose)
        if turn >= left:
            return on_left
        if -turn >= right:
            return on_right
    return met


@kernel
def drive_obstruction(scene: Scene, outline: Outline, pose: _Pose, length: float) -> int:
    """What the robot touches as it drives so far from the pose along its heading, both ends included."""
    x, y, heading = pose
    cos = math.cos(heading)
    sin = math.sin(heading)
    end_x = x + length * cos
    end_y = y + length * sin
    met = obstruction(scene, x, y, end_x, end_y, outline.outer)
    if met == CLEAR or len(outline.corners) == 0:
        return met
    met = obstruction(scene, x, y, end_x, end_y, outline.inner)
    if met == SOLID:
        return SOLID

    back, right, front, left = outline.bounds
    back += min(length, 0.0)
    front += max(length, 0.0)
    first_row, end_row, first_column, end_column = _buckets_near(scene, (x, y), (end_x, end_y), outline.outer)
    for row in range(first_row, end_row):
        row_start = row * scene.columns
        for i in range(scene.starts[row_start + first_column], scene.starts[row_start + end_column]):
            a, b, near = _piece_in_frame(scene, outline, i, (x, y, cos, sin))
            is_beside = min(a[1], b[1]) > left + near or max(a[1], b[1]) < right - near
            is_beyond = min(a[0], b[0]) > front + near or max(a[0], b[0]) < back - near
            if is_beside or is_beyond or not _meets_on_drive(outline.corners, length, a, b, near):
                continue
            kind = int(scene.pieces[i, KIND])
            if kind == SOLID or (met != CLEAR and met != kind):
                return SOLID
            met = kind
    return met


@kernel
def turning_room(scene: Scene, outline: Outline, door: int, pose: _Pose) -> tuple[float, float, int, int]:
    """How far a robot that fits at this pose can turn to the right and to the left, and what stops it on each side.

    The angles are infinite if it can turn all the way round. The open `door` is not in its way.
    """
    x, y, heading = pose
    frame = (x, y, math.cos(heading), math.sin(heading))
    right = left = math.inf
    on_right = on_left = int(CLEAR)
    first_row, end_row, first_column, end_column = _buckets_near(scene, (x, y), (x, y), outline.outer)
    for row in range(first_row, end_row):
        row_start = row * scene.columns
        for i in range(scene.starts[row_start + first_column], scene.starts[row_start + end_column]):
            kind = int(scene.pieces[i, KIND])
            a, b, near = _piece_in_frame(scene, outline, i, frame)
            if kind == door or not _is_within((0.0, 0.0), a, b, outline.outer - outline.margin + near):
                continue
            to_right, to_left = _turns_to_piece(outline.corners, a, b, near)
            if to_right < right:
                right = to_right
                on_right = kind
            if to_left < left:
                left = to_left
                on_left = kind
    return right, left, on_right, on_left


@inner
def _buckets_near(scene: Scene, start: _Point, end: _Point, radius: float) -> tuple[int, int, int, int]:
    """The first and the end row, and the first and the end column, of all pieces within the radius of a segment."""
    margin = radius + scene.overhang
    first_row = int((min(start[1], end[1]) - margin - scene.y) / scene.size)
    end_row = int((max(start[1], end[1]) + margin - scene.y) / scene.size) + 1
    first_column = int((min(start[0], end[0]) - margin - scene.x) / scene.size)
    end_column = int((max(start[0], end[0]) + margin - scene.x) / scene.size) + 1
    first_column = min(max(first_column, 0), scene.columns)
    end_column = min(max(end_column, 0), scene.columns)
    return max(first_row, 0), min(end_row, scene.rows), first_column, end_column


@inner
def _piece_in_frame(scene: Scene, outline: Outline, i: int, frame: _Frame) -> tuple[_Point, _Point, float]:
    """The ends of piece i in the robot's frame, and the distance from its segment at which the polygon touches it."""
    x, y, cos, sin = frame
    ax = scene.pieces[i, X0] - x
    ay = scene.pieces[i, Y0] - y
    bx = scene.pieces[i, X1] - x
    by = scene.pieces[i, Y1] - y
    near = max(scene.pieces[i, RADIUS] + outline.margin + _TOUCH, 0.0)
    return (ax * cos + ay * sin, ay * cos - ax * sin), (bx * cos + by * sin, by * cos - bx * sin), near


# Driving straight


@inner
def _meets_on_drive(corners: Array, length: float, a: _Point, b: _Point, near: float) -> bool:
    """Whether the polygon comes so near to the segment from a to b as it moves this far along x."""
    holds_a = False
    for k in range(len(corners) - 1):
        p = (corners[k, 0], corners[k, 1])
        q = (corners[k + 1, 0], corners[k + 1, 1])
        if (
            _segments_touch(p, q, a, b, near)
            or _segments_touch(p, (p[0] + length, p[1]), a, b, near)
            or _segments_touch(p, q, a, (a[0] - length, a[1]), near)
            or _segments_touch(p, q, b, (b[0] - length, b[1]), near)
        ):
            return True
        # The segment may also lie wholly under the robot. Then a ray from its end crosses an odd number of sides.
        spans_the_ray = (p[1] > a[1]) != (q[1] > a[1])
        if spans_the_ray and a[0] < p[0] + (a[1] - p[1]) / (q[1] - p[1]) * (q[0] - p[0]):
            holds_a = not holds_a
    return holds_a


@inner
def _segments_touch(p: _Point, q: _Point, a: _Point, b: _Point, near: float) -> bool:
    """Whether the segment from p to q comes so near to that from a to b. Unless they cross, it does so at an end."""
    if _side(p, q, a) * _side(p, q, b) < 0 and _side(a, b, p) * _side(a, b, q) < 0:
        return True
    return (
        _is_within(a, p, q, near) or _is_within(b, p, q, near) or _is_within(p, a, b, near) or _is_within(q, a, b, near)
    )


@inner
def _side(a: _Point, b: _Point, point: _Point) -> float:
    """Positive if the point lies to the left of the line from a to b, and negative if to the right."""
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


@inner
def _is_within(point: _Point, a: _Point, b: _Point, distance: float) -> bool:
    """Whether the point is within the distance of the segment from a to b."""
    dx, dy = offset_from_segment(point[0] - a[0], point[1] - a[1], b[0] - a[0], b[1] - a[1])
    return dx * dx + dy * dy <= distance * distance


# Turning


@inner
def _turns_to_piece(corners: Array, a: _Point, b: _Point, near: float) -> tuple[float, float]:
    """The least turns to the right and to the left that bring the polygon so near to the segment from a to b."""
    right = left = math.inf
    for k in range(len(corners) - 1):
        p = (corners[k, 0], corners[k, 1])
        q = (corners[k + 1, 0], corners[k + 1, 1])
        p_clockwise, p_anticlockwise = _turns_to_capsule(p, a, b, near)
        a_clockwise, a_anticlockwise = _turns_to_capsule(a, p, q, near)
        b_clockwise, b_anticlockwise = _turns_to_capsule(b, p, q, near)
        right = min(right, p_clockwise, a_anticlockwise, b_anticlockwise)
        left = min(left, p_anticlockwise, a_clockwise, b_clockwise)
    return right, left


@inner
def _turns_to_capsule(point: _Point, a: _Point, b: _Point, near: float) -> tuple[float, float]:
    """The least turns about the origin, clockwise and anticlockwise, that bring the point so near to a segment."""
    turns = (math.inf, math.inf)
    radius = math.sqrt(point[0] * point[0] + point[1] * point[1])
    if radius == 0 or not _is_within((0.0, 0.0), a, b, radius + near + _TOUCH):
        return turns

    # The point's circle may cross the circle round either end, which it does on their common chord.
    for x, y in (a, b):
        distance = math.sqrt(x * x + y * y)
        if distance > 0 and abs(distance - radius) <= near:
            chord = (radius * radius + distance * distance - near * near) / (2 * distance)
            turns = _with_crossings(turns, point, (x / distance, y / distance), chord, -math.inf, math.inf)

    # It may also cross either straight side.
    length = math.sqrt((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2)
    if length > 0:
        normal = ((b[1] - a[1]) / length, (a[0] - b[0]) / length)
        offset = a[0] * normal[0] + a[1] * normal[1]
        first = a[1] * normal[0] - a[0] * normal[1]
        for side in (offset - near, offset + near):
            turns = _with_crossings(turns, point, normal, side, first - _TOUCH, first + length + _TOUCH)
    return turns


@inner
def _with_crossings(
    turns: tuple[float, float], point: _Point, normal: _Point, offset: float, first: float, last: float
) -> tuple[float, float]:
    """The clockwise and the anticlockwise turn, each lowered to where the point's circle first crosses a line.

    The line lies `offset` along its unit `normal`, and runs from `first` to `last` towards the normal's left.
    """
    clockwise, anticlockwise = turns
    squared_half_chord = point[0] * point[0] + point[1] * point[1] - offset * offset
    if squared_half_chord < 0:
        return turns
    half_chord = math.sqrt(squared_half_chord)
    for along in (-half_chord, half_chord):
        if first <= along <= last:
            x = offset * normal[0] - along * normal[1]
            y = offset * normal[1] + along * normal[0]
            angle = math.atan2(point[0] * y - point[1] * x, point[0] * x + point[1] * y) % math.tau
            clockwise = min(clockwise, math.tau - angle)
            anticlockwise = min(anticlockwise, angle)
    return clockwise, anticlockwise
