"""Recomputes a plan's paths, covariances and costs from the world."""

import math
from collections.abc import Iterator

import msgspec
import numpy as np
import shapely

from mptp.analysis.validation import Fault, differs
from mptp.base.compiled import Array
from mptp.base.records import PlannedAction, PlanRecord
from mptp.base.settings import COST_NAMES, Settings
from mptp.belief.ekf import initial_covariance
from mptp.belief.steps import build_surroundings
from mptp.belief.track import Beliefs, build_track, follow, linearised_at
from mptp.execution.separation import meetings
from mptp.motion.costs import Motion, cost_model
from mptp.motion.roadmap_repair import way_out
from mptp.motion.samples import APPROACH, region_spots
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.planner.drives import record_drive
from mptp.systems.tabletop.arm import Arm
from mptp.world.model import World
from mptp.world.scene import CLEAR, build_scene, obstructions

_SLACK = 1e-6


def first_fault(plan: PlanRecord, worlds: dict[str, World], settings: Settings) -> Fault | None:
    """`worlds` is by robot."""
    drives = {name: _Drive(plan, world, settings) for name, world in worlds.items()}
    for index, action in enumerate(plan.actions):
        name = (action.robot or "") if action.trajectory and len(drives) > 1 else next(iter(drives))
        if name not in drives or (action.trajectory and len(drives) > 1 and name not in action.args):
            return Fault(index, f"its robot must be the one of {', '.join(drives)} that it names")
        if action.trajectory and len(drives) > 1 and any(step.time is None for step in action.trajectory):
            return Fault(index, "a point of its path has no time")
        for cause in drives[name].faults(action):
            return Fault(index, cause)
    if differs(plan.length, length := sum(action.terms.control for action in plan.actions)):
        return Fault(len(plan.actions), f"its length is given as {plan.length:g} m, but its paths measure {length:g} m")
    return None


def first_meeting(plan: PlanRecord, world: World) -> Fault | None:
    for time, (one, other), action, spot in sorted(meetings(world, plan.actions)):
        return Fault(
            action, f"{one} and {other} come within their radii and margins near {_spot(spot)}, by {time:.1f} s"
        )
    return None


class _Drive:
    def __init__(self, plan: PlanRecord, world: World, settings: Settings) -> None:
        self._world, self._settings, self._names = world, settings, plan.attachments
        self._around, self._pose, self._covariance = (
            build_surroundings(world),
            world.robot.start,
            initial_covariance(world),
        )
        self._door, self._start = world.start_door, world.robot.start[:2]
        self._exit = way_out(world, self._around.scene, self._start) if world.origin else self._start
        self._cost = next(
            (cost_model(name, settings.weights) for name in COST_NAMES if name == plan.cost_function), None
        )
        self._arm = Arm(world) if world.manipulation else None
        self._cubes = dict(world.manipulation.cubes) if world.manipulation else {}

    def faults(self, action: PlannedAction) -> Iterator[str]:
        if not action.trajectory:
            if action.values and not self._world.bodies:
                yield "it has no trajectory"
            return
        poses = np.array([step.pose for step in action.trajectory])
        if math.dist(poses[0, :2], self._pose[:2]) > _SLACK:
            yield f"its path starts at {_spot(poses[0])}, but the robot is at {_spot(self._pose)}"
        if action.open_door != self._door:
            yield (
                f"it counts on the door {action.open_door} being open"
                if action.open_door
                else f"it ignores that {self._door} is open"
            )
        yield from self._path_faults(action, poses)
        if all(step.time is not None for step in action.trajectory):
            yield from self._time_faults(action, poses, np.array([step.time for step in action.trajectory]))
        track = build_track(
            self._around, np.ascontiguousarray(poses[:, :2]), self._world.door_number(self._door), poses[1:, 2]
        )
        if all(step.mean for step in action.trajectory):
            track = linearised_at(self._around, track, np.array([step.mean for step in action.trajectory[1:]]))
        beliefs = follow(self._around.model, track, float(self._pose[2]), self._covariance)
        yield from self._belief_faults(action, beliefs)
        if self._arm:
            yield from self._arm_faults(action, self._arm)
        elif not self._world.bodies:
            yield from self._arrival_faults(action, beliefs)
        self._pose, self._covariance, self._door = (
            tuple(beliefs.poses[-1]),
            tuple(beliefs.triangles[-1].tolist()),
            action.door,
        )

    def _path_faults(self, action: PlannedAction, poses: Array) -> Iterator[str]:
        robot, lengths = self._world.robot, np.hypot(*np.diff(poses[:, :2], axis=0).T)
        met = obstructions(self._around.scene, poses[:-1, :2], poses[1:, :2], max(robot.reach - _SLACK, 0.0))
        hits = (met != CLEAR) & (met != self._world.door_number(self._door))
        if self._exit != self._start:  # the way out of a wall's clearance
            is_on = (
                shapely.distance(shapely.LineString([self._start, self._exit]), shapely.points(poses[:, :2])) < _SLACK
            )
            hits &= ~(is_on[:-1] & is_on[1:])
        if self._world.bodies and action.details:  # the part that the controller drove, among the bodies as they stood
            ends = [np.hypot(*(poses[:, :2] - action.details["points"][end]).T).argmin() for end in (0, -1)]
            scene = build_scene(self._world.cluttered(action.details["outlines"]))
            hits = obstructions(scene, poses[:-1, :2], poses[1:, :2], action.details["radius"] - _SLACK) != CLEAR
            hits[: ends[0]] = hits[ends[1] :] = False
        for k in np.flatnonzero(hits):
            yield f"its path comes too near an obstacle or a shut door at point {k + 1}, {_spot(poses[k + 1])}"
        for k in np.flatnonzero(lengths > robot.step + _SLACK):
            yield f"the step to point {k + 1} of its path is {lengths[k]:.3g} m long; robot.step is {robot.step:g} m"

    def _time_faults(self, action: PlannedAction, poses: Array, times: Array) -> Iterator[str]:
        lengths, seconds = np.hypot(*np.diff(poses[:, :2], axis=0).T), np.diff(times)
        span = action.duration or times[-1] - times[0]
        if times[0] < action.start - _SLACK or times[-1] > action.start + span + _SLACK:
            yield f"its path runs from {times[0]:g} s to {times[-1]:g} s, which is not while the action does"
        speed = self._world.robot.top_speed
        if STANDSTILL not in action.values or action.values[STANDSTILL] >= 0:  # the domain's duration may force more
            speed = max(speed, lengths.sum() / span if span > 0 else math.inf)
        for k in np.flatnonzero(seconds < lengths / speed - _SLACK):
            yield f"the step to point {k + 1} of its path takes {seconds[k]:.3g} s, too few at {speed:.3g} m/s"

    def _belief_faults(self, action: PlannedAction, beliefs: Beliefs) -> Iterator[str]:
        record_drive(true := msgspec.structs.replace(action), beliefs, self._world, self._around)
        for k, (stated, step) in enumerate(zip(action.trajectory, true.trajectory, strict=True)):
            if abs(math.remainder(stated.pose[2] - step.pose[2], math.tau)) > _SLACK:
                yield f"the heading at point {k} of its path is not the direction driven"
            if sorted(stated.landmarks) != sorted(step.landmarks):
                yield f"point {k} of its path sees the landmarks {step.landmarks}, not {stated.landmarks}"
            if not np.allclose(stated.covariance, step.covariance, rtol=0, atol=_SLACK * step.trace + 1e-15):
                traces = f"trace {stated.trace:.6g}, recomputed {step.trace:.6g}"
                yield f"the covariance at point {k} of its path is not the filter's ({traces})"
        for term in ("control", "uncertainty", "risk"):
            if differs(getattr(action.terms, term), getattr(true.terms, term)):
                yield f"its {term} term is {getattr(true.terms, term):.6g}, not {getattr(action.terms, term):.6g}"

    def _arrival_faults(self, action: PlannedAction, beliefs: Beliefs) -> Iterator[str]:
        world, end, miss = self._world, shapely.Point(beliefs.track.positions[-1]), 0.0
        if door := world.doors.get(action.door or ""):
            is_there, bound = end.distance(shapely.LineString(door.segment)) <= APPROACH + _SLACK, door.max_trace
        elif region := world.regions.get(action.region or ""):
            is_there, bound = region.shape.distance(end) <= _SLACK, region.max_trace or self._settings.max_trace
            centre = region.point or region_spots(world, self._around.scene, action.region or "")[0]
            miss, heading = end.distance(shapely.Point(centre)), beliefs.poses[-1, 2]
            if region.heading is not msgspec.UNSET and abs(math.remainder(heading - region.heading, math.tau)) > _SLACK:
                yield f"it ends with a heading of {heading:.3f}, but {action.region} asks for {region.heading:g}"
        else:
            yield f"the world has no region or door {action.region or action.door!r}"
            return
        motion = Motion("", action.terms.control, miss, beliefs)
        breaks = bound is not None and (motion.trace >= bound if door else motion.trace > bound)
        if not is_there:
            yield f"its path ends at {_spot(end.coords[0])}, away from {action.region or action.door}"
        if breaks and (not action.breaks_bound or not self._cost or self._cost.enforces_bounds):
            yield f"it arrives with a covariance trace of {motion.trace:.4g}, which breaks the bound of {bound:g}"
        answers = {
            "goal term": (action.terms.goal, miss),
            "trace": (action.values.get(self._names.trace, math.nan), motion.trace),
        }
        if LENGTH in action.values:
            answers["motion's length"] = action.values[LENGTH], action.terms.control
        if self._cost:
            answers["motion's cost"] = action.values.get(self._names.cost, math.nan), self._cost.price(motion)
        yield from (
            f"its {name} is {true:.6g}, not {stated:.6g}"
            for name, (stated, true) in answers.items()
            if differs(stated, true)
        )

    def _arm_faults(self, action: PlannedAction, arm: Arm) -> Iterator[str]:
        cubes, reaches = (
            arm.spec.cubes,
            [step for step in action.details.get("primitives", ()) if step["grasp"] is not None],
        )
        cube = next((name for name in action.args if name in self._cubes), None)
        goals = [cubes.get(cube or ""), *(spot for name, spot in arm.spec.baskets.items() if name in action.args)]
        if [step["gripper"] for step in reaches] != goals:
            yield "its gripper does not go to its cube and then to its basket"
        self._cubes.pop(cube or "", None)
        for step in reaches:
            blockers = arm.blockers(step["base"], step["gripper"], step["grasp"])
            if blockers is None or any(
                blockers >> number & 1 for number, name in enumerate(cubes) if name in self._cubes
            ):
                yield f"in {step['name']} the arm is out of reach or hits something"
        if differs(
            sum(step["cost"] for step in action.details["primitives"]), action.values.get(self._names.cost, math.nan)
        ):
            yield "its cost is not the sum of its primitives'"


def _spot(pose: Array | tuple[float, ...]) -> str:
    return f"({pose[0]:.2f}, {pose[1]:.2f})"
