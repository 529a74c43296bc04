"""Gives a simulated run that meets an obstacle the rest of its plan anew."""

import math
from collections.abc import Hashable
from dataclasses import replace

import msgspec
import numpy as np

from mptp import pipeline
from mptp.base.clock import Budget
from mptp.base.errors import LimitError, NoPlanError
from mptp.base.records import PlannedAction, PlanRecord
from mptp.belief.track import square
from mptp.execution.reactive import Situation
from mptp.motion.roadmap_repair import nearby
from mptp.pddl.tokens import Source
from mptp.planner.job import Job, read_setup
from mptp.planner.origin import job_after
from mptp.systems.bodies.attachment import Stance
from mptp.systems.bodies.free_space import Bodies, Stage
from mptp.systems.bodies.planning import deliberate, first_stance
from mptp.world.model import World
from mptp.world.scene import build_scene, fits

_SAME_SPOT = 2.0  # runs that break down within a square of this side, knowing the same, share one new plan
_MISPLACED = 1.0  # metres by which a simulated estimate may lie in a wall


class Replanner:
    """For the reactive controller. `world` is as its file has it."""

    def __init__(self, plan: PlanRecord, world: World) -> None:
        self._plan, self._world = plan, world
        self._known: dict[Hashable, list[PlannedAction] | None] = {}
        self._setup: Job | None = None

    def __call__(self, situation: Situation) -> list[PlannedAction] | None:
        """None if no plan is left."""
        spot = [math.floor(coordinate / _SAME_SPOT) for coordinate in situation.estimate[:2]]
        key = *map(id, situation.done), id(situation.interrupted), situation.known, *spot
        if self._world.bodies and situation.interrupted.details.get("held"):
            key += situation.estimate  # the load is wherever this run left it
        if key not in self._known:
            try:
                self._known[key] = None if self._world.manipulation else self._plan_again(situation)
            except (NoPlanError, LimitError):
                self._known[key] = None
        return self._known[key]

    def _plan_again(self, situation: Situation) -> list[PlannedAction] | None:
        plan, world = self._plan, self._world
        if self._setup is None:
            names = {"attachments": msgspec.to_builtins(plan.attachments)}
            setup = read_setup(Source("the plan's domain", plan.domain), world, names)
            settings = msgspec.structs.replace(plan.settings, max_risk=None, sequential=True)
            self._setup = replace(setup, settings=settings, wants_proof=False, wants_risk=False)
        blocked = [world.unknown_obstacles[number] for number in sorted(situation.known)]
        blocked += plan.origin.blocked if plan.origin else []
        # The run has passed through several plans, each with a clock of its own.
        done = list[PlannedAction]()
        for action in situation.done:
            done.append(msgspec.structs.replace(action, start=done[-1].start + done[-1].duration if done else 0.0))
        if world.bodies:
            job = pipeline.prepared(job_after(self._setup, plan, done))
            bodies = Bodies(world.cluttered(blocked))
            solution = deliberate(job, bodies, _stance(bodies, situation), Budget(plan.settings.time_limit)).plan
            assert solution is not None
            return solution.actions
        cluttered, spots = world.cluttered(blocked), nearby(situation.estimate[:2], _MISPLACED)
        if not len(spots := spots[fits(cluttered, build_scene(cluttered), spots, world.robot.reach)]):
            return None
        pose = *spots[0].tolist(), situation.estimate[2]
        return pipeline.plan(job_after(self._setup, plan, done, pose, square(situation.covariance), blocked)).actions


def _stance(bodies: Bodies, situation: Situation) -> Stance:
    last = next((action.details for action in reversed(situation.done) if action.details), None)
    stage = (
        Stage(last["surface"], tuple(map(tuple, last["placements"].values())), last["held"])
        if last
        else first_stance(bodies).stage
    )
    if stage.held is None:
        return Stance(situation.estimate[:2], stage)
    details, placements = situation.interrupted.details, list(stage.placements)
    dx, dy = np.subtract(situation.estimate[:2], details["points"][0]).tolist()
    x, y, turn = placements[index := bodies.names.index(stage.held)]
    placements[index] = x + dx, y + dy, turn
    return Stance((details["from"][0] + dx, details["from"][1] + dy), stage._replace(placements=tuple(placements)))
