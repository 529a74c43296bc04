"""Runs a plan with the chosen controller."""

import logging
import math

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from mptp.analysis.replanning import Replanner
from mptp.base import support
from mptp.base.errors import InputError
from mptp.base.records import PlanRecord
from mptp.base.settings import Trials
from mptp.execution.fleet import tracker_for
from mptp.execution.reactive import ReactiveController
from mptp.execution.runs import Controller, summarise
from mptp.output.results import Report
from mptp.world.model import World

log = logging.getLogger(__name__)


def run_trials(plan: PlanRecord, world: World, options: Trials) -> Report:
    as_filed, world = world, world.resumed(plan.origin)
    _check_fit(plan, world)
    controller: Controller
    if options.controller == "tracking" and plan.cost_function == "contracts":
        log.warning("a plan among bodies has jumps and loads that only the reactive controller drives; using that")
        options = replace(options, controller="reactive")
    if options.controller == "reactive" and (world.is_fleet or plan.settings.sequential is False):
        support.require(support.REACTIVE_CONTROLLER, support.Search.FLEET, world.path)
    if options.controller == "reactive":
        controller = ReactiveController(world, plan.actions, options.speed, Replanner(plan, as_filed))
    else:
        if world.moving_obstacles:
            log.warning(f"{world.place('moving_obstacles')}: only --controller reactive simulates moving obstacles")
        controller = tracker_for(world, plan.actions, meets_unknown=True)
    runs = controller.run(options.trials, (options.seed, 0))
    summary = summarise(runs, plan.actions, options.seed, options.controller, options.speed)
    return Report._of(summary, runs, plan.actions, world)


def _check_fit(plan: PlanRecord, world: World) -> None:
    for action in plan.actions:
        if action.trajectory and (world.is_fleet or action.robot) and action.robot not in world.robots:
            cause = f"the plan drives {action.robot or 'a robot with no name'}, which this world does not have"
            raise world.error(("robots",), cause)
    for name in world.robots or [""]:
        _check_start(plan, name, world.of(name))
    names = {name for action in plan.actions for name in (action.region, action.door) if name}
    if missing := sorted(names - world.regions.keys() - world.doors.keys()):
        log.warning(f"{world.path}: it lacks the plan's {', '.join(missing)}; the planned ends stand in for them")


def _check_start(plan: PlanRecord, robot: str, world: World) -> None:
    poses = [step.pose for a in plan.actions if a.robot in (robot, UNSET) for step in a.trajectory[:1]]
    if plan.actions and plan.cost_function is None:
        raise InputError("this plan has no motions to simulate; it was made without a world")
    if poses and world.floor.encloses(np.array(poses)[:1, :2])[0]:
        cause = f"the plan starts at ({poses[0][0]:g}, {poses[0][1]:g}), which is in an obstacle or off this map"
        raise world.error(("map",), cause)
    if poses and not world.waypoints and math.dist(poses[0][:2], world.robot.start[:2]) > 1e-6:
        log.warning(f"{world.place('robot', 'start')}: the runs start where the plan does, at {poses[0][:2]}, not here")
