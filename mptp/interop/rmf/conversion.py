"""Makes a world of an Open-RMF building and one of its graphs of lanes, and says what it left out.

The world is read back before anything is written, so an import either gives files that load or leaves all as it was.
"""

import cmath
import json
import re
import tempfile
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from mptp.base.errors import InputError
from mptp.base.files import check_writable, write_atomically
from mptp.base.yamledit import flow
from mptp.interop.rmf.building_file import Cabin, Edge, Level, RmfBuilding, Vertex, read_building
from mptp.interop.rmf.cabins import WALL_THICKNESS, cabin_walls, is_inside
from mptp.world.reader import read_world

_RADIUS = 0.2  # metres; a building says nothing of its robots
_RIDE = 30  # seconds; nor of its lifts' times
_MARGIN = 1.0  # metres of floor round all that is drawn
_SAME_SPOT = 0.05  # metres; a lane's vertex so near to a cabin's centre is meant to be on it
_LISTED = 6  # names in one remark
_UNUSED = {
    "doors": "doors, which are taken to be open",
    "models": "models of furniture, which have no shape, so only the lanes are known to be free",
    "holes": "holes in floors",
    "layers": "layers with robots' own maps",
}


class Imported(NamedTuple):
    """What an import wrote, in a line, and what it left out or assumed."""

    summary: str
    remarks: list[str]

    def __str__(self) -> str:
        return "\n".join([self.summary, *(f"- {remark}" for remark in self.remarks)])


def import_building(source: Path, out: Path, graph: int | None) -> Imported:
    """Write the world to `out`, and each floor's lanes beside it. `graph` defaults to the lowest that has lanes."""
    conversion = _Conversion(source, read_building(source), graph)
    files = conversion.files(out.name)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            write_atomically(Path(folder, name), text.encode())
        try:
            read_world(Path(folder, out.name))
        except InputError as error:
            cause = re.sub(rf"{re.escape(folder)}.*?: ", "", str(error))
            raise InputError(f"{source}: its world would be refused: {cause}") from None
    for name in files:
        check_writable(out.with_name(name))
    for name, text in files.items():
        write_atomically(out.with_name(name), text.encode())
    written = ", ".join(str(out.with_name(name)) for name in reversed(files))
    return Imported(f"Wrote {written}.", conversion.remarks)


class _Conversion:
    def __init__(self, source: Path, building: RmfBuilding, graph: int | None) -> None:
        self.remarks = list[str]()
        self._source = source
        self._lifts = building.lifts
        self._graph = self._chosen_graph(building, graph)
        self._levels = {name: self._for_graph(level) for name, level in building.levels.items()}
        self._walls = {name: self._walls_on(name) for name in self._levels}
        self._wall_trees = {name: _tree(walls) for name, walls in self._walls.items()}
        self._has_floors = len(self._levels) > 1

    def files(self, world_name: str) -> dict[str, str]:
        """Each file's text by its name. The world comes last, since it names the others."""
        files = {}
        lines = ["# Imported from Open-RMF. Set your own robot, laser and lifts' seconds.", "format: 1"]
        if self._has_floors:
            lines.append("floors:")
        taken = set[str]()
        for name, level in self._levels.items():
            section = self._map_lines(name)
            if level.lanes:
                file = f"{Path(world_name).stem}.{_unique(_plain_name(name), taken)}.lanes.geojson"
                files[file] = _route_graph(level)
                section.append(f"lanes: {flow('./' + file)}")
            if self._has_floors:
                section = [f"  {flow(name)}:", *(f"    {line}" for line in section)]
            lines += section
        lines += _table("lifts", self._lift_entries())
        level_name, start = self._start()
        lines.append(f"robot: {flow(self._on(level_name) | {'start': start, 'radius': _RADIUS})}")
        lines.append("laser: {range: 12}")
        lines += _table("regions", self._regions(level_name, start))
        self._remark_on_the_rest()
        return files | {world_name: "\n".join(lines) + "\n"}

    def _remark(self, words: str, names: list[str]) -> None:
        if names:
            more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
            self.remarks.append(f"{words}: {', '.join(names[:_LISTED])}{more}.")

    def _on(self, level: str) -> dict[str, Any]:
        return {"floor": level} if self._has_floors else {}

    def _chosen_graph(self, building: RmfBuilding, graph: int | None) -> int | None:
        graphs = sorted({lane.graph for level in building.levels.values() for lane in level.lanes})
        if graph is not None and graph not in graphs:
            known = ", ".join(map(str, graphs)) or "none"
            raise InputError(f"{self._source}: graph {graph} has no lanes; those that have are: {known}")
        if not graphs:
            return None
        if graph is None:
            graph = graphs[0]
        others = [str(each) for each in graphs if each != graph]
        self._remark(f"The lanes are those of graph {graph}. Left out, unless you choose one with --graph", others)
        return graph

    def _for_graph(self, level: Level) -> Level:
        """The level with only the chosen graph's lanes, and with those that end in a cabin ending at its centre."""
        vertices = list(level.vertices)
        for index, vertex in enumerate(vertices):
            for cabin in self._lifts.values():
                if abs(vertex.point - cabin.centre) < _SAME_SPOT:
                    vertices[index] = vertex._replace(point=cabin.centre)
        lanes = [lane for lane in level.lanes if lane.graph == self._graph]
        lanes = [lane for lane in lanes if _xy(vertices[lane.start].point) != _xy(vertices[lane.end].point)]
        return level._replace(vertices=vertices, lanes=lanes)

    def _walls_on(self, name: str) -> list[list[complex]]:
        """The level's walls, and those of each lift that stops there or passes through."""
        level = self._levels[name]
        walls = [_ends(level, wall) for wall in level.walls]
        for cabin in self._lifts.values():
            heights = [self._levels[served].elevation for served in cabin.doors]
            if name in cabin.doors or (heights and min(heights) < level.elevation < max(heights)):
                walls += cabin_walls(cabin, name)
        return walls

    def _has_room(self, level: str, points: list[complex]) -> bool:
        """Whether the robot fits at a point, or all along a line."""
        shape = shapely.Point(_xy(points[0])) if len(points) == 1 else _line(points)
        reach = _RADIUS + WALL_THICKNESS / 2
        return not len(self._wall_trees[level].query_nearest(shape, max_distance=reach, all_matches=False))

    def _map_lines(self, name: str) -> list[str]:
        points = [vertex.point for vertex in self._levels[name].vertices]
        points += [corner for wall in self._walls[name] for corner in wall]
        if not points:
            raise InputError(f"{self._source}: the level {name} has no vertices")
        low = complex(min(point.real for point in points), min(point.imag for point in points))
        high = complex(max(point.real for point in points), max(point.imag for point in points))
        margin = complex(_MARGIN, _MARGIN)
        lines = ["map:", f"  bounds: {flow(_xy(low - margin) + _xy(high + margin))}"]
        lines.append(f"  wall_thickness: {WALL_THICKNESS}")
        if self._walls[name]:
            lines.append("  walls:")
        return lines + [f"    - {json.dumps([_xy(corner) for corner in wall])}" for wall in self._walls[name]]

    def _lift_entries(self) -> dict[str, Any]:
        entries = {}
        unused = []
        for name, cabin in self._lifts.items():
            stops = [level for level in self._levels if self._is_stop(cabin, level)]
            if len(stops) < 2:
                unused.append(name)
                continue
            unused += [f"{name} on {level}" for level, doors in cabin.doors.items() if doors and level not in stops]
            entries[name] = {"stops": {level: _xy(cabin.centre) for level in stops}, "seconds": _RIDE}
        self._remark("Left out, as lifts or stops that the lanes do not connect to another floor", unused)
        if entries:
            self.remarks.append(f"A building has no times for its lifts, so each ride is given {_RIDE} s.")
        return entries

    def _is_stop(self, cabin: Cabin, name: str) -> bool:
        """As in Open-RMF, a graph uses a lift where one of its lanes leads into the cabin."""
        if not cabin.doors.get(name):
            return False
        level = self._levels[name]
        return self._graph is None or any(is_inside(cabin, level.vertices[index].point) for index in _on_lanes(level))

    def _start(self) -> tuple[str, list[float]]:
        """A level and a pose: at a charger, else a parking spot, else any vertex. It faces along a lane."""
        choices = []
        for name, level in self._levels.items():
            exits = {start: end for start, end, _ in _directions(level)}
            for index, vertex in enumerate(level.vertices):
                if (index in exits or self._graph is None) and self._has_room(name, [vertex.point]):
                    ahead = level.vertices[exits.get(index, index)].point
                    choices.append((name, vertex, cmath.phase(ahead - vertex.point)))
        if not choices:
            raise InputError(f"{self._source}: no vertex has room for a robot to start at; draw a lane clear of walls")
        name, vertex, heading = max(choices, key=lambda choice: _fitness_as_start(choice[1]))
        place = f"{vertex.name or _xy(vertex.point)} on {name}"
        if not vertex.is_charger and not vertex.is_parking_spot:
            place += ", since no charger or parking spot is free and on the lanes"
        self.remarks.append(f"The robot is a disc of radius {_RADIUS} m with a laser. It starts at {place}.")
        return name, [*_xy(vertex.point), round(heading, 3)]

    def _regions(self, start_level: str, start: list[float]) -> dict[str, Any]:
        """The named vertices. A name that is on several levels gets the level's too, and then a number if it must."""
        named = [
            (name, index, vertex)
            for name, level in self._levels.items()
            for index, vertex in enumerate(level.vertices)
            if vertex.name.strip()
        ]
        on_lanes = {name: _on_lanes(level) for name, level in self._levels.items()}
        named.sort(key=lambda each: each[1] not in on_lanes[each[0]])  # of two namesakes, this graph's keeps the name
        uses = Counter(_plain_name(vertex.name).lower() for _, _, vertex in named)
        levels_with = Counter(name for name, _ in {(_plain_name(v.name).lower(), level) for level, _, v in named})
        taken = {name for name, count in uses.items() if count == 1}  # these keep their names
        regions = {}
        renamed = []
        cramped = []
        off_lanes = []
        for level, index, vertex in named:
            if not self._has_room(level, [vertex.point]):
                cramped.append(vertex.name)
                continue
            name = _plain_name(vertex.name)
            if levels_with[name.lower()] > 1:
                name = _unique(_plain_name(f"{name}_{level}"), taken)
            elif uses[name.lower()] > 1:
                name = _unique(name, taken)
            if name != vertex.name:
                renamed.append(f"{vertex.name!r} to {name}")
            if self._graph is not None and index not in on_lanes[level]:
                off_lanes.append(name)
            regions[name] = self._on(level) | {"point": _xy(vertex.point)}
        self._remark("Renamed, since PDDL needs plain names that differ", renamed)
        self._remark("Left out, as named vertices too near a wall for the robot", cramped)
        self._remark(
            "Regions that are off this graph's lanes, and reached only if a straight way from them is clear", off_lanes
        )
        if not regions:
            self.remarks.append("No named vertex has room for the robot, so the only region is `start`.")
            regions["start"] = self._on(start_level) | {"point": start[:2]}
        return regions

    def _remark_on_the_rest(self) -> None:
        levels = self._levels.values()
        for key, words in _UNUSED.items():
            count = sum(level.counts[key] for level in levels)
            if count:
                self.remarks.append(f"Left out: {words} ({count}).")
        ruled = sum(lane.has_other_rules for level in levels for lane in level.lanes)
        if ruled:
            self.remarks.append(f"Left out: the orientations and mutex groups of lanes ({ruled}).")
        self._remark("Levels with no lanes", [name for name, level in self._levels.items() if not level.lanes])
        narrow = [
            f"{lane.start} to {lane.end} on {name}"
            for name, level in self._levels.items()
            for lane in level.lanes
            if not self._has_room(name, _ends(level, lane))
        ]
        self._remark("Lanes that pass too near a wall for the robot, by their vertices", narrow)


def _fitness_as_start(vertex: Vertex) -> tuple[bool, bool, bool]:
    return vertex.is_charger, vertex.is_parking_spot, bool(vertex.name)


def _xy(point: complex) -> list[float]:
    """The point to the millimetre. Adding 0 turns -0.0 into 0.0."""
    return [round(point.real, 3) + 0.0, round(point.imag, 3) + 0.0]


def _line(points: list[complex]) -> shapely.LineString:
    return shapely.LineString([_xy(point) for point in points])


def _tree(walls: list[list[complex]]) -> shapely.STRtree:
    return shapely.STRtree([_line(wall) for wall in walls])


def _ends(level: Level, edge: Edge) -> list[complex]:
    return [level.vertices[edge.start].point, level.vertices[edge.end].point]


def _on_lanes(level: Level) -> set[int]:
    """The indices of the vertices at which lanes start or end."""
    return {index for lane in level.lanes for index in (lane.start, lane.end)}


def _directions(level: Level) -> list[tuple[int, int, float]]:
    """Each way in which a lane may be driven: the vertices at its start and its end, and its speed limit."""
    forward = [(lane.start, lane.end, lane.speed_limit) for lane in level.lanes]
    return forward + [(lane.end, lane.start, lane.speed_limit) for lane in level.lanes if lane.is_bidirectional]


def _route_graph(level: Level) -> str:
    """The lanes as the GeoJSON of Nav2's route server, with a feature on each line. A node's id is its vertex's."""
    points = [_xy(vertex.point) for vertex in level.vertices]
    features = [_feature("Point", points[index], {"id": index}) for index in sorted(_on_lanes(level))]
    for number, (start, end, speed_limit) in enumerate(_directions(level), len(points)):
        properties: dict[str, Any] = {"id": number, "startid": start, "endid": end}
        if speed_limit:
            properties["metadata"] = {"abs_speed_limit": speed_limit}
        features.append(_feature("LineString", [points[start], points[end]], properties))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> str:
    geometry = {"type": kind, "coordinates": coordinates}
    return json.dumps({"type": "Feature", "properties": properties, "geometry": geometry})


def _table(key: str, entries: dict[str, Any]) -> list[str]:
    if not entries:
        return []
    return [f"{key}:", *(f"  {flow(name)}: {flow(entry)}" for name, entry in entries.items())]


def _plain_name(name: str) -> str:
    """The name as PDDL has them: a letter, and then letters, digits, hyphens and underscores."""
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"[^\w-]+", "_", unaccented.strip())
    if not plain[:1].isalpha():
        return f"place_{plain}".rstrip("_")
    return plain


def _unique(name: str, taken: set[str]) -> str:
    """The name, with a number if it is taken in any letter case. The result is added to `taken`."""
    result = name
    number = 1
    while result.lower() in taken:
        number += 1
        result = f"{name}_{number}"
    taken.add(result.lower())
    return result
