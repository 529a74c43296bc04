"""Reads an action's effect, and flattens it into a list of single changes.

Each change carries the `forall` variables, the `when` conditions and the time that enclose it in the text.
"""

from dataclasses import replace

from mptp.pddl import syntax
from mptp.pddl.declarations import parameters
from mptp.pddl.formulas import Scope, time_of
from mptp.pddl.syntax import Atom, Effect, Expression, Not, Update
from mptp.pddl.tokens import Node

_UPDATES = ("assign", *syntax.UPDATE_ARITHMETIC)
_OUTERMOST = Effect(Atom("", ()))  # no variables, conditions or time yet


def read_effects(node: Node, scope: Scope, outer: Effect = _OUTERMOST) -> list[Effect]:
    """The changes under `node`. `outer` holds what encloses them, and its own change means nothing."""
    items = node.listed("an effect")
    if not items or node.head == "and":
        effects = []
        for item in items[1:]:
            effects += read_effects(item, scope, outer)
        return effects
    needs_time = scope.durative and not outer.time
    time = time_of(node)
    if time:
        if not needs_time or time == "over all":
            raise node.error(f"({time} ...) cannot stand here; a durative action's effects are at start or at end")
        return read_effects(items[-1], scope, replace(outer, time=time))
    if node.head == "forall":
        names, body = node.operands(2)
        declared = _new_variables(names, scope)
        return read_effects(body, scope.within(declared), replace(outer, parameters=outer.parameters + declared))
    if node.head == "when":
        test, body = node.operands(2)
        condition = scope.condition(test, needs_time)
        if outer.time:
            condition = syntax.Timed(outer.time, condition)
        return read_effects(body, scope, replace(outer, conditions=(*outer.conditions, condition)))
    if needs_time:
        return [_continuous_effect(node, scope, outer)]
    return [replace(outer, change=_change(node, scope))]


def _new_variables(names: Node, scope: Scope) -> tuple[syntax.Parameter, ...]:
    """A flat effect has one binding for all that encloses it, so no variable may hide another."""
    declared = parameters(names.listed("variables"), scope.domain)
    reused = [parameter.name for parameter in declared if parameter.name in scope.variables]
    if reused:
        raise names.error(f"the variable {min(reused)} is already in use; give it another name")
    return declared


def _change(node: Node, scope: Scope) -> Atom | Not | Update:
    if node.head == "not":
        (body,) = node.operands(1)
        return Not(scope.basic_atom(body))
    # A domain may call a predicate `assign` or `increase`.
    is_atom = node.head in scope.domain.predicates and all(item.word for item in node.items)
    if node.head in _UPDATES and not is_atom:
        target, value = node.operands(2)
        return Update(node.head, scope.fluent(target), scope.expression(value))
    return scope.basic_atom(node)


def _continuous_effect(node: Node, scope: Scope, outer: Effect) -> Effect:
    """Read the only kind of effect that needs no time in a durative action, such as `(increase (x) (* #t rate))`."""
    if node.head in ("increase", "decrease"):
        target, value = node.operands(2)
        rate = _rate(value, scope)
        if rate is not None:
            if outer.conditions:
                raise node.error("a continuous effect under (when ...) is not supported")
            return replace(outer, change=Update(node.head, scope.fluent(target), rate), time="over all")
    _change(node, scope)  # a fault in the change itself is reported first
    raise node.error("a durative action's effect needs (at start ...) or (at end ...)")


def _rate(node: Node, scope: Scope) -> Expression | None:
    """What multiplies #t, as in (* #t rate) or (/ #t seconds). None if the expression is no multiple of #t."""
    if node.word == "#t":
        return 1.0
    items = node.items[1:]
    rates = {}  # by position, of the operands that are multiples of #t
    for position, item in enumerate(items):
        rate = _rate(item, scope)
        if rate is not None:
            rates[position] = rate
    if len(rates) != 1:
        return None
    (time_position,) = rates
    is_product = node.head == "*"
    is_quotient = node.head == "/" and len(items) > 1 and time_position == 0
    is_negation = node.head == "-" and len(items) == 1
    if not (is_product or is_quotient or is_negation):
        return None
    operands = []
    for position, item in enumerate(items):
        if position == time_position:
            operands.append(rates[position])
        else:
            operands.append(scope.expression(item))
    if any(syntax.DURATION.name in syntax.fluents_read(operand) for operand in operands):
        raise node.error("a rate that reads ?duration is not supported")
    if is_product and len(items) == 2 and items[time_position].word == "#t":
        return operands[1 - time_position]  # the other factor
    return syntax.Arithmetic(node.head, tuple(operands))
