"""Works out which functions of a domain call an attachment, and refuses domains that none could serve."""

from msgspec.structs import astuple, replace

from mptp.base.errors import InputError
from mptp.base.settings import BridgeNames
from mptp.pddl import syntax
from mptp.pddl.syntax import Domain, Problem, Schema, Update
from mptp.pddl.task import Bridge
from mptp.planner.position import moved_by

CONTRACT_TRIGGERS = ("walking", "jumping", "grasping", "pushing", "releasing")
_OTHER_COST_NAME = "dummy"  # what POPF-TIF's own template calls the answer


def resolved_names(domain: Domain, names: BridgeNames) -> BridgeNames:
    names = BridgeNames(*(name and name.lower() for name in astuple(names)))
    read = _read(domain)
    if names.cost == BridgeNames().cost and names.cost not in read and _OTHER_COST_NAME in read:
        return replace(names, cost=_OTHER_COST_NAME)
    return names


def bridge_of(names: BridgeNames, attachment: object = None) -> Bridge:
    """An attachment may name its own functions, in `triggers` and `answers`."""
    triggers = getattr(attachment, "triggers", (names.motion, names.door))
    answers = getattr(attachment, "answers", (names.cost, names.trace))
    if isinstance(triggers, str) or isinstance(answers, str) or not (triggers and answers):
        raise InputError("an attachment's `triggers` and `answers` must each be a list of function names")
    return Bridge(tuple(map(str.lower, triggers)), tuple(map(str.lower, answers)))


def calling_schemas(domain: Domain, bridge: Bridge) -> list[Schema]:
    return [schema for schema in domain.schemas if _raised(schema, bridge)]


def check_needs_none(domain: Domain, problem: Problem, bridge: Bridge) -> None:
    """Without an attachment its answers would read as 0, and every motion would be free."""
    way_out = "give a world with --world, or an attachment from Python"
    judged = _read(domain) | syntax.fluents_read(problem.goal) | syntax.fluents_read(problem.metric)
    for schema in domain.schemas:
        answers, raised = sorted(syntax.fluents_read(schema) & set(bridge.answers)), _raised(schema, bridge)
        if raised and (answers or raised[0] not in judged):  # else it is an ordinary function of the same name
            raise schema.node.error(f"{schema.name!r} raises ({raised[0]} ...) to call an attachment; {way_out}")
        if bridge.answers[0] in answers and is_placeholder(domain, problem, bridge.answers[0]):
            raise schema.node.error(
                f"{schema.name!r} reads ({bridge.answers[0]}), which an attachment writes; {way_out}"
            )


def check_served(domain: Domain, problem: Problem, bridge: Bridge) -> None:
    """Catch a bridge whose names differ from the domain's, which would silently leave the costs at 0."""
    callers = calling_schemas(domain, bridge)
    for schema in () if callers else domain.schemas:
        if answers := sorted(syntax.fluents_read(schema) & {bridge.answers[0]}):
            raise schema.node.error(
                f"{schema.name!r} reads ({answers[0]}), but no action raises ({bridge.triggers[0]} ...) to ask for it; "
                "name the function that does with --attachment motion=NAME"
            )
    for schema in callers if bridge.answers[0] not in _read(domain) | syntax.fluents_read(problem.metric) else ():
        for name in sorted(syntax.fluents_read(schema) - set(bridge.answers)):
            if domain.functions.get(name) == () and is_placeholder(domain, problem, name):
                raise schema.node.error(
                    f"{schema.name!r} reads ({name}), which nothing writes, and no action reads ({bridge.answers[0]}); "
                    f"if it is the motion's cost, say so with --attachment cost={name}"
                )


def check_calls_move(domain: Domain, bridge: Bridge) -> None:
    """A motion call moves the robot. Refuse a domain that uses it to ask for a price and moves in another action."""
    callers = calling_schemas(domain, Bridge(bridge.triggers[:1]))
    others = [schema for schema in domain.schemas if not _raised(schema, bridge)]
    moved_by_callers = {name for schema in callers for name in moved_by(schema)}
    for schema in callers:
        required = {atom.name for atom, _ in syntax.required_atoms(schema.condition)} - moved_by_callers
        for other in others if not moved_by(schema) else ():
            for name in sorted(required & moved_by(other)):
                raise schema.node.error(
                    f"{schema.name!r} asks for a motion's cost without moving: it leaves ({name} ...) as it is, and "
                    f"{other.name!r} changes it with no call. A call drives the robot, so raise "
                    f"({bridge.triggers[0]} ...) in {other.name!r} instead"
                )


def is_placeholder(domain: Domain, problem: Problem, name: str) -> bool:
    is_zero = not any(value for fluent, value in problem.values.items() if fluent.name == name)
    return is_zero and name not in syntax.functions_written(domain)


def _raised(schema: Schema, bridge: Bridge) -> list[str]:
    updates = [effect.change for effect in schema.effects if isinstance(effect.change, Update)]
    raising = [each for each in updates if each.operator in ("assign", "increase") and each.value != 0.0]
    return [update.fluent.name for update in raising if update.fluent.name in bridge.triggers]


def _read(domain: Domain) -> set[str]:
    return {name for schema in domain.schemas for name in syntax.fluents_read(schema)}
