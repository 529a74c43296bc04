"""Reads the folder of a POPF-TIF project: waypoints, regions and landmarks on an open floor."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import read_text
from mptp.base.yamlfile import parse_number
from mptp.world.floors import DrawnFloor
from mptp.world.model import Waypoints, World
from mptp.world.schema import Drawing, Point, Region, Robot

log = logging.getLogger(__name__)

_REGION_FILES = ("region_poses", "region_poses.txt", "region.txt")
_WAYPOINT_FILES = ("waypoint.txt", "waypoints.txt")
_LANDMARK_FILES = ("landmark.txt", "landmarks.txt")
_MARGIN = 50.0  # metres of floor around the waypoints, so that no run meets its edge
_POSE_LINE = re.compile(r"([^\s\[\]]+)\s*\[([^\[\]]*)\][.,;]?")  # a name, and a list in square brackets


class _Entry(NamedTuple):
    """A line that gives a waypoint or a landmark."""

    place: str
    pose: tuple[float, float, float]
    neighbours: list[str]


class _RegionEntry(NamedTuple):
    """A line that gives a region's waypoint."""

    place: str
    waypoint: str


def read_project(folder: Path) -> World:
    """The project's world. The robot is put on the first region; the planner moves it to where the problem says."""
    regions = _read_regions(_existing(folder, _REGION_FILES)[0])
    entries = _waypoints_naming(_existing(folder, _WAYPOINT_FILES), regions)
    numbers = {name: number for number, name in enumerate(entries)}
    links = _links(entries, numbers)
    if (folder / "connection.txt").exists():
        log.warning(f"{folder / 'connection.txt'}: not read; list each waypoint's neighbours after its pose instead")
    landmarks = _read_landmarks(folder)
    poses = [entry.pose for entry in entries.values()]
    of_region = {name: numbers[region.waypoint] for name, region in regions.items()}
    start = next(iter(of_region.values()))
    return World(
        path=str(folder),
        place=lambda *_: str(folder),
        floor=_open_floor([pose[:2] for pose in poses] + list(landmarks.values())),
        robot=Robot(poses[start]),
        regions={name: Region(poses[number][:2]) for name, number in of_region.items()},
        landmarks=landmarks,
        waypoints=Waypoints(poses, links, of_region),
    )


def _links(entries: dict[str, _Entry], numbers: dict[str, int]) -> list[tuple[int, int]]:
    links = []
    for name, entry in entries.items():
        for neighbour in entry.neighbours:
            if neighbour not in numbers:
                raise InputError(f"{entry.place}: {unknown('waypoint', neighbour, numbers)}")
            links.append((numbers[name], numbers[neighbour]))
    return links


def _read_landmarks(folder: Path) -> dict[str, Point]:
    """The landmarks of the first file that exists. The others are only checked."""
    files = [_read_poses(folder / name) for name in _LANDMARK_FILES if (folder / name).is_file()]
    if not files:
        return {}
    return {name: entry.pose[:2] for name, entry in files[0].items()}


def _open_floor(points: list[Point]) -> DrawnFloor:
    xs, ys = zip(*points, strict=True)
    return DrawnFloor(Drawing((min(xs) - _MARGIN, min(ys) - _MARGIN, max(xs) + _MARGIN, max(ys) + _MARGIN)))


def _existing(folder: Path, names: tuple[str, ...]) -> list[Path]:
    found = [folder / name for name in names if (folder / name).is_file()]
    if not found:
        raise InputError(f"{folder}: a folder is read as a POPF-TIF project, and this one has no {' or '.join(names)}")
    return found


def _waypoints_naming(paths: list[Path], regions: dict[str, _RegionEntry]) -> dict[str, _Entry]:
    """The waypoints of the first of the files that has every region's waypoint."""
    faults: list[str] = []
    for path in paths:
        entries = _read_poses(path)
        missing = [region for region in regions.values() if region.waypoint not in entries]
        if not missing:
            if faults:
                log.warning(f"{paths[0]}: lacks waypoints that the regions name; using {path.name} instead")
            return entries
        faults.append(f"{missing[0].place}: {unknown('waypoint', missing[0].waypoint, entries)}")
    raise InputError(faults[0])


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    """The place and the text of each line that has more than a comment."""
    for number, line in enumerate(read_text(path, limits.WORLD_BYTES).split("\n"), 1):
        text = line.split("#")[0].strip()
        if text:
            yield f"{path}:{number}:1", text


def _read_regions(path: Path) -> dict[str, _RegionEntry]:
    regions: dict[str, _RegionEntry] = {}
    for place, text in _lines(path):
        words = re.split(r"[\s=,]+", text.rstrip(". \t").lower())
        if len(words) != 2:
            raise InputError(f"{place}: expected a region and one waypoint, as in `r0 wp0`; found {text[:60]!r}")
        name, waypoint = words
        first = regions.setdefault(name, _RegionEntry(place, waypoint))
        if first.waypoint != waypoint:
            raise InputError(f"{place}: the region {name!r} is given twice")
    if not regions:
        raise InputError(f"{path}:1:1: the file names no region")
    return regions


def _read_poses(path: Path) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    for place, text in _lines(path):
        name, entry = _parse_pose(place, text)
        first = entries.setdefault(name, entry)
        if first.pose != entry.pose or first.neighbours != entry.neighbours:
            raise InputError(f"{place}: {name!r} is given twice")
    return entries


def _parse_pose(place: str, text: str) -> tuple[str, _Entry]:
    """Parse `name[x, y, heading, neighbour, ...]`. The heading may be left out if no neighbour follows."""
    malformed = f"{place}: expected a name and a finite pose, as in `wp0[2,0,1.57]`; found {text[:60]!r}"
    match = _POSE_LINE.fullmatch(text.lower())
    if not match:
        raise InputError(malformed)
    name, listed = match.groups()
    words = [word.strip() for word in listed.rstrip(", ").split(",")]
    if len(words) == 2:
        words.append("0")
    parsed = [parse_number(word) for word in words[:3]]
    numbers = [value for value in parsed if value is not None and abs(value) <= limits.COORDINATE]
    if len(numbers) != 3:
        raise InputError(malformed)
    x, y, heading = numbers
    return name, _Entry(place, (x, y, heading), words[3:])
