"""Plans a task among bodies by contracts, and then tests the contracts by driving the plan."""

import dataclasses

import msgspec
import numpy as np

from mptp.base.clock import Budget
from mptp.base.errors import InputError, LimitError, MptpError, NoPlanError
from mptp.base.records import PlannedAction, PlanRecord
from mptp.belief.steps import build_surroundings
from mptp.execution.reactive import Reactor
from mptp.pddl.task import Task
from mptp.planner.assembly import plan_record, planned_actions
from mptp.planner.diagnosis import may_hold, no_plan, reachable_facts
from mptp.planner.drives import record_lines
from mptp.planner.job import Job
from mptp.planner.risk import estimate_risk
from mptp.planner.searching import Search
from mptp.systems.bodies.attachment import Contracts, Stance
from mptp.systems.bodies.free_space import Bodies, Stage

_LEVELS = 7  # each doubles the samples; what 64 times as many miss is hardly there


def first_stance(bodies: Bodies) -> Stance:
    start = bodies.world.robot.start[:2]
    stance = Stance(start, Stage(bodies.under(start), bodies.placements))
    if bodies.component(stance.stage, start).is_empty:
        raise bodies.world.error(("robot", "start"), "the start lies in or too near a wall, a body or a surface's edge")
    return stance


def deliberate(
    job: Job, task: Task, bodies: Bodies, start: Stance, budget: Budget
) -> tuple[Search, list[PlannedAction], int]:
    """The search, its plan without trajectories, and the number of samples drawn."""
    search, samples = Search(job, task, budget), 0
    for level in range(_LEVELS):
        contracts = Contracts(bodies, start, job.names.cost, job.settings, level, budget)
        contracts.check(task)
        search.run(contracts)
        samples += contracts.samples
        if search.state.best:
            break
        if not may_hold(task.goal, reachable_facts(task, task.actions)):
            raise no_plan(job, task)
        if not contracts.has_sampled:
            raise NoPlanError("No plan: no move or jump leads to the goal, and no movable body is within reach.")
    else:
        raise LimitError(
            f"No plan was found with {samples:,} samples. Walls, heights or the load's size may forbid one."
        )
    nodes = search.state.best.lineage()
    for action, node in zip(actions := planned_actions(search, nodes), nodes, strict=True):
        if node.outcome and node.action and (call := node.action.call):
            action.details = contracts.describe(node.outcome.motion, node.outcome.state)
            action.region = call.args[-1] if call.fluent == "walking" else None
    return search, actions, samples


def plan(job: Job, task: Task, budget: Budget) -> PlanRecord:
    assert job.world is not None
    if job.settings.is_petlon or job.settings.strategy == "tour":
        raise InputError("among bodies, what a motion costs depends on where they stand; use auto, astar or eager")
    world, bodies = dataclasses.replace(job.world, unknown_obstacles=[], moving_obstacles=[]), Bodies(job.world)
    search, actions, samples = deliberate(job, task, bodies, first_stance(bodies), budget)
    exact = msgspec.structs.replace(world.robot, start_std=(0.0, 0.0, 0.0), alphas=(0.0, 0.0, 0.0, 0.0))
    with job.timing("risk", "Driving the plan"):
        paths = Reactor(dataclasses.replace(world, robot=exact), actions).paths()
    if paths is None:
        raise MptpError("The controller could not keep a contract of the plan. This is a fault of mptp.")
    driven = [(action, path) for action, path in zip(actions, paths, strict=True) if len(path)]
    lines = [
        (a, np.vstack([a.details["from"], a.details["points"][0], path, a.details["robot"]])) for a, path in driven
    ]
    record_lines(lines, world, build_surroundings(world))
    assert search.space is not None
    # States were merged and placements sampled, so the search's own bound proves nothing.
    search.cut_short, search.state.lower_bound = "Placements are sampled", search.space.to_go(search.space.root)
    record = plan_record(search, actions, "contracts", estimate_risk(job, Reactor(world, actions), 300))
    record.statistics.samples = samples
    return record
