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
from mptp.world.schema import Drawing, Region, Robot

log = logging.getLogger(__name__)

_REGION_FILES = ("region_poses", "region_poses.txt", "region.txt")
_WAYPOINT_FILES = ("waypoint.txt", "waypoints.txt")
_LANDMARK_FILES = ("landmark.txt", "landmarks.txt")
_MARGIN = 50.0  # metres of floor around the waypoints, so that no run meets its edge


class _Entry(NamedTuple):
    place: str
    pose: tuple[float, float, float]
    neighbours: list[str]


def read_project(folder: Path) -> World:
    """The robot is put on the first region's waypoint; the planner moves it to where the problem says."""
    regions = _read_regions(_existing(folder, _REGION_FILES)[0])
    entries = _waypoints_naming(_existing(folder, _WAYPOINT_FILES), regions)
    numbers = {name: number for number, name in enumerate(entries)}
    for entry in entries.values():
        for neighbour in entry.neighbours:
            if neighbour not in numbers:
                raise InputError(f"{entry.place}: {unknown('waypoint', neighbour, numbers)}")
    if (folder / "connection.txt").exists():
        log.warning(f"{folder / 'connection.txt'}: not read; list each waypoint's neighbours after its pose instead")
    marks = [_read_poses(folder / name) for name in _LANDMARK_FILES if (folder / name).is_file()]
    poses = [entry.pose for entry in entries.values()]
    links = [(numbers[name], numbers[other]) for name, entry in entries.items() for other in entry.neighbours]
    landmarks = {name: entry.pose[:2] for name, entry in (marks[0] if marks else {}).items()}
    xs, ys = zip(*[pose[:2] for pose in poses], *landmarks.values(), strict=True)
    of_region = {region: numbers[waypoint] for region, (_, waypoint) in regions.items()}
    return World(
        str(folder),
        lambda *_: str(folder),
        DrawnFloor(Drawing((min(xs) - _MARGIN, min(ys) - _MARGIN, max(xs) + _MARGIN, max(ys) + _MARGIN))),
        Robot(poses[next(iter(of_region.values()))]),
        {region: Region(poses[number][:2]) for region, number in of_region.items()},
        landmarks=landmarks,
        waypoints=Waypoints(poses, links, of_region),
    )


def _existing(folder: Path, names: tuple[str, ...]) -> list[Path]:
    if found := [folder / name for name in names if (folder / name).is_file()]:
        return found
    raise InputError(f"{folder}: a folder is read as a POPF-TIF project, and this one has no {' or '.join(names)}")


def _waypoints_naming(paths: list[Path], regions: dict[str, tuple[str, str]]) -> dict[str, _Entry]:
    """The first of the files that has every region's waypoint."""
    faults: list[str] = []
    for path in paths:
        entries = _read_poses(path)
        missing = [(place, name) for place, name in regions.values() if name not in entries]
        if not missing:
            if faults:
                log.warning(f"{paths[0]}: lacks waypoints that the regions name; using {path.name} instead")
            return entries
        faults.append(f"{missing[0][0]}: {unknown('waypoint', missing[0][1], entries)}")
    raise InputError(faults[0])


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(read_text(path, limits.WORLD_BYTES).split("\n"), 1):
        if text := line.split("#")[0].strip():
            yield f"{path}:{number}:1", text


def _read_regions(path: Path) -> dict[str, tuple[str, str]]:
    """For each region, the place of its line and its waypoint."""
    regions: dict[str, tuple[str, str]] = {}
    for place, text in _lines(path):
        words = re.split(r"[\s=,]+", text.rstrip(". \t").lower())
        if len(words) != 2:
            raise InputError(f"{place}: expected a region and one waypoint, as in `r0 wp0`; found {text[:60]!r}")
        if regions.setdefault(words[0], (place, words[1]))[1] != words[1]:
            raise InputError(f"{place}: the region {words[0]!r} is given twice")
    if not regions:
        raise InputError(f"{path}:1:1: the file names no region")
    return regions


def _read_poses(path: Path) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    for place, text in _lines(path):
        match = re.fullmatch(r"([^\s\[\]]+)\s*\[([^\[\]]*)\][.,;]?", text.lower())
        words = [word.strip() for word in match[2].rstrip(", ").split(",")] if match else []
        pose = [parse_number(word) for word in (*words, "0")[:3]]
        numbers = [value for value in pose if value is not None and abs(value) <= limits.COORDINATE]
        if not match or len(numbers) != 3:
            raise InputError(f"{place}: expected a name and a finite pose, as in `wp0[2,0,1.57]`; found {text[:60]!r}")
        entry = _Entry(place, (numbers[0], numbers[1], numbers[2]), words[3:])
        if entries.setdefault(match[1], entry)[1:] != entry[1:]:
            raise InputError(f"{place}: {match[1]!r} is given twice")
    return entries
