"""Plans the rest of the task anew for a simulated run that an unknown obstacle has stopped.

Planning takes far longer than a run does, so runs that are stopped in much the same situation share one new plan.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from mptp import pipeline
from mptp.base.clock import Budget
from mptp.base.errors import LimitError, NoPlanError
from mptp.base.records import PlannedAction, PlanRecord
from mptp.base.warning import silence
from mptp.belief.ekf import Vector
from mptp.belief.track import square
from mptp.execution.reactive import Situation
from mptp.motion.ways_out import nearby
from mptp.pddl.tokens import Source
from mptp.planner.job import Job, read_setup
from mptp.planner.origin import job_after
from mptp.systems.bodies.attachment import Stance
from mptp.systems.bodies.free_space import Bodies, Stage
from mptp.systems.bodies.planning import deliberate, first_stance
from mptp.world.model import World
from mptp.world.plane import in_plane, on_floors, plan_in_plane
from mptp.world.scene import build_scene, fits
from mptp.world.schema import Polygon

_SAME_SPOT = 2.0  # metres; runs that are stopped within a square of this side, knowing the same, share one new plan
_MISPLACED = 1.0  # metres by which a simulated estimate may lie in a wall


class _Followed(NamedTuple):
    """A plan that a run follows, as its file would have it, and how many actions the run had done before it."""

    plan: PlanRecord
    done_before: int


class Replanner:
    """The function that the reactive controller calls for a new plan. `plan` and `world` are as their files have them.

    The situations that it takes and the actions that it gives are in the plane of all floors.
    """

    def __init__(self, plan: PlanRecord, world: World) -> None:
        self._plan = plan
        self._world = world
        self._new_plans: dict[Hashable, list[PlannedAction] | None] = {}
        self._followed: dict[int, _Followed] = {}  # by the `id` of each action in a new plan

    def __call__(self, situation: Situation) -> list[PlannedAction] | None:
        """The actions that finish the task from this situation, or None if no plan is found."""
        if self._world.manipulation:
            return None
        key = self._key(situation)
        if key not in self._new_plans:
            try:
                with silence():  # what a run meets, such as a blocked lane, is no fault of the user's files
                    self._new_plans[key] = self._plan_again(situation)
            except (NoPlanError, LimitError):
                self._new_plans[key] = None
        return self._new_plans[key]

    def _key(self, situation: Situation) -> Hashable:
        """What two situations have in common if they share a plan."""
        done = tuple(id(action) for action in situation.done)
        spot: tuple[float, ...]
        if self._world.bodies and situation.interrupted.details.get("held"):
            spot = tuple(situation.estimate)  # the load is wherever this run left it
        else:
            spot = tuple(math.floor(coordinate / _SAME_SPOT) for coordinate in situation.estimate[:2])
        return done, id(situation.interrupted), situation.known, spot

    @cached_property
    def _setup(self) -> Job:
        """The plan's domain, world and settings. No time is spent on a new plan's proof or its risk."""
        options = {"attachments": msgspec.to_builtins(self._plan.attachments)}
        setup = read_setup(Source("the plan's domain", self._plan.domain), self._world, options)
        settings = msgspec.structs.replace(self._plan.settings, max_risk=None, sequential=True)
        return replace(setup, settings=settings, wants_proof=False, wants_risk=False)

    def _plan_again(self, situation: Situation) -> list[PlannedAction] | None:
        blocked = [self._world.unknown_obstacles[number] for number in sorted(situation.known)]
        origin = plan_in_plane(self._world, self._plan).origin
        if origin:
            blocked += origin.blocked
        cluttered = self._world.cluttered(blocked).without_keepouts()  # the new plan leads out of a keepout
        if self._world.bodies:
            return self._plan_among_bodies(situation, _end_to_end(situation.done), cluttered)

        spots = nearby(situation.estimate[:2], _MISPLACED)
        free_spots = spots[fits(cluttered, build_scene(cluttered), spots, self._world.robot.reach)]
        if len(free_spots) == 0:
            return None
        x, y = free_spots[0].tolist()
        pose, obstacles = _as_given_by_users(self._world, (x, y, situation.estimate[2]), blocked)
        # The plan that is given up knows which drive is broken off, and what those before it have used up.
        former, done_before = self._followed.get(id(situation.interrupted), _Followed(self._plan, 0))
        done = on_floors(self._world, _end_to_end(situation.done[done_before:]))
        plan = pipeline.plan(job_after(self._setup, former, done, pose, square(situation.covariance), obstacles))
        actions = in_plane(self._world, plan.actions)
        self._followed |= dict.fromkeys(map(id, actions), _Followed(plan, len(situation.done)))
        return actions

    def _plan_among_bodies(self, situation: Situation, done: list[PlannedAction], world: World) -> list[PlannedAction]:
        job = pipeline.prepared(job_after(self._setup, self._plan, done))
        bodies = Bodies(world)
        solution = deliberate(job, bodies, _stance(bodies, situation), Budget(self._plan.settings.time_limit)).plan
        assert solution is not None
        return solution.actions


def _as_given_by_users(world: World, pose: Vector, blocked: list[Polygon]) -> tuple[object, object]:
    """A pose and obstacles of the plane as a replan takes them: in a building, with their floors' names."""
    building = world.building
    if building is None:
        return pose, blocked
    by_floor = defaultdict[str, list[Polygon]](list)
    for outline in blocked:
        floor = building.floor_at(outline[0])
        by_floor[floor].append([building.on(floor, corner) for corner in outline])
    floor, point = building.to_floor(pose)
    return (*point, pose[2], floor), by_floor


def _end_to_end(actions: list[PlannedAction]) -> list[PlannedAction]:
    """The actions on one clock. A run may have passed through several plans, each with a clock of its own."""
    retimed = []
    start = 0.0
    for action in actions:
        retimed.append(msgspec.structs.replace(action, start=start))
        start += action.duration
    return retimed


def _stance(bodies: Bodies, situation: Situation) -> Stance:
    """Where the robot and the bodies are when the run is stopped."""
    stage = _stage_after(bodies, situation.done)
    if stage.held is None:
        return Stance(situation.estimate[:2], stage)

    # The robot and its load have both moved as far as the interrupted action came.
    details = situation.interrupted.details
    dx, dy = np.subtract(situation.estimate[:2], details["points"][0]).tolist()
    placements = list(stage.placements)
    load = bodies.names.index(stage.held)
    x, y, turn = placements[load]
    placements[load] = (x + dx, y + dy, turn)
    position = (details["from"][0] + dx, details["from"][1] + dy)
    return Stance(position, stage._replace(placements=tuple(placements)))


def _stage_after(bodies: Bodies, done: list[PlannedAction]) -> Stage:
    for action in reversed(done):
        if action.details:
            placements = tuple(map(tuple, action.details["placements"].values()))
            return Stage(action.details["surface"], placements, action.details["held"])
    return first_stance(bodies).stage
