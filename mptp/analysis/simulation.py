"""Simulates a plan many times with the chosen controller, after checking that it fits the world."""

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

_SAME_START = 1e-6  # metres


def run_trials(plan: PlanRecord, world: World, options: Trials) -> Report:
    """Simulate the plan and report how its runs end. `world` is as its file has it, even if the plan is a replan."""
    resumed = world.resumed(plan.origin)
    _check_fit(plan, resumed)
    if options.controller == "tracking" and plan.cost_function == "contracts":
        log.warning("a plan among bodies has jumps and loads that only the reactive controller drives; using that")
        options = replace(options, controller="reactive")

    speed = options.speed or resumed.robot.top_speed
    controller: Controller
    if options.controller == "reactive":
        if resumed.is_fleet or plan.settings.sequential is False:
            support.require(support.REACTIVE_CONTROLLER, support.Search.FLEET, resumed.path)
        controller = ReactiveController(resumed, plan.actions, speed, Replanner(plan, world))
    else:
        if resumed.moving_obstacles:
            log.warning(f"{resumed.place('moving_obstacles')}: only --controller reactive simulates moving obstacles")
        controller = tracker_for(resumed, plan.actions, meets_unknown=True)

    runs = controller.run(options.trials, (options.seed, 0))
    summary = summarise(runs, plan.actions, options.seed, options.controller, speed)
    return Report._of(summary, runs, plan.actions, resumed)


def _check_fit(plan: PlanRecord, world: World) -> None:
    """The world need not be the one that the plan was made for. Refuse or warn where they disagree."""
    for action in plan.actions:
        needs_named_robot = action.trajectory and (world.is_fleet or action.robot)
        if needs_named_robot and action.robot not in world.robots:
            cause = f"the plan drives {action.robot or 'a robot with no name'}, which this world does not have"
            raise world.error(("robots",), cause)
    for name in world.robots or [""]:
        _check_start(plan, name, world.of(name))
    targets = {name for action in plan.actions for name in (action.region, action.door) if name}
    missing = sorted(targets - world.regions.keys() - world.doors.keys())
    if missing:
        log.warning(f"{world.path}: it lacks the plan's {', '.join(missing)}; the planned ends stand in for them")


def _check_start(plan: PlanRecord, robot: str, world: World) -> None:
    if plan.actions and plan.cost_function is None:
        raise InputError("this plan has no motions to simulate; it was made without a world")
    drives = [action for action in plan.actions if action.trajectory and action.robot in (robot, UNSET)]
    if not drives:
        return
    start = drives[0].trajectory[0].pose[:2]
    if world.floor.encloses(np.array([start]))[0]:
        cause = f"the plan starts at ({start[0]:g}, {start[1]:g}), which is in an obstacle or off this map"
        raise world.error(("map",), cause)
    if not world.waypoints and math.dist(start, world.robot.start[:2]) > _SAME_START:
        log.warning(f"{world.place('robot', 'start')}: the runs start where the plan does, at {start}, not here")
