"""Writes drives into a plan's actions."""

import numpy as np

from mptp.base.compiled import Array
from mptp.base.records import PlannedAction, Step, Terms
from mptp.belief.ekf import initial_covariance
from mptp.belief.steps import Surroundings
from mptp.belief.track import (
    LENGTH,
    Beliefs,
    build_track,
    follow,
    landmarks_seen,
    risk_of,
)
from mptp.motion.graph import in_steps
from mptp.world.model import World
from mptp.world.scene import CLEAR


def record_drive(
    action: PlannedAction, beliefs: Beliefs, world: World, around: Surroundings, goal: float = 0.0
) -> None:
    names = np.array(list(world.landmarks), object)
    seen: list[list[str]] = [[], *(names[row].tolist() for row in landmarks_seen(around, beliefs.track))]
    means = [None] * len(seen) if beliefs.means is None else map(tuple, beliefs.means.tolist())
    rows = zip(beliefs.poses.tolist(), beliefs.covariances.tolist(), seen, means, strict=True)
    action.trajectory = [Step(tuple(pose), tuple(map(tuple, p)), marks, mean) for pose, p, marks, mean in rows]  # type: ignore[arg-type]
    action.terms = Terms(
        float(beliefs.track.shapes[:, LENGTH].sum()), goal, beliefs.uncertainty, risk_of(beliefs.hazard)
    )


def record_lines(lines: list[tuple[PlannedAction, Array]], world: World, around: Surroundings) -> None:
    """For attachments that choose their paths without beliefs. Each line of corners starts where the last one ended."""
    heading, covariance = float(world.robot.start[2]), initial_covariance(world)
    for action, corners in lines:
        beliefs = follow(
            around.model, build_track(around, in_steps(corners, world.robot.step), CLEAR), heading, covariance
        )
        record_drive(action, beliefs, world, around)
        heading, covariance = action.trajectory[-1].pose[2], tuple(beliefs.triangles[-1].tolist())
