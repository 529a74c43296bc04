"""Checks a world file's `floors` and `lifts`, and the floors that its other entries name."""

import math

import numpy as np
from msgspec import UNSET, UnsetType

from mptp.base import limits, support
from mptp.base.errors import unknown
from mptp.base.yamlfile import Document, Keys
from mptp.world.floors import Floor, GridFloor
from mptp.world.model import World
from mptp.world.scene import build_scene, fits
from mptp.world.schema import FloorSection, Point, WorldFile

_LEAST_SPACING = 0.1  # metres between the stops of two lifts
_ALSO_AT_TOP = ("doors", "unknown_is_free")  # keys of a floor that may stand beside `floors` too


def check_sections(document: Document, spec: WorldFile) -> None:
    """Refuse a file with neither `map` nor `floors`, and sections that do not go with the one that it has."""
    given = document.given()
    if "map" not in given and "floors" not in given:
        raise document.error((), "the key 'map' is missing")
    if "regions" not in given:
        raise document.error((), "the key 'regions' is missing")
    if "floors" not in given:
        if spec.lifts:
            raise document.error(("lifts",), "lifts need `floors`, in place of `map`")
        return
    if "map" in given:
        raise document.error(("map",), "a world has `map` or `floors`, but not both; give each floor its own map")
    if not spec.floors:
        raise document.error(("floors",), "floors: list at least one floor")
    for section, entries, limit in (("floors", spec.floors, limits.FLOORS), ("lifts", spec.lifts, limits.LIFTS)):
        if len(entries) > limit:
            raise document.error((section,), f"{len(entries)} {section} are more than the limit of {limit}")
        for name in entries:
            if not name.strip() or not name.isprintable():
                raise document.error((section, name), f"{section}: the name {name!r} is blank or not printable")
    for key in FloorSection.__struct_fields__:
        if getattr(spec, key) and key not in _ALSO_AT_TOP:
            raise document.error((key,), f"in a world with floors, `{key}` belongs to one of them; move it there")
    for section, search in (("bodies", support.Search.BODIES), ("manipulation", support.Search.CUBES)):
        if getattr(spec, section):
            support.require(support.FLOORS, search, document.place(section))


def floor_named(document: Document, spec: WorldFile, keys: Keys, name: str | UnsetType) -> str:
    """The floor that the entry at these keys names, or else the first. It is "" in a world without floors."""
    if name is UNSET:
        return next(iter(spec.floors), "")
    if not spec.floors:
        raise document.error(keys, f"there is no floor {name!r}, since this world has a `map` and no `floors`")
    if name not in spec.floors:
        raise document.error(keys, unknown("floor", name, spec.floors))
    return name


def check_lifts(document: Document, spec: WorldFile, floors: dict[str, World]) -> None:
    """Refuse a lift that joins no two floors, or stops in a wall or in another lift's cabin."""
    for name, lift in spec.lifts.items():
        for floor in lift.stops:
            floor_named(document, spec, ("lifts", name, "stops", floor), floor)
        if len(lift.stops) < 2:
            raise document.error(("lifts", name, "stops"), f"the lift {name!r} needs stops on at least two floors")
    for floor, world in floors.items():
        stops = {name: lift.stops[floor] for name, lift in spec.lifts.items() if floor in lift.stops}
        if stops:
            _check_stops(document, floor, world, stops)


def _check_stops(document: Document, floor: str, world: World, stops: dict[str, Point]) -> None:
    walls_alone = world.without_keepouts()
    are_free = fits(walls_alone, build_scene(walls_alone), np.array(list(stops.values())), 0.0)
    earlier: dict[str, Point] = {}
    for (name, stop), is_free in zip(stops.items(), are_free, strict=True):
        keys = ("lifts", name, "stops", floor)
        what = f"the stop of the lift {name!r} at ({stop[0]:g}, {stop[1]:g}) on {floor}"
        if not is_free:
            cause = "lies in a wall, a door, an obstacle or unknown space, or off the map"
            raise document.error(keys, f"{what} {cause}; the cabin must be free floor{_remark(world.floor)}")
        for other, other_stop in earlier.items():
            if math.dist(stop, other_stop) < _LEAST_SPACING:
                raise document.error(keys, f"{what} is also that of the lift {other!r}")
        earlier[name] = stop


def check_start_is_on_map(document: Document, keys: Keys, start: Point, floor: str, map_of_floor: Floor) -> None:
    """Refuse a start that is off its floor's map, since in the plane it might lie on another floor."""
    corners = map_of_floor.frame.corners
    if (start < corners.min(axis=0)).any() or (start > corners.max(axis=0)).any():
        cause = f"the start ({start[0]:g}, {start[1]:g}) on {floor} lies in unknown space or off the map"
        raise document.error(keys, cause + _remark(map_of_floor))


def _remark(floor: Floor) -> str:
    if isinstance(floor, GridFloor):
        return floor.remark
    return ""
