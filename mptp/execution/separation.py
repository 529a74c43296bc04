"""Where each robot of a fleet's plan is at any time, and whether two of them come too near each other.

A robot is a disc with a safety radius: its own radius, plus a margin for the uncertainty of its position. Between two
timed waypoints its centre and its safety radius change linearly, so whether two discs overlap is a quadratic in time.
That is solved exactly, and no contact between waypoints is missed.

Floors lie far apart in the plane, so robots on different floors never meet. One that rides is on no floor, and the
rules of `lifts` keep the others out of its cabin.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.belief.ekf import initial_covariance
from mptp.execution.lifts import Stay, stays_near
from mptp.world.building import stops_by_lift
from mptp.world.model import World

PROMISED_DEVIATIONS = 1.0  # the margin that every plan keeps round each robot, in standard deviations of its position
WIDEST_DEVIATIONS = 3.0  # the margin that a plan aims for if it must be wary, and that robots wait to keep
_WIDEST_MARGIN = 0.5  # metres; a robot that is less sure than that is lost, and no margin would let it pass another
_START_GAP_SHARE = 0.25  # of the gap to the nearest robot at the start: the widest margin there, so that theirs fit
_MARGIN_GROWTH = 0.25  # metres by which that limit grows for each metre from the start
_ROUNDING = 1e-7  # metres taken off each safety radius, so that discs that were planned to just touch do not meet
_ON_STOP = 1e-5  # metres from a lift's stop within which a robot stands on it
_BEFORE_THE_PLAN = -1.0  # the time of a timeline's first waypoint, in seconds


class Timeline(NamedTuple):
    """A robot's timed waypoints: its start, and then every pose of its actions' trajectories.

    It drives straight from each to the next, and stands still before the first and after the last.
    """

    times: Array  # in seconds on the plan's clock
    points: Array  # rows (x, y)
    covariances: Array  # a 2 × 2 covariance of the position for each waypoint
    actions: Array  # the index in the plan of each waypoint's action, or -1 for the start
    headings: Array  # with which the robot gets to each waypoint
    rides: Array  # whether the step from each waypoint to the next is a ride

    @property
    def lengths(self) -> Array:
        """The distance that is driven from each waypoint to the next."""
        return np.where(self.rides, 0.0, np.linalg.norm(np.diff(self.points, axis=0), axis=1))

    def is_riding(self, times: Array) -> Array:
        """Whether the robot rides just after each of these times."""
        steps = np.searchsorted(self.times, times, side="right") - 1
        return np.append(self.rides, False)[steps]

    def stays(self, stops: Array, reach: float) -> list[Stay]:
        """When the robot's centre is within `reach` of one of a lift's stops, or rides between them."""
        return stays_near(stops, reach, self.times, self.points, self.rides)

    def at(self, times: Array, values: Array) -> Array:
        """Interpolate `values[..., waypoint, :]` linearly, to give `result[..., time, :]`."""
        return interpolated(values, np.interp(times, self.times, np.arange(len(self.times))))


def interpolated(values: Array, indices: Array) -> Array:
    """`values[..., indices, :]` for fractional indices, linearly."""
    before = indices.astype(int)
    after = np.ceil(indices).astype(int)
    share = (indices % 1)[:, None]
    return values[..., before, :] * (1 - share) + values[..., after, :] * share


class Meeting(NamedTuple):
    """Two robots whose safety radii overlap, or that have one lift at once."""

    time: float  # of the first waypoint, of either robot, after the overlap begins; in a lift, when it begins
    robots: tuple[str, str]
    action: int  # the index of the latest of their actions to have begun
    spot: tuple[float, float]  # where the first of the two is at that time
    lift: str = ""  # the one that they share, if that is the fault


def timelines(world: World, actions: Sequence[PlannedAction]) -> dict[str, Timeline]:
    """The timeline of each of the world's robots, by name. The name is empty if the world gives none."""
    return {name: _timeline(world, name, actions) for name in world.robots or [""]}


def robot_of(world: World, action: PlannedAction) -> str:
    """The name of the robot that drives in this action, as `timelines` has it."""
    if world.robots:
        return action.robot or ""
    return ""


def _timeline(world: World, name: str, actions: Sequence[PlannedAction]) -> Timeline:
    xx, xy, _, yy, _, _ = initial_covariance(world.of(name))
    times = [_BEFORE_THE_PLAN]
    points = [world.of(name).robot.start[:2]]
    covariances = [((xx, xy), (xy, yy))]
    indices = [-1]
    headings = [world.of(name).robot.start[2]]
    for index, action in enumerate(actions):
        if robot_of(world, action) != name:
            continue
        for step in action.trajectory:
            x_row, y_row, _ = step.covariance
            times.append(step.time or 0.0)
            points.append(step.pose[:2])
            covariances.append((x_row[:2], y_row[:2]))
            indices.append(index)
            headings.append(step.pose[2])
    if len(points) > 1:
        points[0] = points[1]  # the plan may have been made for another start than this world's
        headings[0] = headings[1]
    rides = np.zeros(len(points) - 1, bool)
    if world.building:
        rides = np.diff(world.building.floor_numbers(np.array(points))) != 0
    return Timeline(
        np.array(times), np.array(points), np.array(covariances), np.array(indices), np.array(headings), rides
    )


def _latest_action(first: Timeline, second: Timeline, time: float) -> int:
    """The index of the latest action that either robot has begun by this time, or 0 if neither has begun one."""
    latest = max(timeline.actions[timeline.times <= time].max() for timeline in (first, second))
    return max(int(latest), 0)


def safety_radii(world: World, name: str, points: Array, covariances: Array, deviations: float) -> Array:
    """The named robot's safety radius at each of these points, given its covariance there.

    The margin is `deviations` standard deviations along the covariance's longest axis. It is narrower near the robot's
    start, because robots may be parked as close together as the user likes.
    """
    robot = world.robots[name]
    greatest_variances = np.linalg.eigvalsh(covariances[:, :2, :2])[:, -1]
    margins = deviations * np.sqrt(np.maximum(greatest_variances, 0.0))
    margins = np.minimum(margins, _WIDEST_MARGIN)

    from_start = np.hypot(*(points - robot.start[:2]).T)
    limits = _START_GAP_SHARE * _gap_at_start(world, name) + _MARGIN_GROWTH * from_start
    return robot.radius + np.minimum(margins, limits)


def _gap_at_start(world: World, name: str) -> float:
    """The distance from the named robot's edge to that of the nearest other robot, before any has moved."""
    robot = world.robots[name]
    gap = np.inf
    for other_name, other in world.robots.items():
        if other_name != name:
            dx, dy, _ = np.subtract(other.start, robot.start)
            gap = min(gap, np.hypot(dx, dy) - other.radius - robot.radius)
    return gap


def touching(before: Array, after: Array) -> Array:
    """Whether two discs overlap at some time between two moments, for any number of such cases at once.

    The last axis of each argument is (dx, dy, r): the offset between the centres, and the sum of the radii.
    """
    # As s goes from 0 to 1, dx² + dy² − r² is a s² + 2 b s + c. The discs overlap where that is negative.
    signs = np.array([1.0, 1.0, -1.0])
    change = after - before
    a = (change * change) @ signs
    b = (before * change) @ signs
    c = (before * before) @ signs
    s = np.clip(-b / np.maximum(a, 1e-300), 0.0, 1.0)  # the parabola's lowest point, if it opens upward
    at_either_end = np.minimum(c, c + 2 * b + a)
    at_lowest_point = c + s * (2 * b + s * a)
    return np.minimum(at_either_end, at_lowest_point) < 0


def meetings(world: World, actions: Sequence[PlannedAction]) -> Iterator[Meeting]:
    """The first meeting of each pair of robots that does not keep the promised margins, and those in lifts.

    A valid plan has none.
    """
    by_robot = timelines(world, actions)
    discs = {}  # for each robot, a row (x, y, safety radius) for each waypoint
    for name, timeline in by_robot.items():
        radii = safety_radii(world, name, timeline.points, timeline.covariances, PROMISED_DEVIATIONS)
        discs[name] = np.column_stack([timeline.points, radii - _ROUNDING])

    for one, other in combinations(by_robot, 2):
        times = np.union1d(by_robot[one].times, by_robot[other].times)
        own = by_robot[one].at(times, discs[one])
        theirs = by_robot[other].at(times, discs[other])
        relative = np.column_stack([own[:, :2] - theirs[:, :2], own[:, 2] + theirs[:, 2]])
        overlaps = touching(relative[:-1], relative[1:])
        overlaps &= ~(by_robot[one].is_riding(times[:-1]) | by_robot[other].is_riding(times[:-1]))
        if overlaps.any():
            interval = overlaps.argmax()
            action = _latest_action(by_robot[one], by_robot[other], times[interval])
            x, y, _ = own[interval + 1].tolist()
            yield Meeting(float(times[interval + 1]), (one, other), action, (x, y))
    yield from _meetings_in_lifts(world, by_robot)


def _meetings_in_lifts(world: World, by_robot: dict[str, Timeline]) -> Iterator[Meeting]:
    """Each time that a robot comes to a lift which another has."""
    lifts = world.building.lifts if world.building else {}
    for lift, stops in zip(lifts, stops_by_lift(world.building), strict=True):
        stays = {name: each.stays(stops, world.robots[name].radius) for name, each in by_robot.items()}
        for one, other in permutations(by_robot, 2):
            pairs = list(product(stays[one], stays[other]))
            if stays[one]:
                touching_distance = world.robots[one].radius + world.robots[other].radius - 2 * _ROUNDING
                pairs += product(by_robot[one].stays(stops, _ON_STOP), by_robot[other].stays(stops, touching_distance))
            begins = [max(own.begin, theirs.begin, 0.0) for own, theirs in pairs if own.overlaps(theirs)]
            if begins:
                time = min(begins)
                last_waypoint = np.searchsorted(by_robot[one].times, time, side="right") - 1
                x, y = by_robot[one].points[last_waypoint].tolist()
                yield Meeting(time, (one, other), _latest_action(by_robot[one], by_robot[other], time), (x, y), lift)
