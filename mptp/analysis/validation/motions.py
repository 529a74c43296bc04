"""Recomputes a plan's paths, covariances and costs from the world, and compares them with what the plan states.

Each robot is followed from its start through its drives. Obstacles are tested by exact geometry, and the covariances
come from running the EKF along the stated path. No roadmap is used.
"""

import math
from collections.abc import Iterator

import msgspec
import numpy as np
import shapely

from mptp.analysis.validation import TOLERANCE, Fault, differs
from mptp.analysis.validation.rides import ride_faults
from mptp.analysis.validation.traffic_rules import TrafficRules
from mptp.base.compiled import Array
from mptp.base.records import PlannedAction, PlanRecord, rides_in
from mptp.base.settings import COST_NAMES, Settings
from mptp.belief.ekf import initial_covariance
from mptp.belief.steps import build_surroundings
from mptp.belief.track import Beliefs, build_track, follow, linearised_at
from mptp.execution.separation import meetings
from mptp.motion.costs import Motion, cost_model, motion_along
from mptp.motion.points import segment_lengths
from mptp.motion.samples import APPROACH, region_spots
from mptp.motion.ways_out import way_out
from mptp.output.wording import TRACE
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.planner.drives import record_drive
from mptp.systems.tabletop.arm import Arm
from mptp.world.model import World
from mptp.world.scene import CLEAR, Scene, build_scene, obstructions
from mptp.world.sweeps import drive_obstructions, outline_of, path_obstructions
from mptp.world.travel import travel_of

_TWO_PLACES = ".2f"  # of the coordinates in a message


def first_fault(plan: PlanRecord, worlds: dict[str, World], settings: Settings) -> Fault | None:
    """The first motion that is not as the plan states, if there is one. `worlds` has each robot's, by its name."""
    robots = {name: _Robot(plan, world, settings) for name, world in worlds.items()}
    for index, action in enumerate(plan.actions):
        name = next(iter(robots))
        if action.trajectory and len(robots) > 1:
            name = action.robot or ""
            if name not in robots or name not in action.args:
                return Fault(index, f"its robot must be the one of {', '.join(robots)} that it names")
            if any(step.time is None for step in action.trajectory):
                return Fault(index, "a point of its path has no time")
        cause = next(robots[name].faults(action), None)
        if cause is not None:
            return Fault(index, cause)
    length = sum(action.length for action in plan.actions)
    if differs(plan.length, length):
        return Fault(len(plan.actions), f"its length is given as {plan.length:g} m, but its paths measure {length:g} m")
    return None


def first_meeting(plan: PlanRecord, world: World) -> Fault | None:
    """The earliest time at which two robots come too near each other or have one lift, if they ever do."""
    earliest = min(meetings(world, plan.actions), default=None)
    if earliest is None:
        return None
    time, (one, other), index, spot, lift = earliest
    if lift:
        return Fault(index, f"{one} and {other} are both in the lift {lift} at {time:.1f} s; it takes one at a time")
    where = f"near {world.spot(spot, _TWO_PLACES)}, by {time:.1f} s"
    return Fault(index, f"{one} and {other} come within their radii and margins {where}")


class _Robot:
    """One robot, as the actions that have been checked so far leave it. The `_faults` methods yield causes."""

    def __init__(self, plan: PlanRecord, world: World, settings: Settings) -> None:
        self._world = world
        self._travel = travel_of(world)
        self._outline = outline_of(world.robot, world.robot.clearance - TOLERANCE)
        self._settings = settings
        self._answer_names = plan.attachments
        self._surroundings = build_surroundings(world)
        self._cost = None  # a user's own cost function cannot be recomputed
        for name in COST_NAMES:
            if name == plan.cost_function:
                self._cost = cost_model(name, settings.weights)

        # A robot that starts too near a wall in a replan, or in a keepout, is granted a way out.
        self._way_out = np.array(way_out(world, self._surroundings, world.robot.start))
        self._way_out_left = float(segment_lengths(self._way_out).sum())  # metres

        self._traffic_rules = TrafficRules(world, self._surroundings, self._way_out)

        self._pose = world.robot.start
        self._covariance = initial_covariance(world)
        self._open_door = world.start_door
        self._arm = None
        self._cubes_left = {}
        if world.manipulation:
            self._arm = Arm(world)
            self._cubes_left = dict(world.manipulation.cubes)

    def faults(self, action: PlannedAction) -> Iterator[str]:
        """All that is wrong with the robot's next action. After the last, the robot is at the action's end."""
        if not action.trajectory:
            if action.values and not self._world.bodies:
                yield "it has no trajectory"
            return
        poses = np.array([step.pose for step in action.trajectory])
        yield from self._start_faults(action, poses)
        yield from ride_faults(self._world, self._surroundings.walls, self._outline, action)
        yield from self._path_faults(action, poses)
        if all(step.time is not None for step in action.trajectory):
            yield from self._time_faults(action, poses)
        beliefs = self._beliefs_along(action, poses)
        yield from self._belief_faults(action, beliefs)
        if self._arm:
            yield from self._arm_faults(action, self._arm)
        elif not self._world.bodies:
            yield from self._arrival_faults(action, beliefs)
        self._pose = tuple(beliefs.poses[-1])
        self._covariance = tuple(beliefs.triangles[-1].tolist())
        self._open_door = action.door

    def _start_faults(self, action: PlannedAction, poses: Array) -> Iterator[str]:
        if math.dist(poses[0, :2], self._pose[:2]) > TOLERANCE:
            yield f"its path starts at {self._spot(poses[0])}, but the robot is at {self._spot(self._pose)}"
        if action.open_door == self._open_door:
            return
        if action.open_door:
            yield f"it counts on the door {action.open_door} being open"
        else:
            yield f"it ignores that {self._open_door} is open"

    def _path_faults(self, action: PlannedAction, poses: Array) -> Iterator[str]:
        poses = np.vstack([(*poses[0, :2], self._pose[2]), poses[1:]])  # the first turn is from the robot's own heading
        points = poses[:, :2]
        if self._world.bodies and action.details:
            collides = self._collisions_among_bodies(action, points)
        else:
            collides = self._collisions(poses)
        for k in np.flatnonzero(collides):
            yield f"its path comes too near an obstacle or a shut door at point {k + 1}, {self._spot(poses[k + 1])}"
        yield from self._keepout_faults(poses)
        yield from self._traffic_rules.faults(points)
        lengths = self._lengths(poses)
        self._way_out_left -= lengths.sum()
        longest = self._world.robot.step
        for k in np.flatnonzero(lengths > longest + TOLERANCE):
            yield f"the step to point {k + 1} of its path is {lengths[k]:.3g} m long; robot.step is {longest:g} m"

    def _keepout_faults(self, poses: Array) -> Iterator[str]:
        """The robot may be in a keepout only at first, and for no more metres than its way out has."""
        keepouts = self._world.forbidden
        if not keepouts:
            return
        points = poses[:, :2]
        driven = np.r_[0.0, np.cumsum(self._lengths(poses))]
        if self._way_out_left > 0 and driven[-1] <= self._way_out_left + TOLERANCE:
            return
        # The points on the way out are moved on to where it must have ended.
        exit_point = [np.interp(self._way_out_left, driven, coordinates) for coordinates in points.T]
        points = np.where((driven < self._way_out_left)[:, None], exit_point, points)
        poses = np.column_stack([points, poses[:, 2]])
        enters = self._met(self._surroundings.scene, poses) != self._met(self._surroundings.walls, poses)
        enters |= keepouts.encloses(points[1:])
        is_granted = (driven[:-1] < self._way_out_left - TOLERANCE) & (driven[1:] < self._way_out_left + TOLERANCE)
        for k in np.flatnonzero(enters & ~is_granted):
            x, y = points[k + 1].tolist()
            yield f"its path enters {keepouts.name_at((x, y))} on the step to point {k + 1}, {self._spot((x, y))}"

    def _met(self, scene: Scene, poses: Array) -> Array:
        """For each step, what comes within the robot's clearance on it, in the turn before it, or at a ride's end."""
        met = path_obstructions(scene, self._outline, self._world.door_number(self._open_door), poses)
        if self._world.building:
            rides = self._world.building.are_rides(poses[:-1], poses[1:])
            met[rides] = drive_obstructions(scene, self._outline, poses[1:][rides])
        return met

    def _lengths(self, poses: Array) -> Array:
        """The metres that each step drives."""
        return self._travel.measure_line(poses).lengths

    def _spot(self, pose: Array | tuple[float, ...]) -> str:
        return self._world.spot(pose, _TWO_PLACES)

    def _collisions(self, poses: Array) -> Array:
        """For each step, whether that is an obstacle or a shut door."""
        points = poses[:, :2]
        met = self._met(self._surroundings.walls, poses)
        collides = (met != CLEAR) & (met != self._world.door_number(self._open_door))
        if len(self._way_out) > 1:
            way = shapely.LineString(self._way_out)
            is_on_way_out = shapely.distance(way, shapely.points(points)) < TOLERANCE
            collides &= ~(is_on_way_out[:-1] & is_on_way_out[1:])
        return collides

    def _collisions_among_bodies(self, action: PlannedAction, points: Array) -> Array:
        """The same among the bodies as they stood. Only the part that the controller drove is tested."""
        driven = action.details["points"]
        first = np.hypot(*(points - driven[0]).T).argmin()
        last = np.hypot(*(points - driven[-1]).T).argmin()
        scene = build_scene(self._world.cluttered(action.details["outlines"]))
        collides = obstructions(scene, points[:-1], points[1:], action.details["radius"] - TOLERANCE) != CLEAR
        collides[:first] = False
        collides[last:] = False
        return collides

    def _time_faults(self, action: PlannedAction, poses: Array) -> Iterator[str]:
        times = np.array([step.time for step in action.trajectory])
        duration = action.duration or times[-1] - times[0]
        if times[0] < action.start - TOLERANCE or times[-1] > action.start + duration + TOLERANCE:
            yield f"its path runs from {times[0]:g} s to {times[-1]:g} s, which is not while the action does"
        slowed = self._travel.slowed_steps(poses)
        speed = self._travel.top_speed
        if self._may_be_forced(action, duration):
            forced = slowed.sum() / duration if duration > 0 else math.inf
            speed = max(speed, forced)
        seconds = np.diff(times)
        for k in np.flatnonzero(seconds < slowed / speed - TOLERANCE):
            cause = f"too few at {speed:.3g} m/s"
            if k in rides_in(action):
                cause = f"but it is a ride, and the lift needs {slowed[k] / speed:.3g} s"
            elif slowed[k] > self._lengths(poses)[k]:
                cause = f"but the speed limits and robot.turn_rate ask for {slowed[k] / speed:.3g} s"
            yield f"the step to point {k + 1} of its path takes {seconds[k]:.3g} s, {cause}"

    def _may_be_forced(self, action: PlannedAction, seconds: float) -> bool:
        """Whether the domain may have given the drive these seconds, even if they force a higher speed."""
        if not self._travel.has_delays:
            return action.values.get(STANDSTILL, 0.0) >= 0
        if STANDSTILL in action.values:
            own_seconds = action.length / self._travel.top_speed + action.values[STANDSTILL]
            return seconds < own_seconds - TOLERANCE
        return action.duration > 0 or seconds == 0

    def _beliefs_along(self, action: PlannedAction, poses: Array) -> Beliefs:
        """Run the filter along the action's path, from the robot's present belief."""
        door = self._world.door_number(self._open_door)
        points = np.ascontiguousarray(poses[:, :2])
        track = build_track(self._surroundings, points, door, poses[1:, 2], self._world.building)
        if all(step.mean for step in action.trajectory):  # the plan was made with sampled observations
            means = np.array([step.mean for step in action.trajectory[1:]])
            track = linearised_at(self._surroundings, track, means)
        return follow(self._surroundings.model, track, float(self._pose[2]), self._covariance)

    def _belief_faults(self, action: PlannedAction, beliefs: Beliefs) -> Iterator[str]:
        recomputed = msgspec.structs.replace(action)
        record_drive(recomputed, beliefs, self._world, self._surroundings)
        for k, (stated, true) in enumerate(zip(action.trajectory, recomputed.trajectory, strict=True)):
            if _headings_differ(stated.pose[2], true.pose[2]):
                yield f"the heading at point {k} of its path is not the direction driven"
            if sorted(stated.landmarks) != sorted(true.landmarks):
                yield f"point {k} of its path sees the landmarks {true.landmarks}, not {stated.landmarks}"
            limit = true.speed_limit or self._travel.top_speed
            if differs(stated.speed_limit or self._travel.top_speed, limit):
                yield f"the speed limit on the step to point {k} of its path is {limit:g} m/s, and not as stated"
            if not np.allclose(stated.covariance, true.covariance, rtol=0, atol=TOLERANCE * true.trace + 1e-15):
                traces = f"sum of variances {stated.trace:.6g}, recomputed {true.trace:.6g}"
                yield f"the covariance at point {k} of its path is not the filter's ({traces})"
        for term in ("control", "uncertainty", "risk"):
            stated_term = getattr(action.terms, term)
            true_term = getattr(recomputed.terms, term)
            if differs(stated_term, true_term):
                yield f"its {term} term is {true_term:.6g}, not {stated_term:.6g}"

    def _arrival_faults(self, action: PlannedAction, beliefs: Beliefs) -> Iterator[str]:
        door = self._world.doors.get(action.door or "")
        region = self._world.regions.get(action.region or "")
        end = shapely.Point(beliefs.track.positions[-1])
        if door:
            is_there = end.distance(shapely.LineString(door.segment)) <= APPROACH + TOLERANCE
            motion = motion_along(beliefs, self._travel, "", 0.0)
            bound = door.max_trace
            breaks_bound = bound is not None and motion.trace >= bound
            miss = 0.0
        elif region:
            is_there = region.shape.distance(end) <= TOLERANCE
            spots = np.array([region.point])
            if not region.point:
                spots = region_spots(self._world, self._surroundings.scene, action.region or "")
            if len(spots) == 0:
                yield f"keepouts leave no room in {action.region}"
                return
            miss = end.distance(shapely.Point(spots[0]))
            motion = motion_along(beliefs, self._travel, "", miss)
            bound = region.max_trace or self._settings.max_trace
            breaks_bound = bound is not None and motion.trace > bound
            heading = beliefs.poses[-1, 2]
            if region.heading is not msgspec.UNSET and _headings_differ(heading, region.heading):
                yield f"it ends with a heading of {heading:.3f}, but {action.region} asks for {region.heading:g}"
        else:
            yield f"the world has no region or door {action.region or action.door!r}"
            return
        if not is_there:
            yield f"its path ends at {self._spot(end.coords[0])}, away from {action.region or action.door}"
        if breaks_bound and not self._may_break_bound(action):
            trace = f"a covariance trace ({TRACE}) of {motion.trace:.4g}"
            yield f"it arrives with {trace}, which breaks the bound of {bound:g}"
        yield from self._answer_faults(action, motion, miss)

    def _may_break_bound(self, action: PlannedAction) -> bool:
        """It may if the cost function ignores bounds, and the plan admits to it."""
        if not self._cost or self._cost.enforces_bounds:
            return False
        return action.breaks_bound

    def _answer_faults(self, action: PlannedAction, motion: Motion, miss: float) -> Iterator[str]:
        """`miss` is the distance from the path's end to the region's centre."""
        answers = action.values
        claims = [
            ("goal term", action.terms.goal, miss),
            ("trace", answers.get(self._answer_names.trace, math.nan), motion.trace),
        ]
        if LENGTH in answers:
            claims.append(("motion's length", answers[LENGTH], motion.length))
        if self._cost:
            claims.append(("motion's cost", answers.get(self._answer_names.cost, math.nan), self._cost.price(motion)))
        for name, stated, true in claims:
            if differs(stated, true):
                yield f"its {name} is {true:.6g}, not {stated:.6g}"

    def _arm_faults(self, action: PlannedAction, arm: Arm) -> Iterator[str]:
        reaches = [primitive for primitive in action.details.get("primitives", ()) if primitive["grasp"] is not None]
        cube = next((name for name in action.args if name in self._cubes_left), "")
        baskets = [spot for name, spot in arm.spec.baskets.items() if name in action.args]
        if [reach["gripper"] for reach in reaches] != [arm.spec.cubes.get(cube), *baskets]:
            yield "its gripper does not go to its cube and then to its basket"

        self._cubes_left.pop(cube, None)
        standing = sum(1 << number for number, name in enumerate(arm.spec.cubes) if name in self._cubes_left)
        for reach in reaches:
            blockers = arm.blockers(reach["base"], reach["gripper"], reach["grasp"])  # a bit for each cube
            if blockers is None or blockers & standing:
                yield f"in {reach['name']} the arm is out of reach or hits something"

        total = sum(primitive["cost"] for primitive in action.details["primitives"])
        if differs(total, action.values.get(self._answer_names.cost, math.nan)):
            yield "its cost is not the sum of its primitives'"


def _headings_differ(one: float, other: float) -> bool:
    return abs(math.remainder(one - other, math.tau)) > TOLERANCE
