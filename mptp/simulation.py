"""Runs a plan with the chosen controller."""

import numpy as np

from mptp.errors import InputError
from mptp.execution.runs import summarise
from mptp.execution.tracking import Tracker
from mptp.records import PlanRecord
from mptp.results import Report
from mptp.settings import Trials
from mptp.world.model import World


def run_trials(plan: PlanRecord, world: World, options: Trials) -> Report:
    _check_fit(plan, world)
    runs = Tracker(world, plan.actions, with_unknown=True).run(options.trials, (options.seed, 0))
    summary = summarise(runs, plan.actions, options.seed, options.controller, options.speed)
    return Report._of(summary, runs, plan.actions, world)


def _check_fit(plan: PlanRecord, world: World) -> None:
    poses = [step.pose for action in plan.actions for step in action.trajectory[:1]]
    if plan.actions and plan.cost_function is None:
        raise InputError("this plan has no motions to simulate; it was made without a world")
    if poses and world.floor.encloses(np.array(poses)[:1, :2])[0]:
        cause = f"the plan starts at ({poses[0][0]:g}, {poses[0][1]:g}), which is in an obstacle or off this map"
        raise world.error(("map",), cause)
