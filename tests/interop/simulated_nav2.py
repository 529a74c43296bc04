"""Robots that answer as Nav2 1.3 does on its shipped parameters, on a simulated clock.

The pose is told every 0.25 m, with a covariance far above its error. Success is by the last pose alone, and is sticky.
A robot stalls 0.7 m before a reversal. It sees no other robot, so only the executive keeps them apart.
"""

import math
import threading
from itertools import combinations, pairwise

import numpy as np
import shapely

from mptp.base.records import Step
from mptp.interop.protocol import Cause, Ending
from mptp.output.exports import dense_poses

TICK = 0.1  # seconds, in which a robot drives from one pose of its path to the next
TOLERANCE = 0.25  # metres and radians


def usual_deviation(metres):
    """AMCL's root of xx + yy: from 0 to 0.35 m within 2 m, with a peak of 1.2 m every 8 m."""
    if metres % 8 > 6.5:
        return 1.2
    return 0.35 * min(metres / 2, 1)


class Floor:
    """The robots' clock. `event` is called at every tick."""

    def __init__(self, event=lambda floor: None):
        self.robots, self.time, self.event, self.closest = [], 0.0, event, math.inf

    def tick(self, seconds=TICK):
        self.time += seconds
        assert self.time < 2000, "a deadlock"
        self.event(self)
        for robot in self.robots:
            robot.move()
        for one, other in combinations(self.robots, 2):
            self.closest = min(self.closest, math.dist(one.pose[:2], other.pose[:2]))
        for thread in threading.enumerate():
            if thread.name == "handler":
                thread.join()  # a handler takes no simulated time


class Nav2:
    """A robot with no TF and no costmap. It stops for `obstacle`, and stands still until `frozen_until`."""

    def __init__(self, floor, pose, deviation=usual_deviation, obstacle=None):
        floor.robots.append(self)
        self.floor, self.pose, self.deviation, self.obstacle = floor, tuple(pose), deviation, obstacle
        self.metres = self.frozen_until = 0.0
        self.ahead, self.result = None, None
        self.trail, self.shown, self.goals, self.aborts = [self.pose[:2]], [], [], []
        self.publish()

    def publish(self):
        variance = self.deviation(self.metres) ** 2 / 2
        self.heard = Step(self.pose, ((variance, 0.0, 0.0), (0.0, variance, 0.0), (0.0, 0.0, variance / 4)), [])

    def belief(self):
        return self.heard

    def show(self, actions):
        self.shown.append(actions)

    def follow(self, action):
        assert self.ahead is None
        self.goals.append(action)
        poses = dense_poses(action)
        self.goal, self.was_near, self.result = poses[-1], False, None
        self.progress = self.floor.time, self.pose[:2]
        nearest = np.argmin([math.dist(pose[:2], self.pose[:2]) for pose in poses[:20]])
        self.ahead = poses[nearest:]

    def end(self, ending):
        self.ahead, self.result = None, ending
        if ending.fault:
            self.aborts.append(ending.cause)

    def move(self):
        if self.ahead is None:
            return
        self.was_near |= math.dist(self.pose[:2], self.goal[:2]) < TOLERANCE
        if self.was_near and abs(math.remainder(self.pose[2] - self.goal[2], math.tau)) < TOLERANCE:
            return self.end(Ending())
        if math.dist(self.pose[:2], self.progress[1]) > 0.5:
            self.progress = self.floor.time, self.pose[:2]
        if self.floor.time - self.progress[0] > 10:
            return self.end(Ending("Nav2 aborted: FAILED_TO_MAKE_PROGRESS", True, Cause.NO_PROGRESS))
        if self.obstacle and self.obstacle.distance(shapely.Point(self.ahead[:6][-1][:2])) < 0.2:
            return self.end(Ending("Nav2 aborted: PATIENCE_EXCEEDED", True, Cause.BLOCKED))
        turns = (math.cos(one[2] - other[2]) for one, other in pairwise(self.ahead[:-1][:14]))
        if self.floor.time < self.frozen_until or min(turns, default=1) < -0.85:
            return
        self.drive_to(self.ahead[0])
        if self.pose == self.ahead[0] and len(self.ahead) > 1:
            self.ahead.pop(0)

    def drive_to(self, pose):
        distance = math.dist(self.pose[:2], pose[:2])
        if distance > 0.051:
            x, y = (a + (b - a) * 0.05 / distance for a, b in zip(self.pose[:2], pose[:2], strict=True))
            pose = x, y, pose[2]
        self.metres += math.dist(self.pose[:2], pose[:2])
        self.pose = pose
        self.trail.append(pose[:2])
        if math.dist(pose[:2], self.heard.pose[:2]) > 0.25:
            self.publish()

    def ending(self):
        self.floor.tick()
        return self.result

    def stop(self):
        self.ahead = None

    def now(self):
        return self.floor.time

    def wait(self, seconds):
        self.floor.tick(seconds)


class Nav2WithCostmap(Nav2):
    """It has TF too. An obstacle that has left stays in its costmap until that is cleared."""

    has_left = False

    def live_pose(self):
        return self.pose

    def clear_costmap(self):
        if self.has_left:
            self.obstacle = None

    def obstacles(self):
        return [self.obstacle] if self.obstacle else []


class Nav2InBuilding(Nav2WithCostmap):
    """A lift takes it to another floor, but its map, its pose and its costmap stay as they were until it is told.

    `stops` has the cabin's centre by floor, and `crates` an obstacle by floor.
    """

    def __init__(self, floor, pose, storey, stops, crates=None):
        super().__init__(floor, pose)
        self.storey, self.map, self.stops, self.crates = storey, storey, stops, crates or {}
        self.obstacle = self.crates.get(storey)
        self.rides, self.initial_poses, self.fault = [], [], None

    @property
    def is_in_cabin(self):
        return math.dist(self.pose[:2], self.stops[self.map]) < 0.5

    def ride(self, lift, from_floor, to_floor):
        assert self.ahead is None and from_floor == self.storey == self.map
        assert math.dist(self.pose[:2], self.stops[from_floor]) <= 0.3, "the door closes on the robot"
        self.storey = to_floor
        self.rides.append((lift, from_floor, to_floor))

    def follow(self, action):
        assert {step.floor for step in action.trajectory} == {self.storey} == {self.map}
        super().follow(action)

    def check_floor(self, floor):
        assert floor in self.stops

    def change_floor(self, belief):
        if self.fault:
            raise self.fault
        truth = np.subtract(self.pose[:2], self.stops[self.map]) + self.stops[belief.floor]
        self.initial_poses.append((belief, Step((*truth, self.pose[2]), self.heard.covariance, [])))
        self.map, self.pose, self.obstacle = belief.floor, belief.pose, self.crates.get(belief.floor)
        self.publish()
