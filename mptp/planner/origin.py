"""The origin of a replan: what has been done, and where each robot is and how sure of it.

In a building, the plans, poses and polygons that come in are in the floors' own coordinates. The origin and the job
that go out are in the plane of all floors.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import shapely
from msgspec import UNSET, structs

from mptp.base import support
from mptp.base.errors import InputError
from mptp.base.records import Origin, PlannedAction, PlanRecord, Step
from mptp.belief.ekf import initial_covariance
from mptp.belief.laser import ARRIVAL
from mptp.output.typed_names import MaybeLegend, described
from mptp.pddl.reader import parse_domain
from mptp.pddl.tokens import Source
from mptp.planner.choice import search_of_world
from mptp.planner.job import Job
from mptp.planner.replan_arguments import (
    by_robot,
    checked_covariance,
    checked_done,
    checked_polygons,
    checked_pose,
    polygons_by_floor,
    pose_on_floor,
)
from mptp.world.model import World
from mptp.world.plane import in_plane, origin_in_plane

_ROUNDING = 1e-6  # metres
_SHORT_TOUR = 6  # drives; so short a rest may be no tour any more, and is searched in a moment anyway


def job_for_rest(setup: Job, plan: PlanRecord, done: Any, pose: Any, covariance: Any, blocked: Any) -> Job:
    """The job of `Planner.replan`, whose arguments these are."""
    if not isinstance(plan, PlanRecord):
        raise InputError(f"plan: expected a Plan, as from solve or Plan.load, found {plan!r:.80}")
    if setup.world:
        support.require(support.REPLANNING, search_of_world(setup), setup.world.path)
    _check_same_domain(plan, setup)
    actions = in_plane(setup.world, plan.actions) if setup.world else plan.actions
    _check_same_world(actions, setup.world, plan.jobs)
    places = checked_done(done, plan.actions, plan.jobs)
    job = job_after(setup, plan, [plan.actions[place] for place in places], pose, covariance, blocked)
    former = tuple(action for place, action in enumerate(actions) if place not in places)
    job = replace(job, former=former, trusts_former=_is_up_to_date(plan, job))
    if job.settings.strategy == "tour" and len(_drives(job.former)) <= _SHORT_TOUR:
        return replace(job, settings=structs.replace(job.settings, strategy="auto"))
    return job


def job_after(
    setup: Job,
    plan: PlanRecord,
    done: list[PlannedAction],
    pose: Any = None,
    covariance: Any = None,
    blocked: Any = None,
) -> Job:
    """The job for the plan's problem once these actions are done."""
    job = setup.posing(Source("the plan's problem", plan.problem))
    job = replace(job, legend=plan.jobs or None)
    return job.starting_at(origin_after(plan, done, setup.world, pose, covariance, blocked))


def origin_after(
    plan: PlanRecord | None,
    done: Sequence[PlannedAction],
    world: World | None,
    pose: Any = None,
    covariance: Any = None,
    blocked: Any = None,
) -> Origin:
    """The origin once these actions of the plan are done. What is not given is as the plan has it then."""
    earlier = Origin([], 0.0, {})
    if plan and plan.origin:
        earlier = plan.origin
    past = [structs.replace(action, start=earlier.time + action.start, trajectory=[]) for action in done]
    time = max([earlier.time, *(action.start + action.duration for action in past)])
    origin = Origin([*earlier.done, *past], time, {})
    if world is None or world.building is None:
        origin.blocked = checked_polygons(blocked)
    if world is None:
        if pose is not None or covariance is not None or origin.blocked:
            raise InputError("a pose, a covariance and blocked polygons need a world")
        return origin

    names = list(world.robots or [""])
    legend = plan.jobs if plan else None
    poses = by_robot("pose", pose, names, legend)
    covariances = by_robot("covariance", covariance, names, legend)
    doors = {}
    broken_off = list(earlier.broken_off or [])
    for name in names:
        drives = _drives_of(name, done, world)
        if drives:
            planned = drives[-1].trajectory[-1]
            door = drives[-1].door
        else:
            planned = earlier.robots.get(name) or _first_step(plan, world, name)
            door = earlier.door_of(name)
        belief = Step(planned.pose, planned.covariance, [], floor=planned.floor)
        if name in poses and world.building:
            belief.pose, belief.floor = pose_on_floor(poses[name], world.building, planned.floor or "")
        elif name in poses:
            belief.pose = checked_pose(poses[name])
        if name in covariances:
            belief.covariance = checked_covariance(covariances[name])
        origin.robots[name] = belief
        is_still_adrift = name in earlier.adrift and not drives
        has_moved = belief.floor != planned.floor or math.dist(belief.pose[:2], planned.pose[:2]) > ARRIVAL
        if is_still_adrift or has_moved:
            origin.adrift.append(name)
        drives_left = _drives_of(name, plan.actions, world)[len(drives) :] if plan else []
        if has_moved and drives_left:
            broken_off.append(_part_up_to(belief, drives_left[0], time))
        if door:
            doors[name] = door
    origin.broken_off = broken_off or UNSET
    if world.building:
        floors = {belief.floor or "" for belief in origin.robots.values()}
        origin.blocked, origin.blocked_floors = polygons_by_floor(blocked, world.building, floors)
    origin = origin_in_plane(world, origin)
    if world.is_fleet:
        return structs.replace(origin, open_doors=doors or UNSET)
    return structs.replace(origin, open_door=doors.get(names[0]))


def _part_up_to(belief: Step, drive: PlannedAction, time: float) -> PlannedAction:
    """What a robot has done of a drive that it gives up at this time: the part up to the point nearest to it."""
    steps = drive.trajectory
    on_its_floor = [index for index, step in enumerate(steps) if step.floor == belief.floor]
    nearest = min(on_its_floor, key=lambda index: math.dist(steps[index].pose[:2], belief.pose[:2]), default=0)
    metres = structs.replace(drive, trajectory=steps[: nearest + 1]).length
    share = metres / drive.length if metres else 0.0
    return structs.replace(
        drive,
        start=time,
        duration=share * drive.duration,
        cost=share * drive.cost,
        trajectory=[],
        values={name: share * value for name, value in drive.values.items()},
    )


def _is_up_to_date(plan: PlanRecord, job: Job) -> bool:
    """Whether the plan was made at the job's prices, and round no obstacle that has gone since."""
    assert job.origin is not None
    if plan.origin and job.world:
        were_blocked = origin_in_plane(job.world, plan.origin).blocked
        if not all(polygon in job.origin.blocked for polygon in were_blocked):
            return False
    if any(plan.options.get(key) != job.options.get(key) for key in ("cost", "strategy")):
        return False
    return plan.settings.weights == job.settings.weights and job.settings.cost in (None, plan.settings.cost)


def _check_same_domain(plan: PlanRecord, setup: Job) -> None:
    source = setup.domain.node.source
    if plan.domain == source.text:
        return
    if not plan.domain or parse_domain(Source("the plan's domain", plan.domain)) != setup.domain:
        raise InputError(f"this plan is of another task: its domain is not {source.name}")


def _check_same_world(actions: list[PlannedAction], world: World | None, legend: MaybeLegend) -> None:
    """The plan's drives must end where this world's regions are."""
    for action in _drives(actions):
        if world is None:
            raise InputError("this plan is of another task: it has paths, and the planner has no world")
        is_there = action.door in world.doors
        if action.region in world.regions:
            end = shapely.Point(action.trajectory[-1].pose[:2])
            is_there = world.regions[action.region].shape.distance(end) <= _ROUNDING
        if not is_there or (world.is_fleet and action.robot not in world.robots):
            drive = described(action, legend)
            raise InputError(f"this plan is of another task: {drive} does not end at a place of {world.path}")


def _drives(actions: Sequence[PlannedAction]) -> list[PlannedAction]:
    return [action for action in actions if action.trajectory]


def _drives_of(robot: str, actions: Sequence[PlannedAction], world: World) -> list[PlannedAction]:
    return [action for action in _drives(actions) if action.robot == robot or not world.is_fleet]


def _first_step(plan: PlanRecord | None, world: World, robot: str) -> Step:
    """Where the robot starts: as the plan has it, or else as the world does."""
    if plan and _drives_of(robot, plan.actions, world):
        return _drives_of(robot, plan.actions, world)[0].trajectory[0]
    own = world.of(robot)
    xx, xy, xh, yy, yh, hh = initial_covariance(own)
    step = Step(own.robot.start, ((xx, xy, xh), (xy, yy, yh), (xh, yh, hh)), [])
    if world.building:
        step.floor, point = world.building.to_floor(step.pose)
        step.pose = (*point, step.pose[2])
    return step
