"""Reads a world file, and checks what can be checked without a roadmap."""

import logging
import math
import os
from pathlib import Path
from typing import TypeVar

import shapely
from msgspec import UNSET
from msgspec.structs import asdict, replace

from mptp.base import limits, support
from mptp.base.errors import unknown
from mptp.base.files import PathLike, beside
from mptp.base.yamlfile import Document, Keys
from mptp.world.floors import DrawnFloor, Floor
from mptp.world.model import World
from mptp.world.rosmap import read_map
from mptp.world.schema import FORMAT, GROUND, Body, Door, Manipulation, Polygon, Robot, WorldFile
from mptp.world.waypoints import read_project

log = logging.getLogger(__name__)

T = TypeVar("T")
_ELBOW_ROOM = 1e-3  # metres; discs that touch cannot be told from discs that collide
_AMCL_ALPHA = 0.1  # half of its default, and ten times what real odometry shows


def read_world(path: PathLike) -> World:
    """From a world file, or from the folder of a POPF-TIF project."""
    return read_project(Path(path)) if os.path.isdir(path) else world_of(Document(path))


def spec_of(document: Document) -> WorldFile:
    if is_bare_map(document):
        name = Path(document.path).name
        raise document.error((), f"this is a ROS map, not a world; name it in a world file as `map: {name}`")
    document.check_format("world", FORMAT)
    return document.read(WorldFile)


def world_of(document: Document, floor: Floor | None = None) -> World:
    """`floor` saves reading the map again."""
    spec = spec_of(document)
    regions, doors = (
        _by_lower_case(document, ("regions",), spec.regions),
        _by_lower_case(document, ("doors",), spec.doors),
    )
    _check_shapes(document, spec)
    robots = _robots(document, spec)
    if any(sorted(robot.alphas)[-2] >= _AMCL_ALPHA for robot in robots.values()):
        log.warning(
            f"{document.place('robot', 'alphas')}: these alphas look like AMCL's, which are inflated on purpose; "
            "a real robot's are mostly below 0.01, and the risk will be overstated"
        )
    return World(
        document.path,
        document.place,
        floor or floor_of(document, spec),
        min(robots.values(), key=lambda robot: robot.reach),
        regions,
        spec.sensor,
        spec.landmarks,
        {name: _checked_door(document, name, door, set(regions)) for name, door in doors.items()},
        spec.unknown_obstacles,
        spec.planner,
        spec.attachments,
        spec.moving_obstacles,
        _checked_bodies(document, spec),
        spec.manipulation and _checked_manipulation(document, spec.manipulation),
        laser=spec.laser or None,
        robots=robots if spec.robots else {},
    )


def _robots(document: Document, spec: WorldFile) -> dict[str, Robot]:
    """The one of a world without `robots` has no name."""
    if len(spec.robots) > limits.ROBOTS:
        raise document.error(("robots",), f"{len(spec.robots)} robots are more than the limit of {limits.ROBOTS}")
    for section, search in (("bodies", support.Search.BODIES), ("manipulation", support.Search.CUBES)):
        if getattr(spec, section) and len(spec.robots) > 1 and search in support.SEVERAL_ROBOTS.refused_by:
            raise document.error((section,), f"a world with several robots cannot have {section}")
    _by_lower_case(document, ("robots",), spec.robots)
    robots: dict[str, Robot] = {}
    for name, own in (spec.robots or {"": spec.robot}).items():
        given = {key: value for part in (spec.robot, own) for key, value in asdict(part).items() if value is not UNSET}
        keys = ("robots", name) if name else ("robot",) * document.has_key("robot")
        if "start" not in given:
            raise document.error(
                keys, f"{'.'.join(keys)}: the key 'start' is missing" if keys else "the key 'robot' is missing"
            )
        robot = Robot(**given)
        for other, theirs in robots.items():
            if (gap := math.dist(robot.start[:2], theirs.start[:2])) < robot.radius + theirs.radius + _ELBOW_ROOM:
                cause = f"{name} starts on top of {other}: they are {gap:.2f} m apart, and their radii need more"
                raise document.error((*keys, "start"), f"{cause} than {robot.radius + theirs.radius:g} m")
        robots[name.lower()] = robot
    return robots


def as_world(world: PathLike | World) -> World:
    return world if isinstance(world, World) else read_world(world)


def read_world_or_map(path: PathLike) -> World | Floor:
    if os.path.isdir(path):
        return read_project(Path(path))
    return read_map(document) if is_bare_map(document := Document(path)) else world_of(document)


def is_bare_map(document: Document) -> bool:
    return document.has_key("image") and not document.has_key("map")


def floor_of(document: Document, spec: WorldFile) -> Floor:
    if isinstance(spec.map, str):
        path = beside(document.path, spec.map)
        if not os.path.isfile(path):
            raise document.error(("map",), f"the map file {path} does not exist")
        if path.suffix.lower() in (".posegraph", ".data", ".pbstream", ".db", ".bag", ".mcap"):
            cause = f"{path.name} is a binary file of a mapping tool, not a map's YAML; save the map with map_saver"
            raise document.error(("map",), cause)
        if path.suffix.lower() in (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff", ".gif"):
            raise document.error(("map",), "name the map's YAML file here, not its image")
        floor = read_map(Document(path), spec.unknown_is_free)
        if not floor.free.any():
            raise document.error(("map",), f"no cell of the map is free{floor.remark}")
        return floor
    left, bottom, right, top = spec.map.bounds
    if min(right - left, top - bottom) < 0.01:
        raise document.error(("map", "bounds"), "bounds are x min, y min, x max, y max, and must enclose some area")
    for index, outline in enumerate(spec.map.obstacles):
        _check_polygon(document, ("map", "obstacles", index), outline)
    return DrawnFloor(spec.map)


def _by_lower_case(document: Document, section: Keys, entries: dict[str, T]) -> dict[str, T]:
    lowered: dict[str, T] = {}
    for name, entry in entries.items():
        if name.lower() in lowered:
            raise document.error((*section, name), f"duplicate name {name!r}; as in PDDL, letter case does not count")
        lowered[name.lower()] = entry
    return lowered


def _check_shapes(document: Document, spec: WorldFile) -> None:
    for name, region in spec.regions.items():
        if region.polygon:
            _check_polygon(document, ("regions", name, "polygon"), region.polygon)
        elif region.point is None:
            raise document.error(("regions", name), f"the region {name!r} needs a point, a polygon or both")
    for index, outline in enumerate(spec.unknown_obstacles):
        _check_polygon(document, ("unknown_obstacles", index), outline)


def _check_polygon(document: Document, keys: Keys, outline: Polygon) -> None:
    if not shapely.Polygon(outline).is_valid:
        raise document.error(keys, "this polygon crosses itself or has no area; list its corners in order")


def _checked_door(document: Document, name: str, door: Door, regions: set[str]) -> Door:
    first, second = (room.lower() for room in door.between)
    for index, room in enumerate((first, second)):
        if room not in regions:
            raise document.error(("doors", name, "between", index), unknown("region", room, regions))
    if first == second:
        raise document.error(("doors", name, "between"), f"the door {name!r} must join two different regions")
    if door.segment[0] == door.segment[1]:
        raise document.error(("doors", name, "segment"), f"the door {name!r} has no width")
    return replace(door, between=(first, second))


def _checked_bodies(document: Document, spec: WorldFile) -> dict[str, Body]:
    bodies = {
        name: replace(b, on=b.on.lower()) for name, b in _by_lower_case(document, ("bodies",), spec.bodies).items()
    }
    for section in ("doors", "manipulation") if bodies else ():
        if getattr(spec, section):
            raise document.error((section,), f"a world with bodies cannot have {section} too")
    for name, body in bodies.items():
        _check_polygon(document, ("bodies", name, "polygon"), body.polygon)
        bases = {GROUND} | {other for other, base in bodies.items() if not base.movable and base.on == GROUND} - {name}
        if name == GROUND or name in map(str.lower, spec.regions):
            raise document.error(("bodies", name), f"the name {name!r} is taken by the floor or a region")
        if body.on not in bases:
            cause = f"a body stands on the ground or on a fixed body on it: {unknown('base', body.on, bases)}"
            raise document.error(("bodies", name, "on"), cause)
    return bodies


def _checked_manipulation(document: Document, spec: Manipulation) -> Manipulation:
    for index, outline in enumerate(spec.blocks):
        _check_polygon(document, ("manipulation", "blocks", index), outline)
    cubes, baskets = (
        _by_lower_case(document, ("manipulation", key), getattr(spec, key)) for key in ("cubes", "baskets")
    )
    return replace(spec, cubes=cubes, baskets=baskets)
