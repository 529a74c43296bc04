"""Where each robot of a plan is at any time, and whether two come too near."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.belief.ekf import initial_covariance
from mptp.world.model import World

PROMISED = 1.0  # standard deviations of its position that each robot always keeps round itself
_WIDEST = 0.5  # metres; a robot that is less sure than that is lost, and no margin would let it pass another
_OPENING = 0.25  # metres of margin for each metre from its start, where robots may stand as close as they like


class Timeline(NamedTuple):
    """A robot's knots. It goes straight from one to the next, and stands before and after them."""

    times: Array
    points: Array
    covariances: Array
    actions: Array  # by knot: the index of its action, or -1 for the start

    def at(self, times: Array, values: Array) -> Array:
        """`values` is by knot in its last axis but one."""
        places = np.interp(times, self.times, np.arange(len(self.times)))
        before, share = places.astype(int), (places % 1)[:, None]
        return values[..., before, :] * (1 - share) + values[..., before + (share[:, 0] > 0), :] * share


class Meeting(NamedTuple):
    time: float
    robots: tuple[str, str]
    action: int  # the latest of theirs to have begun
    spot: tuple[float, float]


def timelines(world: World, actions: Sequence[PlannedAction]) -> dict[str, Timeline]:
    found = {}
    for name, robot in world.robots.items():
        steps = [(n, step) for n, action in enumerate(actions) if action.robot == name for step in action.trajectory]
        xx, xy, _, yy, *_ = initial_covariance(world.of(name))
        found[name] = Timeline(
            np.array([-1.0, *(step.time or 0.0 for _, step in steps)]),
            np.array([(steps[0][1].pose if steps else robot.start)[:2], *(step.pose[:2] for _, step in steps)]),
            np.array([((xx, xy), (xy, yy)), *([row[:2] for row in step.covariance[:2]] for _, step in steps)]),
            np.array([-1, *(index for index, _ in steps)]),
        )
    return found


def safety_radii(world: World, name: str, points: Array, covariances: Array, deviations: float) -> Array:
    """The robot's radius and its margin, at each of these beliefs."""
    robot, others = world.robots[name], [each for other, each in world.robots.items() if other != name]
    gaps = [np.hypot(*np.subtract(each.start, robot.start)[:2]) - each.radius - robot.radius for each in others]
    room = min(gaps, default=np.inf) / 4 + _OPENING * np.hypot(*(points - robot.start[:2]).T)
    widths = np.sqrt(np.maximum(np.linalg.eigvalsh(covariances[:, :2, :2])[:, -1], 0.0))
    return robot.radius + np.minimum(np.minimum(deviations * widths, _WIDEST), room)


def touching(before: Array, after: Array) -> Array:
    """Whether two discs overlap at some time between two moments. The last axis is (dx, dy, their radii's sum)."""
    change, signs = after - before, np.array([1.0, 1.0, -1.0])
    square, half, first = (change * change) @ signs, (before * change) @ signs, (before * before) @ signs
    share = np.clip(-half / np.maximum(square, 1e-300), 0.0, 1.0)
    return np.minimum(np.minimum(first, first + 2 * half + square), first + share * (2 * half + share * square)) < 0


def meetings(world: World, actions: Sequence[PlannedAction]) -> Iterator[Meeting]:
    """For each pair that ever comes within its radii and the promised margin, the first time."""
    lines = timelines(world, actions)
    discs = {
        n: np.c_[e.points, safety_radii(world, n, e.points, e.covariances, PROMISED) - 1e-7] for n, e in lines.items()
    }
    for one, other in combinations(lines, 2):
        times = np.union1d(lines[one].times, lines[other].times)
        own, theirs = lines[one].at(times, discs[one]), lines[other].at(times, discs[other])
        offsets = own - theirs * (1, 1, -1)
        for k in np.flatnonzero(touching(offsets[:-1], offsets[1:]))[:1]:
            action = max(lines[name].actions[lines[name].times <= times[k]].max() for name in (one, other))
            yield Meeting(float(times[k + 1]), (one, other), max(int(action), 0), tuple(own[k + 1, :2].tolist()))
