"""Takes one floor out of a building's plane, as a world of its own."""

from dataclasses import replace
from typing import TYPE_CHECKING

from msgspec import structs

from mptp.world.floors import ClutteredFloor
from mptp.world.keepouts import keepouts_on
from mptp.world.schema import Point, Polygon, Region, Robot

if TYPE_CHECKING:
    from mptp.world.model import World


def floor_alone(world: "World", name: str) -> "World":
    """See `World.on_floor`."""
    building = world.building
    assert building is not None
    storey = building.floors[name]

    def is_here(point: tuple[float, ...]) -> bool:
        return building.floor_at(point) == name

    def own_line(points: Polygon | tuple[Point, Point]) -> Polygon:
        return [building.on(name, point) for point in points]

    def own_region(region: Region) -> Region:
        point = region.point and building.on(name, region.point)
        return structs.replace(region, point=point, polygon=region.polygon and own_line(region.polygon))

    def own_robot(robot: Robot) -> Robot:
        return structs.replace(robot, start=(*building.to_floor(robot.start)[1], robot.start[2]))

    def place(*keys: str) -> str:
        if keys[:1] == ("landmarks",) and len(keys) > 1:
            return world.place("landmarks", storey.landmark_names.get(keys[1], keys[1]), *keys[2:])
        if keys[:1] in (("zones",), ("lanes",), ("keepout",), ("speed_mask",)):
            return world.place("floors", name, *keys)
        return world.place(*keys)

    clutter: list[Polygon] = []
    floor = world.floor
    while isinstance(floor, ClutteredFloor):
        clutter += [own_line(outline) for outline in floor.outlines if is_here(outline[0])]
        floor = floor.floor
    own_names = {in_plane: own for own, in_plane in storey.landmark_names.items()}
    landmarks = {own_names.get(key, key): point for key, point in world.landmarks.items() if is_here(point)}
    doors = {key: door for key, door in world.doors.items() if is_here(door.segment[0])}
    movers = [mover for mover in world.moving_obstacles if is_here(mover.route[0])]
    alone = replace(
        world,
        place=place,
        building=None,
        floor=storey.map,
        origin=None,
        robot=own_robot(world.robot),
        robots={key: own_robot(robot) for key, robot in world.robots.items() if is_here(robot.start)},
        regions={key: own_region(each) for key, each in world.regions.items() if is_here(each.shape.bounds)},
        landmarks={key: building.on(name, point) for key, point in landmarks.items()},
        doors={key: structs.replace(door, segment=tuple(own_line(door.segment))) for key, door in doors.items()},
        unknown_obstacles=[own_line(outline) for outline in world.unknown_obstacles if is_here(outline[0])],
        moving_obstacles=[structs.replace(mover, route=own_line(mover.route)) for mover in movers],
        zones=storey.zones,
        lanes=storey.lanes,
        keepout=storey.keepout,
        speed_mask=storey.speed_mask,
        forbidden=world.forbidden and keepouts_on(storey.map, storey.zones, storey.keepout),
    )
    return alone.cluttered(clutter)
