"""Warns of what is allowed, but seldom meant."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from mptp.base.records import PlanRecord
from mptp.pddl import syntax
from mptp.pddl.syntax import Update
from mptp.planner.job import Job
from mptp.planner.position import likely_position

if TYPE_CHECKING:
    from mptp.world.model import World

log = logging.getLogger(__name__)

_PROBABLY = 0.5


def check_costs_count(job: Job) -> None:
    """Of numbers that only ever rise, and that nothing reads."""
    domain, problem = job.domain, job.problem
    parts = [*domain.schemas, problem.goal, problem.metric, *(r.body for each in domain.rules.values() for r in each)]
    read = {name for part in parts for name in syntax.fluents_read(part)}
    updates = [e.change for schema in domain.schemas for e in schema.effects if isinstance(e.change, Update)]
    idle = syntax.functions_written(domain) - read - {u.fluent.name for u in updates if u.operator != "increase"}
    idle -= {job.names.motion, job.names.door}
    if problem.metric is not None:  # then other tallies are meant, unless they are plainly the cost
        paying = {u.fluent.name for u in updates if job.names.cost in syntax.fluents_read(u.value)}
        idle &= {"total-cost"} | (set() if paying & syntax.fluents_read(problem.metric) else paying)
    if idle:
        name = min(idle, key=lambda each: ("cost" not in each, each))
        log.warning(
            f"{problem.declarations.get(':metric', problem.node).place}: actions increase ({name}), but nothing "
            f"minimises it; if it is the cost, write (:metric minimize ({name}))"
        )


def warn_of_unused_world(job: Job, trigger: str) -> None:
    assert job.world is not None
    way_out = f"raise ({trigger} ...) in the action that drives"
    if not (job.world.bodies or job.world.manipulation):
        name = likely_position(job.domain, job.problem, job.world.regions)
        says = f"if ({name} ...) says where the robot is" if name else "to name the predicate that says where it is"
        way_out = (
            f"{says}, add `attachments: {{position: {name or 'NAME'}}}` to it or --attachment position={name or 'NAME'}"
        )
    log.warning(f"{job.world.path}: no action uses this world, so the robot never moves; {way_out}")


def check_senses(world: World) -> None:
    if not (world.landmarks or world.laser or world.waypoints):
        log.warning(
            f"{world.path}: with neither landmarks nor a laser the robot drives on odometry alone; "
            "if it has a laser, add `laser: {range: 12}`"
        )


def check_risk(plan: PlanRecord) -> None:
    if plan.risk is not None and plan.risk > _PROBABLY:
        remedy = "add landmarks" if plan.cost_function == "mptp-risk" else "use --cost mptp-risk, add landmarks"
        log.warning(
            f"this plan will probably fail: its risk is {plan.risk:.0%}. `mptp simulate` shows where; "
            f"{remedy} or check the robot's noise"
        )
