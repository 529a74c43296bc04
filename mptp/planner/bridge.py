"""The bridge: the functions by which a domain calls an attachment, and those that receive its answers.

This finds them in a domain, and refuses a domain whose motions would silently cost nothing.
"""

from msgspec.structs import asdict, replace

from mptp.base.errors import InputError
from mptp.base.settings import BridgeNames
from mptp.pddl import syntax
from mptp.pddl.syntax import Domain, Effect, Fluent, Problem, Schema, Update
from mptp.pddl.task import Bridge
from mptp.planner.position import moved_by

CONTRACT_TRIGGERS = ("walking", "jumping", "grasping", "pushing", "releasing")  # the calls among bodies
_OTHER_COST_NAME = "dummy"  # what POPF-TIF's own template calls the answer


def resolved_names(domain: Domain, names: BridgeNames) -> BridgeNames:
    """The names in lower case, with the cost's other usual name if the domain reads only that."""
    names = replace(names, **{role: name.lower() for role, name in asdict(names).items() if name})
    read = _read_by_actions(domain)
    if names.cost == BridgeNames().cost and names.cost not in read and _OTHER_COST_NAME in read:
        return replace(names, cost=_OTHER_COST_NAME)
    return names


def bridge_of(names: BridgeNames, attachment: object = None) -> Bridge:
    """The bridge with these names. An attachment may name its own functions, in `triggers` and `answers`."""
    triggers = getattr(attachment, "triggers", (names.motion, names.door))
    answers = getattr(attachment, "answers", (names.cost, names.trace))
    if isinstance(triggers, str) or isinstance(answers, str) or not (triggers and answers):
        raise InputError("an attachment's `triggers` and `answers` must each be a list of function names")
    return Bridge(tuple(map(str.lower, triggers)), tuple(map(str.lower, answers)))


def raised_trigger(effect: Effect, bridge: Bridge) -> Fluent | None:
    """The trigger that this effect makes positive, which is a call. None if it is any other effect."""
    change = effect.change
    if not isinstance(change, Update) or change.fluent.name not in bridge.triggers:
        return None
    if change.operator in ("assign", "increase") and change.value != 0.0:
        return change.fluent
    return None


def calling_schemas(domain: Domain, bridge: Bridge) -> list[Schema]:
    """The actions that call the attachment."""
    return [schema for schema in domain.schemas if _raised(schema, bridge)]


def functions_read(domain: Domain, problem: Problem) -> set[str]:
    """The functions that any action, rule, timed effect, goal or metric reads."""
    read = _read_by_actions(domain) | syntax.fluents_read(problem.goal) | syntax.fluents_read(problem.metric)
    for rules in domain.rules.values():
        for rule in rules:
            read |= syntax.fluents_read(rule.body)
    for _, effect in problem.timed:
        read |= syntax.fluents_read(effect)
    return read


def is_placeholder(domain: Domain, problem: Problem, name: str) -> bool:
    """Whether the function is 0 and no action writes it, so that it can only be waiting for an answer."""
    is_zero = not any(value for fluent, value in problem.values.items() if fluent.name == name)
    return is_zero and name not in syntax.functions_written(domain)


def check_needs_none(domain: Domain, problem: Problem, bridge: Bridge) -> None:
    """Refuse a domain that calls when there is no attachment. Its answers would read as 0."""
    way_out = "give a world with --world, or an attachment from Python"
    cost = bridge.answers[0]
    read_anywhere = functions_read(domain, problem)
    for schema in domain.schemas:
        answers = syntax.fluents_read(schema).intersection(bridge.answers)
        raised = _raised(schema, bridge)
        # A trigger that something reads, beside no answer, is an ordinary function of the same name.
        if raised and (answers or raised[0] not in read_anywhere):
            raise schema.node.error(f"{schema.name!r} raises ({raised[0]} ...) to call an attachment; {way_out}")
        if cost in answers and is_placeholder(domain, problem, cost):
            raise schema.node.error(f"{schema.name!r} reads ({cost}), which an attachment writes; {way_out}")


def check_served(domain: Domain, problem: Problem, bridge: Bridge) -> None:
    """Refuse a bridge whose names differ from the domain's."""
    cost = bridge.answers[0]
    callers = calling_schemas(domain, bridge)
    readers = [schema for schema in domain.schemas if cost in syntax.fluents_read(schema)]
    if readers and not callers:
        raise readers[0].node.error(
            f"{readers[0].name!r} reads ({cost}), but no action raises ({bridge.triggers[0]} ...) to ask for it; "
            "name the function that does with --attachment motion=NAME"
        )
    if readers or cost in syntax.fluents_read(problem.metric):
        return
    for schema in callers:
        for name in sorted(syntax.fluents_read(schema).difference(bridge.answers)):
            if domain.functions.get(name) == () and is_placeholder(domain, problem, name):
                raise schema.node.error(
                    f"{schema.name!r} reads ({name}), which nothing writes, and no action reads ({cost}); "
                    f"if it is the motion's cost, say so with --attachment cost={name}"
                )


def check_calls_move(domain: Domain, bridge: Bridge) -> None:
    """A motion call moves the robot. Refuse a domain that uses it to ask for a price and moves in another action."""
    motion = bridge.triggers[0]
    callers = calling_schemas(domain, Bridge((motion,)))
    moved_by_callers = {name for schema in callers for name in moved_by(schema)}
    standing_callers = [schema for schema in callers if not moved_by(schema)]
    others = [schema for schema in domain.schemas if not _raised(schema, bridge)]
    for schema in standing_callers:
        required = {atom.name for atom, _ in syntax.required_atoms(schema.condition)} - moved_by_callers
        for other in others:
            moved = required & moved_by(other)
            if moved:
                raise schema.node.error(
                    f"{schema.name!r} asks for a motion's cost without moving: it leaves ({min(moved)} ...) as it is, "
                    f"and {other.name!r} changes it with no call. A call drives the robot, so raise "
                    f"({motion} ...) in {other.name!r} instead"
                )


def _raised(schema: Schema, bridge: Bridge) -> list[str]:
    """The names of the triggers that the action raises."""
    triggers = [raised_trigger(effect, bridge) for effect in schema.effects]
    return [trigger.name for trigger in triggers if trigger]


def _read_by_actions(domain: Domain) -> set[str]:
    return {name for schema in domain.schemas for name in syntax.fluents_read(schema)}
