"""Writes a drive's path, beliefs and terms into an action of a plan, and warns of one that is too quick."""

import logging
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely
from msgspec import UNSET

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction, Step, Terms
from mptp.belief.ekf import initial_covariance
from mptp.belief.steps import Surroundings
from mptp.belief.track import Beliefs, build_track, follow, landmarks_seen, risk_of
from mptp.motion.graph import in_steps
from mptp.world.building import Building
from mptp.world.model import World
from mptp.world.scene import CLEAR
from mptp.world.travel import travel_of

log = logging.getLogger(__name__)

AT_STOP = 0.1  # metres within which a region counts as holding a lift's stop

_DIGITS = 9  # of a speed limit
_ROUNDING = 1e-6  # seconds


def record_drive(
    action: PlannedAction, beliefs: Beliefs, world: World, surroundings: Surroundings, goal: float = 0.0
) -> None:
    """Set the action's trajectory and terms. `goal` is the distance from the drive's end to its region's point."""
    names = np.array(list(world.landmarks), object)
    seen: list[list[str]] = [[]]  # nothing is observed at the first point, which ended the drive before
    seen += [names[numbers].tolist() for numbers in landmarks_seen(surroundings, beliefs.track)]
    action.trajectory = []
    for pose, rows, landmarks in zip(beliefs.poses.tolist(), beliefs.covariances.tolist(), seen, strict=True):
        covariance = (tuple(rows[0]), tuple(rows[1]), tuple(rows[2]))
        action.trajectory.append(Step(tuple(pose), covariance, landmarks))
    if beliefs.means is not None:
        for step, mean in zip(action.trajectory, beliefs.means.tolist(), strict=True):
            step.mean = tuple(mean)
    if world.building:
        _name_floors(world.building, action.trajectory)
    travel = travel_of(world)
    measures = travel.measure_line(beliefs.track.positions)
    for step, slowdown in zip(action.trajectory[1:], measures.slowdowns.tolist(), strict=True):
        if slowdown > 1:
            step.speed_limit = round(travel.top_speed / slowdown, _DIGITS)
    action.terms = Terms(float(measures.priced.sum()), goal, beliefs.uncertainty, risk_of(beliefs.hazard))


def _name_floors(building: Building, trajectory: list[Step]) -> None:
    for step in trajectory:
        step.floor = building.floor_at(step.pose)
    for before, step in pairwise(trajectory):
        if step.floor != before.floor:
            step.lift = building.lift_between(before.pose, step.pose) or UNSET


def warn_of_speeding(world: World, actions: Sequence[PlannedAction]) -> None:
    """A domain that computes a drive's duration itself has the last word, even against the site's speed limits."""
    travels = {name: travel_of(world.of(name)) for name in world.robots or [""]}
    for action in actions:
        if not action.trajectory or _is_only_a_ride(world, action):
            continue
        travel = travels[action.robot or ""]
        needed = travel.slowed_steps([step.pose for step in action.trajectory]).sum() / travel.top_speed
        given = (action.trajectory[-1].time or 0.0) - (action.trajectory[0].time or 0.0)
        if travel.has_delays and given < needed - _ROUNDING:
            rides = ", the rides" if travel.has_rides else ""
            log.warning(
                f"{world.path}: the domain gives {action} {given:.1f} s, but with the speed limits{rides} and turns "
                f"it takes {needed:.1f} s; name the `position` under attachments and give the action a constant "
                "duration, which is then replaced by the drive's"
            )
            return


def _is_only_a_ride(world: World, action: PlannedAction) -> bool:
    """Whether the action rides from a region that holds the lift's stop to another. It may keep its own duration."""
    rides = [(before, step) for before, step in pairwise(action.trajectory) if step.lift]
    if len(rides) != 1:
        return False
    [(boarded, left)] = rides
    shapes = [region.shape for region in world.regions.values()]
    drives = shapely.multipoints(
        [[action.trajectory[0].pose[:2], boarded.pose[:2]], [left.pose[:2], action.trajectory[-1].pose[:2]]]
    )
    return all(shapely.covers(shapely.buffer(shapes, AT_STOP), ends).any() for ends in drives)


def record_lines(lines: list[tuple[PlannedAction, Array]], world: World, surroundings: Surroundings) -> None:
    """Record drives whose paths were chosen without beliefs. Each line of corners starts where the last one ended."""
    heading = float(world.robot.start[2])
    covariance = initial_covariance(world)
    for action, corners in lines:
        track = build_track(surroundings, in_steps(corners, world.robot.step), CLEAR)
        beliefs = follow(surroundings.model, track, heading, covariance)
        record_drive(action, beliefs, world, surroundings)
        heading = action.trajectory[-1].pose[2]
        covariance = tuple(beliefs.triangles[-1].tolist())
