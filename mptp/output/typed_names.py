"""A plan that was made from jobs, with the names as the user typed them in place of PDDL's.

What comes back is for showing only: no search or validator knows those names. Without a legend nothing changes.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from mptp.base.records import Legend, PlannedAction, PlanRecord

if TYPE_CHECKING:
    from mptp.world.model import World

MaybeLegend = Legend | UnsetType | None


def typed(name: str, legend: MaybeLegend) -> str:
    """What the user calls this robot, place or job. A job is called by its number in the list, as in "job 2"."""
    if not legend:
        return name
    if name in legend.jobs:
        return name.replace("-", " ")
    return legend.names.get(name, name)


def in_words(action: PlannedAction, legend: Legend) -> str:
    """What the robot does, as in "pick up at Pharmacy for Ward 3 (job 2)"."""
    match action.name, action.args:
        case "drive", [_, _, place]:
            return f"drive to {typed(place, legend)}"
        case "charge", [_, place]:
            return f"charge at {typed(place, legend)}"
        case "visit", [_, job, _] if job in legend.jobs:
            return f"visit {legend.jobs[job].places[0]} ({typed(job, legend)})"
        case "pick", [_, job, _] if job in legend.jobs:
            places = legend.jobs[job].places
            return f"pick up at {places[0]} for {places[-1]} ({typed(job, legend)})"
        case "drop", [_, job, _] if job in legend.jobs:
            places = legend.jobs[job].places
            return f"deliver to {places[-1]} from {places[0]} ({typed(job, legend)})"
    return " ".join([action.name, *(typed(name, legend) for name in action.args)])


def described(action: PlannedAction, legend: MaybeLegend) -> str:
    """The action as messages name it: in words, with its robot in a fleet, or as PDDL if there is no legend."""
    if not legend:
        return str(action)
    if len(legend.homes) > 1 and action.args:
        return f"{typed(action.args[0], legend)}, {in_words(action, legend)}"
    return in_words(action, legend)


def typed_actions(actions: list[PlannedAction], legend: MaybeLegend) -> list[PlannedAction]:
    """The actions with the typed names as their arguments, robots and regions."""
    if not legend:
        return actions
    return [
        replace(
            action,
            args=[typed(name, legend) for name in action.args],
            region=action.region and typed(action.region, legend),
            robot=typed(action.robot, legend) if action.robot else UNSET,
        )
        for action in actions
    ]


def typed_plan(plan: PlanRecord) -> PlanRecord:
    """The plan with such actions."""
    return replace(plan, actions=typed_actions(plan.actions, plan.jobs))


def typed_world(world: World, legend: MaybeLegend) -> World:
    """The world with the typed names, and without the regions that were made for the robots' starts."""
    if not legend:
        return world
    from mptp.jobs.site import Site  # which loads the geometry

    if not isinstance(world, Site):
        return world
    names = {name: legend.names.get(name, own) for name, own in world.names.items()}
    origin = world.origin
    if origin:
        origin = replace(origin, robots={names.get(name, name): step for name, step in origin.robots.items()})
    return dataclasses.replace(
        world,
        origin=origin,
        regions={names[name]: region for name, region in world.regions.items() if name in names},
        robots={names[name]: robot for name, robot in world.robots.items()},
        own_amcl={names[name]: amcl for name, amcl in world.own_amcl.items()},
    )
