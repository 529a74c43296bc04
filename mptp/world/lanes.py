"""Reads a site's lanes: from the GeoJSON file of Nav2's route server, or from the world file itself.

The rules are those of Nav2's own loader. A `Point` is a node. A `LineString` or `MultiLineString` is one direction of a
lane, straight from the node `startid` to the node `endid`, whatever its coordinates say. Other features are passed
over. Real files repeat the ids of edges, repeat whole edges and have loops, so none of that is an error.
"""

import json
import logging
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import beside, read_text
from mptp.base.warning import summing
from mptp.base.yamlfile import Document
from mptp.world.schema import Coordinate, LaneSection, Point, Size

log = logging.getLogger(__name__)

T = TypeVar("T")
_LINES = ("LineString", "MultiLineString")
_LEAST_LIMIT = 0.001  # as for the other speeds of a world


class Lane(Struct, frozen=True):
    """A straight way from one node to another, in that direction only."""

    start: str
    end: str
    speed_percent: float | None = None  # the limit, in per cent of the robot's speed
    speed: float | None = None  # the limit in m/s

    def __str__(self) -> str:
        return f"the lane from {self.start} to {self.end}"

    def top_speed(self, robot_speed: float) -> float:
        """How fast a robot with this speed of its own may drive here."""
        by_percent = robot_speed * (self.speed_percent or 100.0) / 100
        return min(robot_speed, by_percent, self.speed or robot_speed)


class Lanes(Struct, frozen=True):
    """A directed graph of lanes. No lane is listed twice, and each has some length."""

    nodes: dict[str, Point]  # by name; a GeoJSON node's name is its id
    edges: list[Lane]

    def segments(self) -> list[tuple[Point, Point]]:
        """For each lane, the points at which it starts and ends."""
        return [(self.nodes[lane.start], self.nodes[lane.end]) for lane in self.edges]


class _Geometry(Struct):
    type: str


class _Feature(Struct):
    geometry: _Geometry | None = None


class _Collection(Struct):
    features: list[Any]


class _NodeProperties(Struct):
    id: int
    frame: str = "map"


class _NodeGeometry(Struct):
    coordinates: Annotated[list[Coordinate], Meta(min_length=2)]


class _Node(Struct):
    properties: _NodeProperties
    geometry: _NodeGeometry


class _Metadata(Struct):
    speed_limit: Size | None = None  # to Nav2, 0 means no limit
    abs_speed_limit: Size | None = None


class _EdgeProperties(Struct):
    startid: int
    endid: int
    metadata: _Metadata | None = None


class _Edge(Struct):
    properties: _EdgeProperties


@summing(log)
def read_lanes(document: Document, section: str | LaneSection) -> Lanes:
    """The lanes that the world file's key `lanes` names or lists."""
    if isinstance(section, LaneSection):
        return _listed_lanes(document, section)
    path = beside(document.path, section)
    if not os.path.isfile(path):
        raise document.error(("lanes",), f"the route graph {path} does not exist")
    return _route_graph(path)


def _listed_lanes(document: Document, section: LaneSection) -> Lanes:
    place = document.place("lanes")
    _check_size(place, len(section.nodes) + len(section.edges))
    for index, ends in enumerate(section.edges):
        for side, name in enumerate(ends):
            if name not in section.nodes:
                raise document.error(("lanes", "edges", index, side), unknown("node", name, section.nodes))
    return _graph(place, section.nodes, (Lane(start, end) for start, end in section.edges))


def _route_graph(path: Path) -> Lanes:
    features = _converted(_json(path), _Collection, f"{path}: not a GeoJSON FeatureCollection").features
    _check_size(str(path), len(features))
    nodes: dict[str, _Node] = {}  # these two are keyed by the place in the file
    edges: dict[str, _Edge] = {}
    for index, feature in enumerate(features):
        place = f"{path}: features[{index}]"
        geometry = _converted(feature, _Feature, place).geometry
        if geometry and geometry.type == "Point":
            nodes[place] = _converted(feature, _Node, place)
        elif geometry and geometry.type in _LINES:
            edges[place] = _converted(feature, _Edge, place)
    _check_frames(nodes)
    points = _points_by_id(nodes)
    return _graph(str(path), points, (_lane(place, edge.properties, points) for place, edge in edges.items()))


def _json(path: Path) -> Any:
    text = read_text(path, limits.ROUTE_GRAPH_BYTES)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}:{error.colno}: not valid GeoJSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid GeoJSON: it is nested too deeply, or a number is too long") from None


def _converted(value: Any, kind: type[T], place: str) -> T:
    try:
        return msgspec.convert(value, kind, strict=False)  # a GIS tool may write a number as text
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"{place}: {str(error).replace('$.', '')}") from None


def _check_size(place: str, count: int) -> None:
    if count > limits.LANE_FEATURES:
        raise InputError(f"{place}: {count:,} nodes and edges are more than the limit of {limits.LANE_FEATURES:,}")


def _check_frames(nodes: dict[str, _Node]) -> None:
    for place, node in nodes.items():
        frame = node.properties.frame
        if frame.lstrip("/") not in ("map", ""):
            log.warning(f"{place}: this node is in the frame {frame!r}; its coordinates are taken as the map's")


def _points_by_id(nodes: dict[str, _Node]) -> dict[str, Point]:
    points: dict[str, Point] = {}
    for place, node in nodes.items():
        x, y, *_ = node.geometry.coordinates
        name = str(node.properties.id)
        if points.setdefault(name, (x, y)) != (x, y):
            raise InputError(f"{place}: another node has the id {name} too, and lies elsewhere")
    return points


def _lane(place: str, edge: _EdgeProperties, points: dict[str, Point]) -> Lane:
    for key, node in (("startid", edge.startid), ("endid", edge.endid)):
        if str(node) not in points:
            raise InputError(f"{place}: {key} is {node}, but no node has that id")
    metadata = edge.metadata or _Metadata()
    for key, limit in msgspec.structs.asdict(metadata).items():
        if limit and limit < _LEAST_LIMIT:
            raise InputError(f"{place}: {key} is {limit:g}; expected at least {_LEAST_LIMIT:g}, or 0 for no limit")
    percent = metadata.speed_limit or None
    if percent and percent <= 1:
        log.warning(f"{place}: as in Nav2, speed_limit is in per cent, so {percent:g} means {percent:g}% of full speed")
    return Lane(str(edge.startid), str(edge.endid), percent, metadata.abs_speed_limit or None)


def _graph(place: str, nodes: dict[str, Point], lanes: Iterable[Lane]) -> Lanes:
    """The graph without lanes of no length, and with only the first of those that join the same two nodes."""
    distinct: dict[tuple[str, str], Lane] = {}
    for lane in lanes:
        if nodes[lane.start] == nodes[lane.end]:
            continue
        if distinct.setdefault((lane.start, lane.end), lane) != lane:
            log.warning(f"{place}: {lane} is listed again with another speed limit; the first counts")
    if not distinct:
        raise InputError(f"{place}: there is no lane: no edge joins two nodes that lie apart")
    metres = sum(math.dist(nodes[start], nodes[end]) for start, end in distinct)
    if metres > limits.LANE_METRES:
        cause = f"the lanes are {metres:,.0f} m long in all, more than the limit of {limits.LANE_METRES:,}"
        raise InputError(f"{place}: {cause}")
    return Lanes(nodes, list(distinct.values()))
