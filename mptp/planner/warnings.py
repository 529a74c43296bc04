"""Warnings about what is allowed, but seldom meant."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from mptp.base.records import PlanRecord
from mptp.output.text import interval_text
from mptp.pddl import syntax
from mptp.pddl.syntax import Update
from mptp.planner.bridge import functions_read
from mptp.planner.job import Job
from mptp.planner.position import likely_position

if TYPE_CHECKING:
    from mptp.world.model import World

log = logging.getLogger(__name__)
risk_log = log.getChild("risk")
"""The log of the warnings that more landmarks may end."""

_PROBABLE = 0.5


def warn_of_unminimised_cost(job: Job) -> None:
    """If a number only ever rises and nothing reads it, it is probably the cost, and the metric was forgotten."""
    problem = job.problem
    effects = [effect for schema in job.domain.schemas for effect in schema.effects]
    updates = [effect.change for effect in effects if isinstance(effect.change, Update)]
    tallies = {update.fluent.name for update in updates}
    tallies -= {update.fluent.name for update in updates if update.operator != "increase"}
    tallies -= functions_read(job.domain, problem) | {job.names.motion, job.names.door}
    if problem.metric is not None:
        # Then tallies are meant, unless they are plainly the cost.
        costs = {update.fluent.name for update in updates if job.names.cost in syntax.fluents_read(update.value)}
        if not costs.isdisjoint(syntax.fluents_read(problem.metric)):
            costs = set()
        tallies &= costs | {"total-cost"}
    if tallies:
        name = min(tallies, key=lambda each: ("cost" not in each, each))
        place = problem.declarations.get(":metric", problem.node).place
        log.warning(
            f"{place}: actions increase ({name}), but nothing minimises it; "
            f"if it is the cost, write (:metric minimize ({name}))"
        )


def warn_of_unused_world(job: Job, trigger: str) -> None:
    """No action calls for a motion. This says how to make one do so."""
    assert job.world is not None
    if job.world.bodies or job.world.manipulation:
        way_out = f"raise ({trigger} ...) in the action that drives"
    else:
        name = likely_position(job.domain, job.problem, job.world.regions)
        purpose = f"if ({name} ...) says where the robot is"
        if name is None:
            name = "NAME"
            purpose = "to name the predicate that says where it is"
        way_out = f"{purpose}, add `attachments: {{position: {name}}}` to it or --attachment position={name}"
    log.warning(f"{job.world.path}: no action uses this world, so the robot never moves; {way_out}")


def warn_of_blindness(world: World) -> None:
    """A robot with no sensor can only grow less sure of its pose."""
    if not (world.landmarks or world.laser or world.waypoints):
        risk_log.warning(
            f"{world.path}: with neither landmarks nor a laser the robot drives on odometry alone; "
            "if it has a laser, add `laser: {range: 12}`"
        )


def warn_of_risk(plan: PlanRecord, is_mostly_lateness: bool) -> None:
    """A plan that fails more often than not is hardly what the user came for."""
    if plan.risk is None or not plan.risk_interval or plan.risk <= _PROBABLE:
        return
    remedy = "add landmarks or check the robot's noise"
    if plan.amcl == "shipped":
        remedy = f"tune AMCL, {remedy}"
    if is_mostly_lateness:
        remedy = "it leaves too little time before a deadline"
    elif plan.cost_function != "mptp-risk":
        remedy = f"use --cost mptp-risk, {remedy}"
    risk_log.warning(
        f"this plan will probably fail: its risk is {plan.risk:.0%} ({interval_text(plan.risk_interval)}). "
        f"`mptp simulate` shows where; {remedy}"
    )
