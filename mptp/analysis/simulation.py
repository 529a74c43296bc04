"""Simulates a plan many times with the chosen controller, after checking that it fits the world."""

import dataclasses
import logging
import math
from itertools import pairwise

import msgspec
import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from mptp.analysis.replanning import Replanner
from mptp.base import support
from mptp.base.errors import InputError
from mptp.base.records import PlanRecord, rides_in
from mptp.base.settings import Trials
from mptp.execution.dependency_graph import Timing
from mptp.execution.fleet import tracker_for
from mptp.execution.reactive import ReactiveController
from mptp.execution.runs import Controller, summarise
from mptp.jobs.site import world_for
from mptp.output.results import Report
from mptp.output.typed_names import described, typed, typed_actions, typed_world
from mptp.pddl.tokens import Source
from mptp.pipeline import prepared
from mptp.planner.deordering import does_time_matter, timings_of
from mptp.planner.job import read_job
from mptp.planner.resuming import check_actions
from mptp.world.model import World
from mptp.world.plane import plan_in_plane

log = logging.getLogger(__name__)

_SAME_START = 1e-6  # metres


def run_trials(plan: PlanRecord, world: World, options: Trials, keeps_all_paths: bool = False) -> Report:
    """Simulate the plan and report how its runs end. `world` is as its file has it, even if the plan is a replan."""
    world = world_for(plan.domain, world)
    driven = plan_in_plane(world, plan)
    resumed = world.resumed(driven.origin)
    _check_fit(driven, resumed)
    if options.controller == "tracking" and plan.cost_function == "contracts":
        log.warning("a plan among bodies has jumps and loads that only the reactive controller drives; using that")
        options = replace(options, controller="reactive")

    speed = options.speed or resumed.robot.top_speed
    timings = timings_in(plan, world)
    controller: Controller
    if options.controller == "reactive":
        if resumed.is_fleet or _has_overlaps(plan):
            support.require(support.REACTIVE_CONTROLLER, support.Search.FLEET, resumed.path)
        if any(timing.has_deadline for timing in timings or ()):
            log.warning("only --controller tracking simulates deadlines; these runs may be late and still succeed")
        controller = ReactiveController(resumed, driven.actions, speed, Replanner(plan, world))
    else:
        if resumed.moving_obstacles:
            log.warning(f"{resumed.place('moving_obstacles')}: only --controller reactive simulates moving obstacles")
        controller = tracker_for(resumed, driven.actions, timings, meets_unknown=True, speed=options.speed)

    runs = controller.run(options.trials, (options.seed, 0), keeps_all_paths)
    shown = typed_actions(plan.actions, plan.jobs)
    summary = summarise(runs, shown, options.seed, options.controller, speed)
    summary = replace(summary, amcl=resumed.localiser_name)
    for failure in summary.failures:
        failure.action = described(plan.actions[failure.index], plan.jobs)
    return Report._of(summary, runs, shown, typed_world(resumed, plan.jobs))


def timings_in(plan: PlanRecord, world: World) -> list[Timing] | None:
    """What the task that the plan holds demands of its times. None if it demands nothing, or cannot be read."""
    if not plan.domain and not world.is_fleet:
        return None
    plan = plan_in_plane(world, plan)
    try:
        options = {"attachments": msgspec.to_builtins(plan.attachments)}
        job = read_job(
            Source("the plan's domain", plan.domain), Source("the plan's problem", plan.problem), world, options
        )
        if not does_time_matter(job, plan.actions):
            return None
        check_actions(job, plan.actions)
        job = dataclasses.replace(job, settings=plan.settings)
        if plan.origin:
            job = job.starting_at(plan.origin)
        return timings_of(prepared(job), plan.actions)
    except InputError as error:
        log.warning(f"no deadline is simulated, since the plan's task cannot be set in this world: {error}")
        return None


def _has_overlaps(plan: PlanRecord) -> bool:
    """Whether any action starts before the one before it has ended."""
    if plan.settings.sequential is not False:
        return False
    return any(later.start < earlier.start + earlier.duration for earlier, later in pairwise(plan.actions))


def _check_fit(plan: PlanRecord, world: World) -> None:
    """The world need not be the one that the plan was made for. Refuse or warn where they disagree."""
    for action in plan.actions:
        needs_named_robot = action.trajectory and (world.is_fleet or action.robot)
        if needs_named_robot and action.robot not in world.robots:
            robot = typed(action.robot or "a robot with no name", plan.jobs)
            cause = f"the plan drives {robot}, which this world does not have"
            raise world.error(("robots",), cause)
    _check_rides(plan, world)
    for name in world.robots or [""]:
        _check_start(plan, name, world.of(name))
    targets = {name for action in plan.actions for name in (action.region, action.door) if name}
    missing = sorted(typed(name, plan.jobs) for name in targets - world.regions.keys() - world.doors.keys())
    if missing:
        log.warning(f"{world.path}: it lacks the plan's {', '.join(missing)}; the planned ends stand in for them")


def _check_rides(plan: PlanRecord, world: World) -> None:
    for action in plan.actions:
        for index in rides_in(action):
            start, end = (step.pose for step in action.trajectory[index : index + 2])
            if world.building and world.building.lift_between(start, end) is None:
                drive = described(action, plan.jobs)
                ride = f"the plan's {drive} rides from {world.spot(start, 'g')} to {world.spot(end, 'g')}"
                raise world.error(("lifts",), f"{ride}, where no lift of this world goes")


def _check_start(plan: PlanRecord, robot: str, world: World) -> None:
    if plan.actions and plan.cost_function is None:
        raise InputError("this plan has no motions to simulate; it was made without a world")
    drives = [action for action in plan.actions if action.trajectory and action.robot in (robot, UNSET)]
    if not drives:
        return
    start = drives[0].trajectory[0].pose[:2]
    if world.floor.encloses(np.array([start]))[0]:
        cause = f"the plan starts at {world.spot(start, 'g')}, which is in an obstacle or off this map"
        raise world.error(("map",), cause)
    if not world.waypoints and math.dist(start, world.robot.start[:2]) > _SAME_START:
        where = world.spot(start, "")
        log.warning(f"{world.place('robot', 'start')}: the runs start where the plan does, at {where}, not here")
