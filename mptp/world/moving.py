"""Copies of a world's parts that are moved by an offset (dx, dy), as a floor's are on their way into the plane."""

import dataclasses
from collections.abc import Sequence

from msgspec.structs import replace

from mptp.world.floors import DrawnFloor, Floor, GridFloor
from mptp.world.masks import Mask
from mptp.world.schema import Door, Mover, Point, Region, Robot


def moved_line(points: Sequence[Point], offset: Point) -> list[Point]:
    """The points of a line or a polygon."""
    dx, dy = offset
    return [(x + dx, y + dy) for x, y in points]


def moved_floor(floor: Floor, offset: Point) -> Floor:
    """A drawn floor or a grid."""
    if isinstance(floor, GridFloor):
        return dataclasses.replace(floor, origin=_moved_pose(floor.origin, offset))
    assert isinstance(floor, DrawnFloor)
    drawing = floor.drawing
    low, high = moved_line([drawing.bounds[:2], drawing.bounds[2:]], offset)
    walls = [moved_line(wall, offset) for wall in drawing.walls]
    obstacles = [moved_line(outline, offset) for outline in drawing.obstacles]
    return DrawnFloor(replace(drawing, bounds=(*low, *high), walls=walls, obstacles=obstacles))


def moved_mask(mask: Mask, offset: Point) -> Mask:
    """A mask. The copy shares its cells."""
    return dataclasses.replace(mask, origin=_moved_pose(mask.origin, offset))


def moved_region(region: Region, offset: Point) -> Region:
    """A region's point and polygon."""
    point = region.point and moved_line([region.point], offset)[0]
    polygon = region.polygon and moved_line(region.polygon, offset)
    return replace(region, point=point, polygon=polygon)


def moved_door(door: Door, offset: Point) -> Door:
    """A door's segment."""
    first_end, second_end = moved_line(door.segment, offset)
    return replace(door, segment=(first_end, second_end))


def moved_mover(mover: Mover, offset: Point) -> Mover:
    """A moving obstacle's route."""
    return replace(mover, route=moved_line(mover.route, offset))


def moved_robot(robot: Robot, offset: Point) -> Robot:
    """A robot's start."""
    return replace(robot, start=_moved_pose(robot.start, offset))


def _moved_pose(pose: tuple[float, float, float], offset: Point) -> tuple[float, float, float]:
    x, y, heading = pose
    return x + offset[0], y + offset[1], heading
