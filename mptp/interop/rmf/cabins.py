"""The shape of a lift's cabin, whose walls a building does not list among its others."""

import cmath

import shapely

from mptp.interop.rmf.building_file import Cabin, CabinDoor

WALL_THICKNESS = 0.1  # metres, as Open-RMF builds its walls


def is_inside(cabin: Cabin, point: complex) -> bool:
    """Whether a point of the building lies in the cabin."""
    own = (point - cabin.centre) * cmath.rect(1, -cabin.yaw)
    return abs(own.real) < cabin.width / 2 and abs(own.imag) < cabin.depth / 2


def cabin_walls(cabin: Cabin, level: str) -> list[list[complex]]:
    """The cabin's outline as polylines, with a gap for each door that opens on that level."""
    outline: shapely.Geometry = shapely.box(
        -cabin.width / 2, -cabin.depth / 2, cabin.width / 2, cabin.depth / 2
    ).exterior
    for door in cabin.doors.get(level, []):
        outline = outline.difference(_opening(cabin, door))
    turn = cmath.rect(1, cabin.yaw)
    lines = shapely.get_parts(shapely.line_merge(outline))
    return [[cabin.centre + turn * complex(x, y) for x, y in line.coords] for line in lines]


def _opening(cabin: Cabin, door: CabinDoor) -> shapely.Polygon:
    """A box round the door, on the side that is nearest to it. It allows for the walls' round ends."""
    along = (door.width + WALL_THICKNESS) / 2
    across = WALL_THICKNESS / 2
    if abs(abs(door.x) - cabin.width / 2) <= abs(abs(door.y) - cabin.depth / 2):
        x = cabin.width / 2 if door.x > 0 else -cabin.width / 2
        return shapely.box(x - across, door.y - along, x + across, door.y + along)
    y = cabin.depth / 2 if door.y > 0 else -cabin.depth / 2
    return shapely.box(door.x - along, y - across, door.x + along, y + across)
