"""Reads the NAME.building.yaml of Open-RMF's traffic editor, and puts all of its levels into one frame in metres.

The rules are those of rmf_building_map_tools. A drawing's pixels have y down. The reference level is scaled by its
measurements, and each other level is scaled, turned and moved onto it by the fiducials that the two share. Where those
tools would go on in pixels, this refuses. Points are complex numbers here, so that one product scales and turns.
"""

import cmath
from itertools import combinations
from statistics import fmean
from typing import Annotated, Any, Literal, NamedTuple

import yaml
from msgspec import Meta, Struct

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, read_text
from mptp.base.yamlfile import Document
from mptp.world.schema import Coordinate, Size

_Length = Annotated[float, Meta(gt=0, le=limits.COORDINATE)]
_Width = Annotated[float, Meta(ge=0.2, le=100)]  # metres; the limits catch pixels
_APART = 1e-6  # pixels; a shorter span gives no scale
_Rows = list[yaml.Node]  # each is a list whose last items may be missing


# In the file, each parameter is the number of its type and then its value.
class _VertexParameters(Struct):
    is_charger: tuple[int, bool] = (4, False)
    is_parking_spot: tuple[int, bool] = (4, False)


class _EdgeParameters(Struct):
    bidirectional: tuple[int, bool] = (4, False)
    graph_idx: tuple[int, int] = (2, 0)
    speed_limit: tuple[int, Size] = (3, 0.0)
    distance: tuple[int, _Length] | None = None
    orientation: tuple[int, yaml.Node] | None = None
    mutex: tuple[int, yaml.Node] | None = None


class _LevelSection(Struct):
    elevation: Coordinate = 0.0
    vertices: _Rows = []
    fiducials: _Rows = []
    measurements: _Rows = []
    walls: _Rows = []
    lanes: _Rows = []
    doors: _Rows = []
    models: _Rows = []
    holes: _Rows = []
    layers: dict[str, yaml.Node] = {}


class CabinDoor(Struct):
    """A door of a lift, in metres from the cabin's centre."""

    x: Coordinate
    y: Coordinate
    width: _Width


class _LiftSection(Struct):
    x: Coordinate
    y: Coordinate
    width: _Width
    depth: _Width
    yaw: Coordinate = 0.0
    reference_floor_name: Any = None
    doors: dict[str, CabinDoor] = {}
    level_doors: dict[str, list[str]] = {}


class _Header(Struct):
    coordinate_system: Literal["reference_image", "cartesian_meters", "wgs84", "web_mercator"] = "reference_image"


class _File(Struct):
    levels: dict[str, _LevelSection]
    reference_level_name: Any = None
    lifts: dict[str, _LiftSection] = {}


class Vertex(NamedTuple):
    """A point of a level. Most have no name."""

    point: complex
    name: str
    is_charger: bool
    is_parking_spot: bool


class Edge(NamedTuple):
    """A wall, a lane or a measurement, between two vertices by their indices."""

    start: int
    end: int
    graph: int
    is_bidirectional: bool
    speed_limit: float  # m/s; 0 is none
    distance: float | None  # of a measurement, in metres
    has_other_rules: bool  # an orientation or a mutex


class Level(NamedTuple):
    """One floor. `counts` has the numbers of its doors, models, holes and layers, which a world has no use for."""

    elevation: float
    vertices: list[Vertex]
    walls: list[Edge]
    lanes: list[Edge]
    counts: dict[str, int]


class Cabin(NamedTuple):
    """A lift's cabin. Its width lies along its own x, which `yaw` turns."""

    centre: complex
    yaw: float
    width: float
    depth: float
    doors: dict[str, list[CabinDoor]]  # those that open, by level


class RmfBuilding(NamedTuple):
    """A building's levels and lifts, by name."""

    levels: dict[str, Level]
    lifts: dict[str, Cabin]


class _Frame(NamedTuple):
    """Takes a level's own points, with y up, to the building's."""

    factor: complex = 1
    shift: complex = 0

    def of(self, point: complex) -> complex:
        return self.factor * point + self.shift


def read_building(path: PathLike) -> RmfBuilding:
    """The building in that file, in metres."""
    return _Reader(Document(path, read_text(path, limits.BUILDING_BYTES))).building()


class _Reader:
    def __init__(self, document: Document) -> None:
        self._document = document
        if not document.has_key("levels"):
            raise document.error((), "this is no building of Open-RMF: the key 'levels' is missing")
        system = document.read(_Header, ignore_unknown=True).coordinate_system
        if system in ("wgs84", "web_mercator"):
            cause = f"{system} coordinates are geographic; only reference_image and cartesian_meters can be imported"
            raise document.error(("coordinate_system",), cause)
        self._is_in_pixels = system == "reference_image"
        self._file = document.read(_File, ignore_unknown=True)
        count = len(self._file.levels)
        if not 1 <= count <= limits.FLOORS:
            raise document.error(("levels",), f"there are {count} levels; expected 1 to the limit of {limits.FLOORS}")
        count = len(self._file.lifts)
        if count > limits.LIFTS:
            raise document.error(("lifts",), f"{count:,} lifts are more than the limit of {limits.LIFTS}")
        self._reference = self._level_name(self._file.reference_level_name) or next(iter(self._file.levels))

    def building(self) -> RmfBuilding:
        drawn = {name: self._level(section) for name, section in self._file.levels.items()}
        drawn = {name: level for name, level in drawn.items() if level.vertices or name == self._reference}
        frames = dict.fromkeys(drawn, _Frame())
        if self._is_in_pixels:
            scale = self._scale(drawn[self._reference])
            frames = {name: self._frame(name, scale) for name in drawn}
        levels = {}
        for name, level in drawn.items():
            vertices = [vertex._replace(point=frames[name].of(vertex.point)) for vertex in level.vertices]
            levels[name] = level._replace(vertices=vertices)
        lifts = {name: self._cabin(name, section, frames) for name, section in self._file.lifts.items()}
        return RmfBuilding(levels, lifts)

    def _error(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self._document.place_of(node)}: {cause}")

    def _text(self, node: yaml.Node | None) -> str:
        """A word that may be empty or missing."""
        if node is None or node.tag.endswith(":null") or node.value == "":
            return ""
        return str(self._document.read_value(node, str, "name"))

    def _level_name(self, node: yaml.Node | None) -> str:
        name = self._text(node)
        if node and name and name not in self._file.levels:
            raise self._error(node, unknown("level", name, self._file.levels))
        return name

    def _items(self, row: yaml.Node, least: int, form: str) -> list[yaml.Node]:
        if not isinstance(row, yaml.SequenceNode) or not least <= len(row.value) <= form.count(",") + 1:
            raise self._error(row, f"expected {form}")
        return list(row.value)

    def _point(self, items: list[yaml.Node]) -> complex:
        x = self._document.read_value(items[0], Coordinate, "x")
        y = self._document.read_value(items[1], Coordinate, "y")
        return self._with_y_up(x, y)

    def _with_y_up(self, x: float, y: float) -> complex:
        if self._is_in_pixels:
            return complex(x, -y)
        return complex(x, y)

    def _vertex(self, row: yaml.Node) -> Vertex:
        items = self._items(row, 4, "a vertex: [x, y, z, name, {parameters}]")
        parameters = _VertexParameters()
        if len(items) > 4:
            parameters = self._document.read_value(items[4], _VertexParameters, "vertex")
        return Vertex(self._point(items), self._text(items[3]), parameters.is_charger[1], parameters.is_parking_spot[1])

    def _edge(self, row: yaml.Node, vertices: int) -> Edge:
        items = self._items(row, 2, "two vertices' indices: [i, j, {parameters}]")
        start, end = (self._document.read_value(item, int, "index") for item in items[:2])
        for index in (start, end):
            if not 0 <= index < vertices:
                raise self._error(row, f"there is no vertex {index}: this level has {vertices}, counted from 0")
        parameters = _EdgeParameters()
        if len(items) > 2:
            parameters = self._document.read_value(items[2], _EdgeParameters, "edge")
        return Edge(
            start,
            end,
            graph=parameters.graph_idx[1],
            is_bidirectional=parameters.bidirectional[1],
            speed_limit=parameters.speed_limit[1],
            distance=parameters.distance[1] if parameters.distance else None,
            has_other_rules=any(self._text(rule[1]) for rule in (parameters.orientation, parameters.mutex) if rule),
        )

    def _level(self, section: _LevelSection) -> Level:
        vertices = [self._vertex(row) for row in section.vertices]
        walls = [self._edge(row, len(vertices)) for row in section.walls]
        lanes = [self._edge(row, len(vertices)) for row in section.lanes]
        counts = {key: len(getattr(section, key)) for key in ("doors", "models", "holes", "layers")}
        return Level(section.elevation, vertices, walls, lanes, counts)

    def _scale(self, reference: Level) -> float:
        """The metres in a pixel of the reference level."""
        scales = []
        for row in self._file.levels[self._reference].measurements:
            edge = self._edge(row, len(reference.vertices))
            pixels = abs(reference.vertices[edge.end].point - reference.vertices[edge.start].point)
            if not edge.distance or pixels < _APART:
                raise self._error(row, "a measurement needs a distance, and two vertices that lie apart")
            scales.append(edge.distance / pixels)
        if not scales:
            cause = f"the reference level {self._reference} has no measurement, so the size of a pixel is unknown"
            raise self._document.error(("levels", self._reference), f"{cause}; add one in the traffic editor")
        return fmean(scales)

    def _fiducials(self, level: str) -> dict[str, complex]:
        rows = self._file.levels[level].fiducials
        if len(rows) > limits.FIDUCIALS:
            raise self._error(rows[0], f"{len(rows):,} fiducials are more than the limit of {limits.FIDUCIALS}")
        fiducials = {}
        for row in rows:
            items = self._items(row, 3, "a fiducial: [x, y, name]")
            name = self._text(items[2])
            if name in fiducials:
                raise self._error(row, f"{level} has two fiducials called {name!r}")
            fiducials[name] = self._point(items)
        return fiducials

    def _frame(self, level: str, scale: float) -> _Frame:
        """The frame that lays a level's fiducials on the reference level's, by the mean over all their pairs."""
        if level == self._reference:
            return _Frame(scale)
        own = self._fiducials(level)
        theirs = self._fiducials(self._reference)
        shared = [name for name in theirs if name in own]
        spans = [(own[a] - own[b], theirs[a] - theirs[b]) for a, b in combinations(shared, 2)]
        if not spans or any(abs(span) < _APART for pair in spans for span in pair):
            cause = f"{level} cannot be laid on {self._reference}: they must share two or more fiducials that lie apart"
            raise self._document.error(("levels", level), cause)
        ratios = [here / there for here, there in spans]
        turn = cmath.phase(sum(ratio / abs(ratio) for ratio in ratios))
        factor = cmath.rect(scale / fmean(map(abs, ratios)), -turn)
        shift = sum(scale * theirs[name] - factor * own[name] for name in shared) / len(shared)
        return _Frame(factor, shift)

    def _cabin(self, name: str, lift: _LiftSection, frames: dict[str, _Frame]) -> Cabin:
        doors = {}
        for level, door_names in lift.level_doors.items():
            keys = ("lifts", name, "level_doors", level)
            if level not in self._file.levels:
                raise self._document.error(keys, unknown("level", level, self._file.levels))
            for door in door_names:
                if door not in lift.doors:
                    raise self._document.error(keys, unknown("door", door, lift.doors))
            if level in frames:
                doors[level] = [lift.doors[door] for door in door_names]
        drawn_on = self._level_name(lift.reference_floor_name) or self._reference
        if drawn_on not in frames:
            raise self._document.error(("lifts", name), f"{name} is drawn on {drawn_on}, which has no vertices")
        return Cabin(frames[drawn_on].of(self._with_y_up(lift.x, lift.y)), lift.yaw, lift.width, lift.depth, doors)
