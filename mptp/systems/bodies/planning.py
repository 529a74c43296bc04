"""Plans a task among bodies by contracts, and then tests the contracts by driving the plan."""

import dataclasses
from functools import partial

import msgspec
import numpy as np

from mptp.base.clock import Budget
from mptp.base.errors import LimitError, MptpError
from mptp.base.reasons import Reason
from mptp.base.records import PlannedAction
from mptp.belief.steps import build_surroundings
from mptp.execution.reactive import ReactiveController
from mptp.planner.choice import Choice
from mptp.planner.diagnosis.no_plan import Evidence, is_ruled_out, no_plan
from mptp.planner.drives import record_lines
from mptp.planner.job import Job, bridge_for, ground_job
from mptp.planner.overlaps import with_overlaps
from mptp.planner.risk import effort_in, measured_risk
from mptp.planner.solution import Solution
from mptp.planner.task_search import TaskSearch
from mptp.planner.times import in_sequence, time_drives_in_sequence
from mptp.search.result import SearchResult
from mptp.search.space import Node
from mptp.systems.bodies.attachment import Contracts, Stance
from mptp.systems.bodies.free_space import Bodies, Stage
from mptp.world.model import World
from mptp.world.travel import travel_of

_LEVELS = 7  # each doubles the samples; what 64 times as many miss is hardly there
_FEWEST_RUNS = 300  # the reactive controller's runs are slow
_NOTHING_TO_MOVE = "no move or jump leads to the goal, and no movable body is within reach."


def plan(job: Job, choice: Choice, budget: Budget) -> SearchResult[Solution]:
    """A good plan, with its risk."""
    return with_overlaps(job, choice, budget, partial(_plan_sequence, job))


def first_stance(bodies: Bodies) -> Stance:
    """The robot at its start, with every body where the world file has it."""
    start = bodies.world.robot.start[:2]
    stance = Stance(start, Stage(bodies.under(start), bodies.placements))
    if bodies.component(stance.stage, start).is_empty:
        raise bodies.world.error(("robot", "start"), "the start lies in or too near a wall, a body or a surface's edge")
    return stance


def deliberate(job: Job, bodies: Bodies, start: Stance, budget: Budget) -> SearchResult[Solution]:
    """A plan of contracts, without trajectories. Ever more placements are sampled until there is one."""
    with budget.in_force():
        task = ground_job(job, bridge_for(job))
    search = TaskSearch(job, task, budget)
    samples = 0
    for level in range(_LEVELS):
        contracts = Contracts(bodies, start, job.names.cost, job.settings, level, budget)
        contracts.check(task)
        last = search.run(contracts).plan
        samples += contracts.samples
        if last:
            assert search.space is not None
            solution = search.solution(_described(job, contracts, last), cost_function="contracts", samples=samples)
            # States were merged and placements sampled, so the search's own bound proves nothing.
            return SearchResult(solution, search.space.to_go(search.space.root), (Reason.SAMPLED_PLACEMENTS,))
        if is_ruled_out(task, []) or not contracts.has_sampled:
            raise no_plan(job, task, Evidence(cause=_NOTHING_TO_MOVE))
    raise LimitError(f"No plan was found with {samples:,} samples. Walls, heights or the load's size may forbid one.")


def _described(job: Job, contracts: Contracts, last: Node) -> list[PlannedAction]:
    nodes = last.lineage()
    actions = in_sequence(job, nodes)
    for action, node in zip(actions, nodes, strict=True):
        if node.outcome and node.action and node.action.call:
            action.details = contracts.describe(node.outcome.motion, node.outcome.state)
            if node.action.call.fluent == "walking":
                action.region = node.action.call.args[-1]
    return actions


def _plan_sequence(job: Job, budget: Budget) -> SearchResult[Solution]:
    assert job.world is not None
    bodies = Bodies(job.world)
    result = deliberate(job, bodies, first_stance(bodies), budget)
    assert result.plan is not None
    actions = result.plan.actions
    known_world = dataclasses.replace(job.world, unknown_obstacles=[], moving_obstacles=[])
    with job.timing("risk", "Driving the plan"):
        _record_noiseless_run(known_world, actions)
    time_drives_in_sequence(job, actions, travel_of(job.world))
    if not job.wants_risk:
        return result
    effort = effort_in(known_world)
    effort = effort._replace(fewest=min(effort.fewest, _FEWEST_RUNS), batch=min(effort.batch, _FEWEST_RUNS))
    risk = measured_risk(job, ReactiveController(known_world, actions), effort, budget)
    return result.having(dataclasses.replace(result.plan, risk=risk))


def _record_noiseless_run(world: World, actions: list[PlannedAction]) -> None:
    """Give each action the path that the controller drives when there is no noise."""
    exact = msgspec.structs.replace(world.robot, start_std=(0.0, 0.0, 0.0), alphas=(0.0, 0.0, 0.0, 0.0))
    paths = ReactiveController(dataclasses.replace(world, robot=exact), actions).paths()
    if paths is None:
        raise MptpError("The controller could not keep a contract of the plan. This is a fault of mptp.")
    lines = []
    for action, path in zip(actions, paths, strict=True):
        if len(path):
            details = action.details
            lines.append((action, np.vstack([details["from"], details["points"][0], path, details["robot"]])))
    record_lines(lines, world, build_surroundings(world))
