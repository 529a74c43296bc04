"""Where a plan's rest starts: checks what the caller says of that, and fills in what the plan knows."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import shapely
from msgspec.structs import replace

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.records import Origin, PlannedAction, PlanRecord, Step
from mptp.belief.ekf import initial_covariance
from mptp.belief.laser import ARRIVAL
from mptp.pddl.reader import parse_domain
from mptp.pddl.tokens import Source
from mptp.planner.job import Job
from mptp.world.model import World
from mptp.world.schema import Polygon

_LARGEST_VARIANCE = 1e6
_SLACK = 1e-6
_SHORT_TOUR = 6  # drives; so short a rest may be no tour any more, and is searched in a moment anyway


def job_for_rest(setup: Job, plan: PlanRecord, done: Any, pose: Any, covariance: Any, blocked: Any) -> Job:
    if not isinstance(plan, PlanRecord):
        raise InputError(f"plan: expected a Plan, as from solve or Plan.load, found {plan!r:.80}")
    if setup.world and (setup.world.bodies or setup.world.manipulation):
        raise InputError(f"{setup.world.path}: replanning is for driving between regions, not for bodies or cubes")
    source = Source("the plan's domain", plan.domain)
    if plan.domain != setup.domain.node.source.text and not (plan.domain and parse_domain(source) == setup.domain):
        raise InputError(f"this plan is of another task: its domain is not {setup.domain.node.source.name}")
    _check_is_of(plan, setup.world)
    if isinstance(done, bool) or not isinstance(done, Integral) or not 0 <= int(done) <= len(plan.actions):
        raise InputError(f"done: expected a whole number from 0 to the plan's {len(plan.actions)}, found {done!r:.80}")
    job = job_after(setup, plan, plan.actions[: int(done)], pose, covariance, blocked)
    job.former = plan.actions[int(done) :]
    if job.settings.strategy == "tour" and sum(bool(each.trajectory) for each in job.former) <= _SHORT_TOUR:
        job.settings = replace(job.settings, strategy="auto")
    return job


def job_after(setup: Job, plan: PlanRecord, done: list[PlannedAction], *given: Any) -> Job:
    job = setup.posing(Source("the plan's problem", plan.problem))
    return job.starting_at(origin_after(plan, done, setup.world, *given))


def _check_is_of(plan: PlanRecord, world: World | None) -> None:
    """The plan's drives must end where this world's regions are."""
    for action in (each for each in plan.actions if each.trajectory):
        if world is None:
            raise InputError("this plan is of another task: it has paths, and the planner has no world")
        region, end = world.regions.get(action.region or ""), shapely.Point(action.trajectory[-1].pose[:2])
        is_there = region.shape.distance(end) <= _SLACK if region else action.door in world.doors
        if not is_there or (world.is_fleet and action.robot not in world.robots):
            raise InputError(f"this plan is of another task: {action} does not end at a place of {world.path}")


def origin_after(
    plan: PlanRecord | None,
    done: Sequence[PlannedAction],
    world: World | None,
    pose: Any = None,
    covariance: Any = None,
    blocked: Any = None,
) -> Origin:
    earlier = (plan and plan.origin) or Origin([], 0.0, {})
    past = [replace(each, start=earlier.time + each.start, trajectory=[]) for each in done]
    time = max([earlier.time, *(each.start + each.duration for each in past)])
    if world is None:
        if not (pose is None and covariance is None and not _polygons(blocked)):
            raise InputError("a pose, a covariance and blocked polygons need a world")
        return Origin([*earlier.done, *past], time, {})
    names, drives = list(world.robots or [""]), [each for each in done if each.trajectory]
    poses, covariances = _by_robot("pose", pose, names), _by_robot("covariance", covariance, names)
    robots, adrift = {}, []
    for name in names:
        own = [each for each in drives if each.robot == name or not world.is_fleet]
        left = (
            own[-1].trajectory[-1]
            if own
            else earlier.robots.get(name) or _first(plan.actions if plan else [], world, name)
        )
        given = _pose(poses[name]) if name in poses else left.pose
        robots[name] = Step(given, _covariance(covariances[name]) if name in covariances else left.covariance, [])
        if math.dist(given[:2], left.pose[:2]) > ARRIVAL or (name in earlier.adrift and not own):
            adrift.append(name)
    door = drives[-1].door if drives else earlier.open_door
    return Origin([*earlier.done, *past], time, robots, adrift, door, _polygons(blocked))


def _first(actions: list[PlannedAction], world: World, name: str) -> Step:
    own = (each for each in actions if each.trajectory and (each.robot == name or not world.is_fleet))
    xx, xy, xt, yy, yt, tt = initial_covariance(world.of(name))
    start = Step(world.of(name).robot.start, ((xx, xy, xt), (xy, yy, yt), (xt, yt, tt)), [])
    return next((each.trajectory[0] for each in own), start)


def _by_robot(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        if given is not None and len(names) > 1:
            raise InputError(f"{what}: with several robots, give a dict by name: {', '.join(names)}")
        return {} if given is None else {names[0]: given}
    if names == [""]:
        raise InputError(f"{what}: the world does not name its robot, so give the {what} itself and no dict")
    for name in given:
        if str(name).lower() not in names:
            raise InputError(f"{what}: {unknown('robot', str(name), names)}")
    return {name.lower(): value for name, value in given.items() if value is not None}


def _numbers(given: Any) -> np.ndarray:
    """Empty if they are none, or not all finite."""
    try:
        array = np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)
    return array if (abs(array) <= limits.COORDINATE).all() else np.empty(0)


def _pose(given: Any) -> tuple[float, float, float]:
    if (pose := _numbers(given)).shape != (3,):
        raise InputError(f"pose: expected the three numbers x, y and heading, found {given!r:.80}")
    x, y, heading = pose.tolist()
    return x, y, heading


def _covariance(given: Any) -> Any:
    if (matrix := _numbers(given)).shape != (3, 3) or abs(matrix).max() > _LARGEST_VARIANCE:
        raise InputError(
            f"covariance: expected 3 × 3 numbers of at most {_LARGEST_VARIANCE:g}, over x, y and heading, "
            f"found {given!r:.80}"
        )
    slack = _SLACK * abs(matrix).max()
    if abs(matrix - matrix.T).max() > slack:
        raise InputError("covariance: the matrix is not symmetric")
    variances, axes = np.linalg.eigh(matrix := (matrix + matrix.T) / 2)
    if variances[0] < -slack:
        raise InputError(f"covariance: the matrix gives some direction the negative variance {variances[0]:.3g}")
    return tuple(map(tuple, (matrix if variances[0] >= 0 else axes * variances.clip(0) @ axes.T).tolist()))


def _polygons(given: Any) -> list[Polygon]:
    """Lists of corners, or shapely's polygons."""
    if given is not None and not hasattr(given, "__len__"):
        raise InputError(f"blocked: expected a list of polygons, found {given!r:.80}")
    found, count = list[Polygon](), 0
    for index, each in enumerate(() if given is None else given):
        corners = _numbers(each.exterior.coords[:-1] if isinstance(each, shapely.Polygon) else each)
        if corners.shape[1:] != (2,) or len(corners) < 3:
            raise InputError(f"blocked[{index}]: expected a list of three or more corners [x, y], found {each!r:.80}")
        if (count := count + len(corners)) > limits.BLOCKED_CORNERS:
            raise InputError(f"blocked: the polygons have more corners than the limit of {limits.BLOCKED_CORNERS:,}")
        if not shapely.Polygon(corners).is_valid:
            raise InputError(f"blocked[{index}]: this polygon crosses itself or has no area; list its corners in order")
        found.append([(x, y) for x, y in corners.tolist()])
    return found
