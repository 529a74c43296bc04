"""Plans the rest of a task again, from the state and the belief in the middle of a run."""

import dataclasses
import math
from collections.abc import Hashable

import msgspec
import numpy as np

from mptp.base.clock import Budget
from mptp.base.errors import InputError, LimitError, NoPlanError
from mptp.base.records import PlannedAction, PlanRecord
from mptp.execution.reactive import Situation
from mptp.motion.roadmap import build_roadmap
from mptp.motion.samples import with_open_regions
from mptp.pddl.task import Action, Task
from mptp.pddl.tokens import Source
from mptp.planner.job import Job, bridge_for, ground_job, read_job
from mptp.systems.bodies.attachment import Stance
from mptp.systems.bodies.free_space import Bodies, Stage
from mptp.systems.bodies.planning import deliberate, first_stance
from mptp.systems.navigation.binding import bind
from mptp.systems.navigation.routing import cost_for, plan_tour
from mptp.world.model import World
from mptp.world.scene import build_scene, fits

_SAME_SPOT = 2.0  # runs that break down within a square of this side, knowing the same, share one new plan


class Replanner:
    def __init__(self, plan: PlanRecord, world: World) -> None:
        self._plan, self._world = plan, world
        self._known: dict[Hashable, list[PlannedAction] | None] = {}
        self._job: Job | None = None

    def __call__(self, situation: Situation) -> list[PlannedAction] | None:
        """None if no plan is left."""
        spot = [math.floor(coordinate / _SAME_SPOT) for coordinate in situation.estimate[:2]]
        key = *map(id, situation.done), id(situation.interrupted), situation.known, *spot
        if self._world.bodies and situation.interrupted.details.get("held"):
            key += situation.estimate  # the load is wherever this run left it
        if key not in self._known:
            try:
                self._known[key] = self._plan_again(situation)
            except (NoPlanError, LimitError):
                self._known[key] = None
        return self._known[key]

    def _plan_again(self, situation: Situation) -> list[PlannedAction] | None:
        if self._world.manipulation:
            return None
        if self._job is None:
            sources = Source("the plan's domain", self._plan.domain), Source("the plan's problem", self._plan.problem)
            self._job = read_job(*sources, self._world, {"attachments": msgspec.to_builtins(self._plan.attachments)})
            self._job.settings = self._plan.settings
            bind(self._job)
            self._task = ground_job(self._job, bridge_for(self._job))
        job, budget = self._job, Budget(self._plan.settings.time_limit)
        world = self._world.cluttered([self._world.unknown_obstacles[number] for number in sorted(situation.known)])
        task = _resumed(self._task, situation.done)
        if world.bodies:
            bodies = Bodies(world)
            return deliberate(job, task, bodies, _stance(bodies, situation), budget)[1]
        if (world := _from_here(world, situation)) is None:  # type: ignore[assignment]
            return None
        gone = self._world.regions.keys() - world.regions.keys() | self._world.doors.keys() - world.doors.keys()
        task = _with_actions(task, [a for a in task.actions if not a.call or a.call.args[-1] not in gone])
        return plan_tour(
            job,
            task,
            build_roadmap(world, job.settings.density, job.settings.seed),
            cost_for(job),
            budget,
            proves=False,
        ).actions


def _resumed(task: Task, done: list[PlannedAction]) -> Task:
    """After the actions done. The robot has left where the facts put it, so only a motion can come first."""
    state = task.initial
    for step in done:
        answers = tuple(step.values.get(answer.name, 0.0) for answer in task.answers)
        options = (
            a.apply(state, answers)
            for a in task.applicable(state)
            if (a.schema.name, *a.args) == (step.name, *step.args)
        )
        if (applied := next(filter(None, options), None)) is None:
            raise InputError(f"the plan's action {step} does not apply in the task that the plan holds")
        state = applied[0]
    adrift = 1 << len(task.facts)
    actions = [
        dataclasses.replace(a, delete=a.delete | adrift)
        if a.call
        else dataclasses.replace(a, condition=a.condition._replace(false=a.condition.false | adrift))
        for a in task.actions
    ]
    facts = [*task.facts, dataclasses.replace(task.facts[0], name="adrift", args=())] if task.facts else []
    return _with_actions(
        dataclasses.replace(task, facts=facts, initial=state._replace(facts=state.facts | adrift)), actions
    )


def _with_actions(task: Task, actions: list[Action]) -> Task:
    return dataclasses.replace(task, actions=[dataclasses.replace(a, index=index) for index, a in enumerate(actions)])


def _from_here(world: World, situation: Situation) -> World | None:
    """With the robot at the free point nearest to its estimate, and without the regions that obstacles now fill."""
    scene = build_scene(world)
    offsets = (np.indices((41, 41)).reshape(2, -1).T - 20) * 0.05
    spots = situation.estimate[:2] + offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]
    if not len(spots := spots[fits(world, scene, spots, world.robot.reach)]):
        return None
    return dataclasses.replace(
        with_open_regions(world),
        robot=msgspec.structs.replace(world.robot, start=(*spots[0].tolist(), situation.estimate[2])),
        start_covariance=situation.covariance,
        start_door=situation.interrupted.open_door,
    )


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
