"""Holds the rides in a path against the world's lifts. Their times are checked with those of all other steps."""

import math
from collections.abc import Iterator

import numpy as np

from mptp.analysis.validation import TOLERANCE
from mptp.base.records import PlannedAction, Step, rides_in
from mptp.world.model import World
from mptp.world.scene import SOLID, Scene
from mptp.world.sweeps import Outline, drive_obstructions


def ride_faults(world: World, walls: Scene, outline: Outline, action: PlannedAction) -> Iterator[str]:
    """All that is wrong with the action's changes of floor. `outline` is the robot's, with its clearance."""
    if world.building is None:
        return
    arrivals = {index + 1 for index in rides_in(action)}
    for k, step in enumerate(action.trajectory):
        if k not in arrivals:
            if step.lift:
                yield f"point {k} of its path names the lift {step.lift}, but no ride ends there"
            continue
        before = action.trajectory[k - 1]
        lift = world.building.lift_between(before.pose, step.pose)
        if lift is None:
            ends = f"from {world.spot(before.pose, '.2f')} to {world.spot(step.pose, '.2f')}"
            yield f"the step to point {k} of its path leads {ends}, where no lift goes"
            continue
        ride = f"the ride in {lift} to point {k} of its path"
        for stop in (before, step):
            if drive_obstructions(walls, outline, np.array([stop.pose]))[0] == SOLID:
                yield f"on {ride}, the robot and its clearance do not fit the cabin on {stop.floor}"
        if step.lift and step.lift != lift:
            yield f"{ride} names the lift {step.lift}"
        if before.time is None or step.time is None:
            yield f"{ride} has no time"
        for change in _changes(before, step):
            yield f"on {ride}, {change}"


def _changes(before: Step, after: Step) -> Iterator[str]:
    """What is different after a ride, which should change nothing but the floor."""
    if abs(math.remainder(before.pose[2] - after.pose[2], math.tau)) > TOLERANCE:
        yield "the heading changes, but a robot does not turn in a ride"
    if after.landmarks:
        yield f"it sees the landmarks {after.landmarks}, but a robot sees nothing in a ride"
    if not np.allclose(before.covariance, after.covariance, rtol=0, atol=TOLERANCE * before.trace + 1e-15):
        verb = "shrinks" if after.trace < before.trace else "changes"
        traces = f"sum of variances {before.trace:.6g} before, {after.trace:.6g} after"
        yield f"the covariance {verb} ({traces}), but a robot leaves a lift as unsure as it entered"
