"""Writes a bridge into a domain that only says where the robot is, so that no search need know the difference.

Each action that moves a robot gets a call to the motion service, pays the motion's cost and lasts as long as the drive.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from itertools import product

from mptp.base.settings import BridgeNames
from mptp.pddl import syntax
from mptp.pddl.syntax import Arithmetic, Compare, Domain, Effect, Expression, Fluent, Problem, Schema, Update
from mptp.planner.position import Arrival, Position
from mptp.planner.rewriting import with_fluents_replaced

log = logging.getLogger(__name__)

# No PDDL name holds a space, so these are never the user's.
LENGTH = "motion length"  # metres
STANDSTILL = (
    "motion standstill"  # seconds that a drive takes beyond its length at top speed, to wait, turn or slow down
)
_PACE = "motion pace"  # seconds a metre
_SAME_SPOT = "motion same spot"  # 1 for two regions that lie on one another, and else 0
_SAME_CABIN = "motion same cabin"  # likewise, but also 1 for the cabin of one lift on two floors
_TOTAL = Fluent("motion total")  # the sum of the motions' costs, which is the metric if the problem has none

Leg = tuple[str | None, str]
"""The terms for where an action's drive starts, if the action says, and where it ends."""


def with_calls(
    domain: Domain,
    problem: Problem,
    position: Position,
    names: BridgeNames,
    speeds: dict[str, float],
    same_spots: set[tuple[str, str]],
    same_cabins: set[tuple[str, str]],
) -> tuple[Domain, Problem]:
    """The task with the bridge. A call's objects are the robot, if the predicate names it, and the region.

    `speeds` is by robot. `same_spots` are the pairs of regions between which there is no distance to drive.
    `same_cabins` are those that a lift joins. Between them only an action that is made for lifts keeps its duration.
    """
    cabins = {region for region, _ in same_cabins}
    standing_pairs = {}
    schemas = []
    for schema in domain.schemas:
        arrivals = list(position.arrivals(schema, speeds))
        if arrivals:
            stays = None
            if cabins and position.is_confined_to(schema, arrivals[0], cabins):
                stays = _SAME_CABIN
                standing_pairs[stays] = same_spots | same_cabins
            elif same_spots:
                stays = _SAME_SPOT
                standing_pairs[stays] = same_spots
            schema = _calling(schema, arrivals, names)
            schema = _lasting_its_drive(schema, arrivals[0], len(speeds) > 1, stays)
        schemas.append(schema)
    values = problem.values | paces(speeds) | {_TOTAL: 0.0}
    for name, pairs in standing_pairs.items():
        for pair in product(position.places(), repeat=2):
            values[Fluent(name, pair)] = float(pair in pairs)
    problem = replace(problem, values=values)
    if problem.metric is None:
        problem = replace(problem, metric=_TOTAL)
    return replace(domain, schemas=schemas), problem


def with_lengths(schema: Schema, length: str, legs: Collection[Leg]) -> Schema:
    """Where the action reads the function `length` for the two ends of its own drive, it reads the motion's length."""

    def is_own(args: tuple[str, ...]) -> bool:
        return any(set(args) == {start, end} or (start is None and args[-1] == end) for start, end in legs)

    def replacement(fluent: Fluent) -> Fluent:
        if fluent.name == length and is_own(fluent.args):
            return Fluent(LENGTH)
        return fluent

    return with_fluents_replaced(schema, replacement)


def drive_duration(robot: tuple[str, ...]) -> tuple[Compare, ...]:
    """The constraint that an action lasts as long as its drive. `robot` holds the robot's term if there are several."""
    return _lasting(_sum(_moving_time(robot), Fluent(STANDSTILL)))


def paces(speeds: dict[str, float]) -> dict[Fluent, float]:
    """The values that `drive_duration` reads."""
    if len(speeds) > 1:
        return {Fluent(_PACE, (robot,)): 1 / speed for robot, speed in speeds.items()}
    return {Fluent(_PACE): 1 / speed for speed in speeds.values()}


def _calling(schema: Schema, arrivals: list[Arrival], names: BridgeNames) -> Schema:
    schema = with_lengths(schema, names.length or "", {(each.origin, each.region) for each in arrivals})
    calls = list[Effect]()
    payments = list[Effect]()
    for arrival in arrivals:
        args: tuple[str, ...] = (arrival.region,)
        if arrival.robot:
            args = (arrival.robot, arrival.region)
        calls.append(replace(arrival.effect, change=Update("assign", Fluent(names.motion, args), 1.0)))
        payments.append(replace(arrival.effect, change=Update("increase", _TOTAL, Fluent(names.cost))))
    return replace(schema, effects=(*schema.effects, *calls, *payments))


def _lasting_its_drive(schema: Schema, arrival: Arrival, is_fleet: bool, function: str | None) -> Schema:
    """A constant duration is a placeholder for the drive's, unless there is nothing to drive, as in a lift.

    `function` is 1 for the pairs of regions where that is so. It is None if there are none.
    """
    limits = schema.duration
    if not limits or any(limit.operator != "=" or syntax.fluents_read(limit.right) for limit in limits):
        return schema
    robot: tuple[str, ...] = ()
    if is_fleet and arrival.robot:
        robot = (arrival.robot,)
    if function is None:
        return replace(schema, duration=drive_duration(robot))
    if arrival.origin is None:
        log.warning(
            f"{schema.node.place}: {schema.name!r} does not say where the robot comes from, so its duration is that "
            "of its drive even between regions that lie at the same spot"
        )
        return replace(schema, duration=drive_duration(robot))
    stays = Fluent(function, (arrival.origin, arrival.region))
    leaves = Arithmetic("-", (1.0, stays))
    standing = _sum(_product(stays, limits[0].right), _product(leaves, Fluent(STANDSTILL)))
    return replace(schema, duration=_lasting(_sum(_moving_time(robot), standing)))


def _moving_time(robot: tuple[str, ...]) -> Expression:
    return _product(Fluent(LENGTH), Fluent(_PACE, robot))


def _lasting(seconds: Expression) -> tuple[Compare, ...]:
    return (Compare("=", syntax.DURATION, seconds),)


def _sum(left: Expression, right: Expression) -> Expression:
    return Arithmetic("+", (left, right))


def _product(left: Expression, right: Expression) -> Expression:
    return Arithmetic("*", (left, right))
