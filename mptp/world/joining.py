"""Lays a building's floors side by side in one plane (see building.py), and makes one world of them."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import shapely
from msgspec import structs

from mptp.world.building import Building, Lift, Storey
from mptp.world.floors import ENDS, OCCUPIED, Array, GridFloor, JoinedFloor
from mptp.world.keepouts import Keepouts
from mptp.world.lanes import Lanes
from mptp.world.model import World
from mptp.world.moving import moved_door, moved_floor, moved_line, moved_mover, moved_region, moved_robot
from mptp.world.schema import LiftSection, Point, Zone

_LEAST_GAP = 6.0  # metres between floors, which no margin round a robot or a wall spans
_RIM = 1.0  # metres round a floor's map, beyond which a zone is cut off


@dataclass(frozen=True, eq=False)
class _KeepoutsOnFloors(Keepouts):
    """The keepouts of a building. Each floor's keep their own coordinates, and are asked in those."""

    building: Building
    by_floor: dict[str, Keepouts]

    def encloses(self, points: Array) -> Array:
        is_inside = np.zeros(len(points), bool)
        numbers = self.building.floor_numbers(points)
        for number, (name, storey) in enumerate(self.building.floors.items()):
            if name in self.by_floor:
                is_here = numbers == number
                is_inside[is_here] = self.by_floor[name].encloses(points[is_here, :2] - storey.offset)
        return is_inside

    def name_at(self, point: Point) -> str:
        floor, own_point = self.building.to_floor(point)
        if floor not in self.by_floor:
            return f"a keepout on {floor}"
        return f"{self.by_floor[floor].name_at(own_point)} on {floor}"


def joined(
    shared: World, floors: dict[str, World], lifts: dict[str, LiftSection], floor_of_robot: dict[str, str]
) -> World:
    """One world of several floors.

    `shared` has the robots, the regions and all else that is not one floor's, each point in its floor's coordinates.
    Each of `floors` has what lies on that floor. The only robot of a world without `robots` has the name "".
    """
    offsets, borders = _laid_out(list(floors.values()), _gap(shared))
    offset_of = dict(zip(floors, offsets, strict=True))
    landmark_names = _distinct_names({name: floor.landmarks for name, floor in floors.items()})
    zone_names = _distinct_names({name: floor.zones for name, floor in floors.items()})
    storeys = {
        name: Storey(
            offset_of[name], own.floor, own.zones, own.lanes, own.keepout, own.speed_mask, landmark_names[name]
        )
        for name, own in floors.items()
    }
    building = Building(storeys, {name: _lift(lift, offset_of) for name, lift in lifts.items()}, borders)

    landmarks = {}
    zones = {}
    doors = {}
    unknown_obstacles = []
    moving_obstacles = []
    keys_in_file: dict[tuple[str, ...], tuple[str, ...]] = {}
    for name, floor in floors.items():
        offset = offset_of[name]
        for own, point in floor.landmarks.items():
            [landmarks[landmark_names[name][own]]] = moved_line([point], offset)
            keys_in_file["landmarks", landmark_names[name][own]] = ("floors", name, "landmarks", own)
        for own, zone in _zones_near_map(floor).items():
            zones[zone_names[name][own]] = structs.replace(zone, polygon=moved_line(zone.polygon, offset))
            keys_in_file["zones", zone_names[name][own]] = ("floors", name, "zones", own)
        for own, door in floor.doors.items():
            doors[own] = moved_door(door, offset)
            if own not in shared.doors:
                keys_in_file["doors", own] = ("floors", name, "doors", own)
        unknown_obstacles += [moved_line(outline, offset) for outline in floor.unknown_obstacles]
        moving_obstacles += [moved_mover(mover, offset) for mover in floor.moving_obstacles]
        for section in ("lanes", "zones", "keepout", "speed_mask", "landmarks", "moving_obstacles"):
            if getattr(floor, section):
                keys_in_file.setdefault((section,), ("floors", name, section))

    robots = {name: moved_robot(shared.of(name).robot, offset_of[floor]) for name, floor in floor_of_robot.items()}
    return replace(
        shared,
        place=_place_in_file(shared.place, keys_in_file),
        building=building,
        floor=JoinedFloor([moved_floor(floor.floor, offset_of[name]) for name, floor in floors.items()], borders),
        robot=min(robots.values(), key=lambda robot: robot.reach),
        robots=robots if shared.robots else {},
        regions={name: moved_region(region, offset_of[str(region.floor)]) for name, region in shared.regions.items()},
        landmarks=landmarks,
        doors=doors,
        unknown_obstacles=unknown_obstacles,
        moving_obstacles=moving_obstacles,
        zones=zones,
        lanes=_lanes(building),
        keepout=None,
        speed_mask=None,
        forbidden=_keepouts(building, floors),
    )


def _gap(world: World) -> float:
    """So wide that no robot touches another floor, and no beam that leaves its map ends near one."""
    widest = max(robot.outer_reach for robot in [world.robot, *world.robots.values()])
    beam = world.laser.range if world.laser else 0.0
    return _LEAST_GAP + 2 * widest + beam


def _laid_out(floors: list[World], gap: float) -> tuple[list[Point], Array]:
    """Each floor's offset, and the borders between them.

    The first floor stays where it is. The others move by whole metres, which most maps' cells divide.
    """
    offsets = [(0.0, 0.0)]
    borders = []
    bottoms = [floor.floor.frame.corners[:, 1].min() for floor in floors]
    _, end = _span(floors[0])
    for floor, bottom in zip(floors[1:], bottoms[1:], strict=True):
        left, right = _span(floor)
        dx = float(math.ceil(end + gap - left))
        offsets.append((dx, float(round(bottoms[0] - bottom))))
        borders.append((end + left + dx) / 2)
        end = right + dx
    return offsets, np.array(borders)


def _span(world: World) -> tuple[float, float]:
    """The least and the greatest x of all that lies on one floor."""
    lines = [
        _map_corners(world),
        list(world.landmarks.values()),
        *(zone.polygon for zone in _zones_near_map(world).values()),
        *(door.segment for door in world.doors.values()),
        *(region.polygon or [] for region in world.regions.values()),
        [region.point for region in world.regions.values() if region.point],
        *world.unknown_obstacles,
        *(mover.route for mover in world.moving_obstacles),
        list(world.lanes.nodes.values()) if world.lanes else [],
    ]
    points = np.concatenate([np.reshape(np.array(line, float), (-1, 2)) for line in lines])
    return float(points[:, 0].min()), float(points[:, 0].max())


def _map_corners(world: World) -> Array:
    """Points whose box holds the free floor, and all walls that a beam may meet."""
    floor = world.floor
    if not isinstance(floor, GridFloor):
        return floor.capsules[:, ENDS].reshape(-1, 2)
    is_mapped = floor.free | (floor.occupancy == OCCUPIED)
    rows = np.flatnonzero(is_mapped.any(axis=1))
    columns = np.flatnonzero(is_mapped.any(axis=0))
    cells = [(column, row) for column in (columns[0], columns[-1] + 1) for row in (rows[0], rows[-1] + 1)]
    return floor.whole.to_world(np.array(cells) * floor.resolution)


def _zones_near_map(world: World) -> dict[str, Zone]:
    """The floor's zones. One that is drawn far round the map would push the floors apart, so it is cut."""
    corners = world.floor.frame.corners
    near_map = shapely.box(*(corners.min(axis=0) - _RIM), *(corners.max(axis=0) + _RIM))
    zones = dict(world.zones)
    for name, zone in world.zones.items():
        shape = shapely.Polygon(zone.polygon)
        part = shape.intersection(near_map)
        if not near_map.covers(shape) and isinstance(part, shapely.Polygon) and part.area:
            zones[name] = structs.replace(zone, polygon=list(part.exterior.coords)[:-1])
    return zones


def _distinct_names(by_floor: Mapping[str, Collection[str]]) -> dict[str, dict[str, str]]:
    """By floor and by name, the name in the plane. One that several floors have gets its floor's name before it."""
    counts = Counter(name for names in by_floor.values() for name in names)
    taken = set(counts)
    distinct: dict[str, dict[str, str]] = {floor: {} for floor in by_floor}
    for floor, names in by_floor.items():
        for name in names:
            in_plane = name
            while counts[name] > 1 and in_plane in taken:
                in_plane = f"{floor}/{in_plane}"
            taken.add(in_plane)
            distinct[floor][name] = in_plane
    return distinct


def _lift(section: LiftSection, offset_of: dict[str, Point]) -> Lift:
    stops = {floor: moved_line([stop], offset_of[floor])[0] for floor, stop in section.stops.items()}
    return Lift(stops, section.seconds)


def _lanes(building: Building) -> Lanes | None:
    """The lanes of all floors that have some, as one graph."""
    by_floor = {name: storey.lanes for name, storey in building.floors.items() if storey.lanes}
    if not by_floor:
        return None
    node_names = _distinct_names({name: lanes.nodes for name, lanes in by_floor.items()})
    nodes: dict[str, Point] = {}
    edges = []
    for floor, lanes in by_floor.items():
        names = node_names[floor]
        points = moved_line(list(lanes.nodes.values()), building.floors[floor].offset)
        nodes.update(zip(names.values(), points, strict=True))
        edges += [structs.replace(lane, start=names[lane.start], end=names[lane.end]) for lane in lanes.edges]
    return Lanes(nodes, edges)


def _keepouts(building: Building, floors: dict[str, World]) -> Keepouts | None:
    by_floor = {name: floor.forbidden for name, floor in floors.items() if floor.forbidden}
    if not by_floor:
        return None
    capsules = []
    for name, keepouts in by_floor.items():
        offset = building.floors[name].offset
        capsules.append(np.add(keepouts.capsules, (*offset, *offset, 0.0)))
    return _KeepoutsOnFloors({}, None, np.concatenate(capsules), building, by_floor)


def _place_in_file(
    place: Callable[..., str], keys_in_file: dict[tuple[str, ...], tuple[str, ...]]
) -> Callable[..., str]:
    """Like `place`, but it looks for an entry under its floor."""

    def under_floor(*keys: str) -> str:
        for count in (2, 1):
            if keys[:count] in keys_in_file:
                return place(*keys_in_file[keys[:count]], *keys[count:])
        return place(*keys)

    return under_floor
