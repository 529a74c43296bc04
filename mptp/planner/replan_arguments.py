"""Checks the finished actions, poses, covariances and obstacles that a caller gives to `Planner.replan`."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import shapely

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.records import PlannedAction
from mptp.output.typed_names import MaybeLegend, described, typed
from mptp.world.building import Building
from mptp.world.schema import Polygon, Pose

_LARGEST_VARIANCE = 1e6
_ROUNDING = 1e-6  # as a share of a matrix's largest entry


def by_robot(argument: str, given: Any, robots: list[str], legend: MaybeLegend = None) -> dict[str, Any]:
    """The argument as a dict by robot. With one robot it may be given bare. For jobs, robots have their typed names."""
    names = [typed(robot, legend) for robot in robots]
    by_name = {robot: robot for robot in robots} | {typed(robot, legend).lower(): robot for robot in robots}
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(robots) > 1:
            raise InputError(f"{argument}: with several robots, give a dict by name: {', '.join(names)}")
        return {robots[0]: given}
    if robots == [""]:
        raise InputError(f"{argument}: the world does not name its robot, so give the {argument} itself and no dict")
    for name in given:
        if str(name).lower() not in by_name:
            raise InputError(f"{argument}: {unknown('robot', str(name), names)}")
    return {by_name[name.lower()]: value for name, value in given.items() if value is not None}


def checked_done(given: Any, actions: list[PlannedAction], legend: MaybeLegend = None) -> list[int]:
    """The finished actions' places in the plan, in order. A number stands for the first so many."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if _is_whole(given) and 0 <= given <= len(actions):
        return list(range(given))
    if not isinstance(given, list | tuple | set | frozenset | range):
        expected = f"a whole number from 0 to the plan's {len(actions)}, or a list of places in plan.actions"
        raise InputError(f"done: expected {expected}, found {given!r:.80}")
    places = set[int]()
    for place in given:
        if not _is_whole(place) or not 0 <= place < len(actions):
            raise InputError(f"done: {place!r:.80} is no place among the plan's {len(actions)} actions, counted from 0")
        if place in places:
            raise InputError(f"done: {place} is listed twice")
        places.add(int(place))
    unfinished: dict[object, int] = {}  # by robot: its first drive that is not done
    for place, action in enumerate(actions):
        if not action.trajectory:
            continue
        if place not in places:
            unfinished.setdefault(action.robot, place)
        elif action.robot in unfinished:
            earlier = unfinished[action.robot]
            drive = described(action, legend)
            raise InputError(f"done: {place}, {drive}, is listed, but not that robot's earlier drive, {earlier}")
    return sorted(places)


def _is_whole(given: Any) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool)


def checked_pose(given: Any) -> tuple[float, float, float]:
    """The pose as x, y and heading."""
    pose = _numbers(given)
    if pose.shape != (3,):
        raise InputError(f"pose: expected the three numbers x, y and heading, found {given!r:.80}")
    x, y, heading = pose.tolist()
    return x, y, heading


def pose_on_floor(given: Any, building: Building, floor: str) -> tuple[Pose, str]:
    """The pose and its floor, which is this one unless a name follows the three numbers."""
    if isinstance(given, list | tuple) and len(given) == 4 and (isinstance(given[-1], str) or _is_whole(given[-1])):
        floor = str(given[-1])
        given = given[:-1]
    elif _numbers(given).shape != (3,):
        raise InputError(f"pose: expected x, y and heading, and then perhaps a floor's name, found {given!r:.80}")
    pose = checked_pose(given)
    try:
        building.to_plane(floor, pose)
    except InputError as error:
        raise InputError(f"pose: {error}") from None
    return pose, floor


def polygons_by_floor(given: Any, building: Building, robots_floors: set[str]) -> tuple[list[Polygon], list[str]]:
    """The obstacles, and the floor of each. They come as a dict by floor, or else lie where the robots are."""
    if not isinstance(given, Mapping):
        polygons = checked_polygons(given)
        if polygons and len(robots_floors) > 1:
            raise InputError("blocked: the robots are on different floors, so give a dict by floor")
        return polygons, [min(robots_floors)] * len(polygons)
    polygons = []
    floors: list[str] = []
    for key, own in given.items():
        floor = str(key)  # a world may number its floors
        if floor not in building.floors:
            raise InputError(f"blocked: {unknown('floor', floor, building.floors)}")
        polygons += checked_polygons(own, f"blocked[{floor!r}]", sum(map(len, polygons)))
        floors += [floor] * (len(polygons) - len(floors))
    return polygons, floors


def checked_covariance(given: Any) -> Any:
    """The covariance as three rows, made exactly symmetric and positive semidefinite if only rounding was amiss."""
    matrix = _numbers(given)
    if matrix.shape != (3, 3) or abs(matrix).max() > _LARGEST_VARIANCE:
        raise InputError(
            f"covariance: expected 3 × 3 numbers of at most {_LARGEST_VARIANCE:g}, over x, y and heading, "
            f"found {given!r:.80}"
        )
    tolerance = _ROUNDING * abs(matrix).max()
    if abs(matrix - matrix.T).max() > tolerance:
        raise InputError("covariance: the matrix is not symmetric")
    matrix = (matrix + matrix.T) / 2
    variances, axes = np.linalg.eigh(matrix)
    if variances[0] < -tolerance:
        raise InputError(f"covariance: the matrix gives some direction the negative variance {variances[0]:.3g}")
    if variances[0] < 0:
        matrix = (axes * variances.clip(0)) @ axes.T
    return tuple(map(tuple, matrix.tolist()))


def checked_polygons(given: Any, name: str = "blocked", count: int = 0) -> list[Polygon]:
    """The obstacles, each given as a list of corners or as one of shapely's polygons.

    Errors call them `name`. `count` is the number of corners that other obstacles have already.
    """
    if given is None:
        return []
    if isinstance(given, Mapping) or not hasattr(given, "__len__"):
        raise InputError(f"{name}: expected a list of polygons, found {given!r:.80}")
    polygons = list[Polygon]()
    for index, each in enumerate(given):
        if isinstance(each, shapely.Polygon):
            corners = _numbers(each.exterior.coords[:-1])
        else:
            corners = _numbers(each)
        if corners.shape[1:] != (2,) or len(corners) < 3:
            raise InputError(f"{name}[{index}]: expected a list of three or more corners [x, y], found {each!r:.80}")
        count += len(corners)
        if count > limits.BLOCKED_CORNERS:
            raise InputError(f"blocked: the polygons have more corners than the limit of {limits.BLOCKED_CORNERS:,}")
        if not shapely.Polygon(corners).is_valid:
            raise InputError(f"{name}[{index}]: this polygon crosses itself or has no area; list its corners in order")
        polygons.append([(x, y) for x, y in corners.tolist()])
    return polygons


def _numbers(given: Any) -> np.ndarray:
    """The array of these numbers. It is empty if they are no numbers, or not all finite."""
    try:
        array = np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)
    if (abs(array) <= limits.COORDINATE).all():
        return array
    return np.empty(0)
