"""Reads a world file, and checks what can be checked without a roadmap."""

import dataclasses
import logging
import math
import os
from pathlib import Path
from typing import Any, TypeVar

import shapely
from msgspec import UNSET
from msgspec.structs import asdict, replace

from mptp.base import limits, support
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, beside
from mptp.base.yamlfile import Document, Keys
from mptp.world.amcl_settings import Amcl, AmclSection
from mptp.world.building_checks import check_lifts, check_sections, check_start_is_on_map, floor_named
from mptp.world.floors import DrawnFloor, Floor, GridFloor
from mptp.world.footprint import checked_footprint, outer_radius
from mptp.world.joining import joined
from mptp.world.keepouts import keepouts_on
from mptp.world.lanes import read_lanes
from mptp.world.masks import keepout_of, speed_limits_of
from mptp.world.model import Taken, World
from mptp.world.nav2_params import keys_of, taken_from_nav2, with_speed_filter
from mptp.world.rosmap import IMAGE_SUFFIXES, read_map
from mptp.world.schema import FORMAT, GROUND, Body, Door, Manipulation, Polygon, Region, Robot, RobotKeys, WorldFile
from mptp.world.waypoints import read_project

log = logging.getLogger(__name__)

T = TypeVar("T")
_LEAST_GAP = 1e-3  # metres between robots; discs that touch cannot be told from discs that collide
_LEAST_SIDE = 0.01  # metres, of a drawing's bounds
_MAPPING_TOOL_SUFFIXES = (".posegraph", ".data", ".pbstream", ".db", ".bag", ".mcap")
_AMCL_ALPHA = 0.1  # half of its default, and ten times what real odometry shows


def read_world(path: PathLike) -> World:
    """Read a world file, or the folder of a POPF-TIF project."""
    if os.path.isdir(path):
        return read_project(Path(path))
    return world_of(Document(path))


def as_world(world: PathLike | World) -> World:
    """The world itself, or the one that is read from that path."""
    if isinstance(world, World):
        return world
    return read_world(world)


def read_world_or_map(path: PathLike) -> World | Floor:
    """Read a world, or only a floor if the file is a ROS map's."""
    if os.path.isdir(path):
        return read_project(Path(path))
    document = Document(path)
    if is_bare_map(document):
        return read_map(document)
    return world_of(document)


def is_bare_map(document: Document) -> bool:
    """Whether the document is a ROS map's YAML file, and not a world file."""
    return document.has_key("image") and not (document.has_key("map") or document.has_key("floors"))


def spec_of(document: Document) -> WorldFile:
    """The document's sections, checked only for their types and ranges."""
    if is_bare_map(document):
        name = Path(document.path).name
        raise document.error((), f"this is a ROS map, not a world; name it in a world file as `map: {name}`")
    document.check_format("world", FORMAT)
    spec = document.read(WorldFile)
    check_sections(document, spec)
    return spec


def world_of(document: Document, floor: Floor | dict[str, Floor] | None = None) -> World:
    """The world that the document describes. Passing its `floor`, or each by its name, saves reading maps again."""
    spec = spec_of(document)
    regions = _by_lower_case(document, ("regions",), spec.regions)
    for name, region in spec.regions.items():
        region_floor = floor_named(document, spec, ("regions", name, "floor"), region.floor)
        regions[name.lower()] = replace(region, floor=region_floor or UNSET)
    _check_shapes(document, spec)
    stated = _stated_keys(document, spec)
    taken = taken_from_nav2(document, spec, stated)
    floor_of_robot = _floors_of_robots(document, spec)
    robots = _robots(document, stated, taken, floor_of_robot)
    smallest = min(robots, key=lambda name: robots[name].reach)
    amcls = _amcls(document, spec, taken)
    if any(_has_inflated_alphas(robot) for robot in robots.values()):
        log.warning(
            f"{document.place('robot', 'alphas')}: these alphas look like AMCL's, which are inflated on purpose; "
            "a real robot's are mostly below 0.01, and the risk will be overstated"
        )
    maps = floor or maps_by_floor(document, spec)
    if not isinstance(maps, dict):
        maps = {"": maps}
    shared = World(
        path=document.path,
        place=document.place,
        floor=next(iter(maps.values())),
        robot=robots[smallest],
        regions=regions,
        sensor=spec.sensor,
        doors=_checked_doors(document, spec, regions),
        planner=spec.planner,
        attachments=spec.attachments,
        bodies=_checked_bodies(document, spec),
        manipulation=_checked_manipulation(document, spec.manipulation),
        laser=spec.laser or None,
        robots=robots if spec.robots else {},
        amcl=amcls[smallest],
        own_amcl={name: amcl for name, amcl in amcls.items() if amcl != amcls[smallest]},
        taken={name: own for name, own in taken.items() if own},
        spellings={name.lower(): name for name in (*spec.regions, *spec.robots)},
    )
    if not spec.floors:
        return _furnished(document, with_speed_filter(spec, taken[smallest]), shared)

    floors = _floors(document, spec, shared, maps, taken[smallest])
    check_lifts(document, spec, floors)
    for name, start_floor in floor_of_robot.items():
        keys = ("robots", name, "start") if name else ("robot", "start")
        check_start_is_on_map(document, keys, robots[name].start[:2], start_floor, maps[start_floor])
    return joined(shared, floors, spec.lifts, floor_of_robot)


def _furnished(document: Document, spec: WorldFile, world: World) -> World:
    """The world with all that lies on its one floor, but for the regions and the doors."""
    floor = world.floor
    keepout = keepout_of(document, spec, floor)
    top_speed = max(robot.top_speed for robot in [world.robot, *world.robots.values()])
    return dataclasses.replace(
        world,
        landmarks=spec.landmarks,
        unknown_obstacles=spec.unknown_obstacles,
        moving_obstacles=spec.moving_obstacles,
        zones=spec.zones,
        lanes=None if spec.lanes is UNSET else read_lanes(document, spec.lanes),
        keepout=keepout,
        forbidden=keepouts_on(floor, spec.zones, keepout),
        speed_mask=speed_limits_of(document, spec, floor, top_speed),
    )


def _floors(
    document: Document, spec: WorldFile, shared: World, maps: dict[str, Floor], taken: list[Taken]
) -> dict[str, World]:
    """Each floor of a building as a world of its own, read as if its section were the whole file."""
    floors: dict[str, World] = {}
    floor_of_door = {name: shared.regions[door.between[0]].floor for name, door in shared.doors.items()}
    for name in spec.floors:
        section = document.within("floors", name)
        own_spec = with_speed_filter(_spec_of_floor(spec, name), taken)
        _check_shapes(section, own_spec)
        doors = {key: door for key, door in shared.doors.items() if floor_of_door[key] == name}
        for key, door in _checked_doors(section, own_spec, shared.regions).items():
            if key in floor_of_door:
                raise section.error(("doors", key), f"there is a door {key!r} on {floor_of_door[key]} already")
            if shared.regions[door.between[0]].floor != name:
                raise section.error(
                    ("doors", key, "between"), f"the door {key!r} is on {name}, but its regions are not"
                )
            floor_of_door[key] = name
            doors[key] = door
        regions = {key: region for key, region in shared.regions.items() if region.floor == name}
        bare = dataclasses.replace(shared, floor=maps[name], regions=regions, doors=doors)
        floors[name] = _furnished(section, own_spec, bare)
    return floors


def _spec_of_floor(spec: WorldFile, name: str) -> WorldFile:
    """A file that has only the keys of this floor."""
    keys = {key: value for key, value in asdict(spec.floors[name]).items() if value is not UNSET}
    return replace(WorldFile(unknown_is_free=spec.unknown_is_free), **keys)


def _floors_of_robots(document: Document, spec: WorldFile) -> dict[str, str]:
    """The floor on which each robot starts, by the robot's name in lower case."""
    usual = floor_named(document, spec, ("robot", "floor"), spec.robot.floor)
    floors = {}
    for name, section in spec.robots.items():
        floors[name.lower()] = usual
        if section.floor is not UNSET:
            floors[name.lower()] = floor_named(document, spec, ("robots", name, "floor"), section.floor)
    return floors or {"": usual}


def _amcl(document: Document, spec: WorldFile, taken: list[Taken]) -> AmclSection | None:
    """One robot's AMCL: the world's section, filled up from Nav2's parameters."""
    amcl = spec.amcl or None
    places = {each.key: each.place for each in taken if each.section == "amcl"}
    if isinstance(amcl, Amcl):
        amcl = amcl.changed(keys_of(taken, "amcl"))
    elif Amcl().changed(keys_of(taken, "amcl")) != Amcl():
        amcl = Amcl().changed(keys_of(taken, "amcl"))
    if not isinstance(amcl, Amcl):
        return amcl
    if amcl.min_particles > amcl.max_particles:
        place = places.get("min_particles") or places.get("max_particles") or document.place("amcl")
        cause = f"min_particles is {amcl.min_particles}, which is above max_particles, {amcl.max_particles}"
        raise InputError(f"{place}: {cause}")
    for key, stand_in in amcl.unsimulated().items():
        place = places.get(key) or document.place("amcl", key)
        log.warning(f"{place}: this {key} is not simulated; the runs have {stand_in}")
    return amcl


def _amcls(document: Document, spec: WorldFile, taken: dict[str, list[Taken]]) -> dict[str, AmclSection | None]:
    """Each robot's AMCL. Robots that take theirs from the same parameters are checked once."""
    if spec.amcl and not spec.laser:
        log.warning(f"{document.place('amcl')}: `amcl` is ignored, since the world has no `laser`")
    by_parameters: dict[tuple[Taken, ...], AmclSection | None] = {}
    amcls = {}
    for name, own in taken.items():
        parameters = tuple(each for each in own if each.section == "amcl")
        if parameters not in by_parameters:
            by_parameters[parameters] = _amcl(document, spec, own)
        amcls[name] = by_parameters[parameters]
    return amcls


def _has_inflated_alphas(robot: Robot) -> bool:
    return sum(alpha >= _AMCL_ALPHA for alpha in robot.alphas) >= 2


def _stated_keys(document: Document, spec: WorldFile) -> dict[str, dict[str, Any]]:
    """What the file states of each robot, by its name. The only robot of a world without `robots` has the name ""."""
    _check_fleet(document, spec)
    shared = _given_keys(document, ("robot",), spec.robot)
    if not spec.robots:
        return {"": shared}
    return {name: shared | _given_keys(document, ("robots", name), section) for name, section in spec.robots.items()}


def _robots(
    document: Document, stated: dict[str, dict[str, Any]], taken: dict[str, list[Taken]], floors: dict[str, str]
) -> dict[str, Robot]:
    """The robots, by their names in lower case."""
    robots: dict[str, Robot] = {}
    for name, own in stated.items():
        given = keys_of(taken[name.lower()], "robot") | own
        if given.get("footprint"):
            given["radius"] = outer_radius(given["footprint"])
        if "start" not in given:
            raise _missing_start(document, name)
        robot = Robot(**given)
        on_same_floor = {key: other for key, other in robots.items() if floors[key] == floors[name.lower()]}
        _check_start_is_vacant(document, name, robot, on_same_floor)
        robots[name.lower()] = robot
    return robots


def _check_fleet(document: Document, spec: WorldFile) -> None:
    if len(spec.robots) > limits.ROBOTS:
        raise document.error(("robots",), f"{len(spec.robots)} robots are more than the limit of {limits.ROBOTS}")
    if len(spec.robots) > 1:
        for section, search in (("bodies", support.Search.BODIES), ("manipulation", support.Search.CUBES)):
            if getattr(spec, section) and search in support.SEVERAL_ROBOTS.refused_by:
                raise document.error((section,), f"a world with several robots cannot have {section}")
    _by_lower_case(document, ("robots",), spec.robots)  # refuses names that differ only in case


def _given_keys(document: Document, keys: Keys, section: RobotKeys) -> dict[str, Any]:
    """The keys that a robot's section states. A shape sets both `radius` and `footprint`, so it overrides either."""
    given = {key: value for key, value in asdict(section).items() if value is not UNSET}
    given.pop("nav2_params", None)
    given.pop("floor", None)
    corners = checked_footprint(given.pop("footprint", []), document.place(*keys, "footprint"))
    if corners and "radius" in given:
        raise document.error((*keys, "radius"), "a robot has a radius or a footprint, but not both; remove one")
    if corners:
        return given | {"radius": outer_radius(corners), "footprint": corners}
    if "radius" in given:
        return given | {"footprint": UNSET}
    return given


def _missing_start(document: Document, name: str) -> Exception:
    if name:
        return document.error(("robots", name), f"robots.{name}: the key 'start' is missing")
    if document.has_key("robot"):
        return document.error(("robot",), "robot: the key 'start' is missing")
    return document.error((), "the key 'robot' is missing")


def _check_start_is_vacant(document: Document, name: str, robot: Robot, others: dict[str, Robot]) -> None:
    for other_name, other in others.items():
        gap = math.dist(robot.start[:2], other.start[:2])
        needed = robot.radius + other.radius
        if gap < needed + _LEAST_GAP:
            raise document.error(
                ("robots", name, "start"),
                f"{name} starts on top of {other_name}: they are {gap:.2f} m apart, "
                f"and their radii need more than {needed:g} m",
            )


def maps_by_floor(document: Document, spec: WorldFile) -> dict[str, Floor]:
    """Each floor's map, in its own coordinates. That of a world without `floors` has the name ""."""
    if not spec.floors:
        return {"": floor_of(document, spec)}
    maps = {}
    for name in spec.floors:
        maps[name] = floor_of(document.within("floors", name), _spec_of_floor(spec, name))
        if sum(each.occupancy.size for each in maps.values() if isinstance(each, GridFloor)) > limits.BUILDING_CELLS:
            cause = f"with this one, the floors' maps have more than the limit of {limits.BUILDING_CELLS:,} cells"
            raise document.error(("floors", name, "map"), f"{cause}; crop them")
    return maps


def floor_of(document: Document, spec: WorldFile) -> Floor:
    """The floor that the section `map` draws or names."""
    if spec.map is UNSET:
        raise document.error(("floors",), "this needs a world with one `map`, and not one with `floors`")
    if isinstance(spec.map, str):
        return _grid_floor(document, beside(document.path, spec.map), spec.unknown_is_free)
    left, bottom, right, top = spec.map.bounds
    if min(right - left, top - bottom) < _LEAST_SIDE:
        raise document.error(("map", "bounds"), "bounds are x min, y min, x max, y max, and must enclose some area")
    for index, outline in enumerate(spec.map.obstacles):
        _check_polygon(document, ("map", "obstacles", index), outline)
    return DrawnFloor(spec.map)


def _grid_floor(document: Document, path: Path, unknown_is_free: bool) -> Floor:
    if not os.path.isfile(path):
        raise document.error(("map",), f"the map file {path} does not exist")
    if path.suffix.lower() in _MAPPING_TOOL_SUFFIXES:
        cause = f"{path.name} is a binary file of a mapping tool, not a map's YAML; save the map with map_saver"
        raise document.error(("map",), cause)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        raise document.error(("map",), "name the map's YAML file here, not its image")
    floor = read_map(Document(path), unknown_is_free)
    if not floor.free.any():
        raise document.error(("map",), f"no cell of the map is free{floor.remark}")
    return floor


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
    corners = sum(len(zone.polygon) for zone in spec.zones.values())
    if corners > limits.ZONE_CORNERS:
        cause = f"the zones have {corners:,} corners, more than the limit of {limits.ZONE_CORNERS:,}; paint a mask"
        raise document.error(("zones",), cause)
    for name, zone in spec.zones.items():
        _check_polygon(document, ("zones", name, "polygon"), zone.polygon)
        if not zone.keepout and zone.speed is None and zone.one_way is None:
            raise document.error(("zones", name), f"the zone {name!r} has no rule; give it keepout, speed or one_way")
    for index, outline in enumerate(spec.unknown_obstacles):
        _check_polygon(document, ("unknown_obstacles", index), outline)


def _check_polygon(document: Document, keys: Keys, outline: Polygon) -> None:
    if not shapely.Polygon(outline).is_valid:
        raise document.error(keys, "this polygon crosses itself or has no area; list its corners in order")


def _checked_doors(document: Document, spec: WorldFile, regions: dict[str, Region]) -> dict[str, Door]:
    doors = _by_lower_case(document, ("doors",), spec.doors)
    return {name: _checked_door(document, name, door, regions) for name, door in doors.items()}


def _checked_door(document: Document, name: str, door: Door, regions: dict[str, Region]) -> Door:
    first, second = (room.lower() for room in door.between)
    for index, room in enumerate((first, second)):
        if room not in regions:
            raise document.error(("doors", name, "between", index), unknown("region", room, regions))
    if first == second:
        raise document.error(("doors", name, "between"), f"the door {name!r} must join two different regions")
    if regions[first].floor != regions[second].floor:
        raise document.error(("doors", name, "between"), f"the door {name!r} must join two regions on one floor")
    if door.segment[0] == door.segment[1]:
        raise document.error(("doors", name, "segment"), f"the door {name!r} has no width")
    return replace(door, between=(first, second))


def _checked_bodies(document: Document, spec: WorldFile) -> dict[str, Body]:
    if not spec.bodies:
        return {}
    bodies = _by_lower_case(document, ("bodies",), spec.bodies)
    bodies = {name: replace(body, on=body.on.lower()) for name, body in bodies.items()}
    for section in ("doors", "manipulation"):
        if getattr(spec, section):
            raise document.error((section,), f"a world with bodies cannot have {section} too")
    fixed_on_ground = {name for name, body in bodies.items() if not body.movable and body.on == GROUND}
    for name, body in bodies.items():
        _check_polygon(document, ("bodies", name, "polygon"), body.polygon)
        bases = {GROUND} | (fixed_on_ground - {name})
        if name == GROUND or name in map(str.lower, spec.regions):
            raise document.error(("bodies", name), f"the name {name!r} is taken by the floor or a region")
        if body.on not in bases:
            cause = f"a body stands on the ground or on a fixed body on it: {unknown('base', body.on, bases)}"
            raise document.error(("bodies", name, "on"), cause)
    return bodies


def _checked_manipulation(document: Document, spec: Manipulation | None) -> Manipulation | None:
    if spec is None:
        return None
    for index, outline in enumerate(spec.blocks):
        _check_polygon(document, ("manipulation", "blocks", index), outline)
    cubes = _by_lower_case(document, ("manipulation", "cubes"), spec.cubes)
    baskets = _by_lower_case(document, ("manipulation", "baskets"), spec.baskets)
    return replace(spec, cubes=cubes, baskets=baskets)
