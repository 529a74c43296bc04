"""Translates a problem of unified-planning into PDDL text, and a plan for that text back.

The framework's writer renames whatever PDDL cannot spell, such as an object called `start`. The world's regions and
doors must then be renamed alike, and the plan's names changed back.
"""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import msgspec
from unified_planning.io import PDDLWriter
from unified_planning.model import DurativeAction
from unified_planning.model.walkers import Simplifier
from unified_planning.plans import ActionInstance, SequentialPlan, TimeTriggeredPlan

from mptp.base.records import PlannedAction, PlanRecord
from mptp.pddl.tokens import Source
from mptp.world.model import World


class Translation:
    """One problem of the framework as a PDDL `domain` and `problem`, with the names that differ between the two."""

    def __init__(self, original: Any) -> None:
        self._original = original
        self._writer = _writer_for(original)
        self.domain = Source("the domain", self._writer.get_domain())
        self.problem = Source("the problem", self._writer.get_problem())

    def renamed_world(self, world: World) -> World:
        """The world with its regions and doors named as in the PDDL text."""
        names = self._pddl_names()
        regions = {names.get(name, name): region for name, region in world.regions.items()}
        doors = {}
        for name, door in world.doors.items():
            between = tuple(names.get(room, room) for room in door.between)
            doors[names.get(name, name)] = msgspec.structs.replace(door, between=between)
        return dataclasses.replace(world, regions=regions, doors=doors)

    def renamed_attachments(self, attachments: dict[str, Any]) -> dict[str, Any]:
        """The fluent that has each role in the bridge, named as in the PDDL text."""
        names = self._pddl_names()
        return {role: names.get(str(name).lower(), name) for role, name in attachments.items()}

    def sequential_plan(self, plan: PlanRecord) -> SequentialPlan:
        """The plan as the framework's list of actions."""
        instances = [self._instance(action) for action in plan.actions]
        return SequentialPlan(instances, self._original.environment)

    def timed_plan(self, plan: PlanRecord) -> TimeTriggeredPlan:
        """The plan as the framework's schedule, whose times are exact fractions."""
        schedule = []
        for action in plan.actions:
            instance = self._instance(action)
            start = Fraction(str(action.start))
            schedule.append((start, instance, self._exact_duration(instance, action.duration)))
        return TimeTriggeredPlan(schedule, self._original.environment)

    def _pddl_names(self) -> dict[str, str]:
        """The name in the PDDL text of each object and fluent, by its original name in lower case."""
        items = [*self._original.all_objects, *self._original.fluents]
        return {item.name.lower(): self._writer.get_pddl_name(item) for item in items}

    def _instance(self, action: PlannedAction) -> ActionInstance:
        arguments = tuple(self._writer.get_item_named(name) for name in action.args)
        return ActionInstance(self._writer.get_item_named(action.name), arguments)

    def _exact_duration(self, instance: ActionInstance, duration: float) -> Fraction | None:
        """The duration as a fraction, or None for an instantaneous action.

        The framework compares exactly, so a float that stands for a limit of the duration becomes that very limit.
        """
        action = instance.action
        if not isinstance(action, DurativeAction):
            return None
        binding = dict(zip(action.parameters, instance.actual_parameters, strict=True))
        for limit in (action.duration.lower, action.duration.upper):
            value = Simplifier(self._original.environment, self._original).simplify(limit.substitute(binding))
            if value.is_constant() and math.isclose(value.constant_value(), duration, rel_tol=1e-9):
                return Fraction(value.constant_value())
        return Fraction(duration).limit_denominator(10**9)


def _writer_for(problem: Any) -> PDDLWriter:
    """A writer that keeps a user's own total-cost or total-time apart from the ones that it writes for a metric."""
    writer = PDDLWriter(problem, rewrite_bool_assignments=True)
    for fluent in problem.fluents:
        if fluent.name.lower() in ("total-cost", "total-time"):
            name = f"own-{fluent.name.lower()}"
            writer.otn_renamings[fluent] = name  # old to new
            writer.nto_renamings[name] = fluent  # new to old
    return writer
