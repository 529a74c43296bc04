"""Writes a STRIPS task as PDDL, and reads a plan for it back.

Fact 3 is named `f3-...` and operator 7 `a7-...`. The numbers keep the names apart, and lead back to the operators.
"""

import re
from collections.abc import Mapping

from mptp.pddl.logic import bits
from mptp.search.external.strips import Operator, Strips


def domain_text(strips: Strips, costs: Mapping[int, float]) -> str:
    """The domain, with those operators whose numbers have a cost."""
    atoms = _atoms(strips)
    actions = [_action_text(number, strips.operators[number], cost, atoms) for number, cost in costs.items()]
    return (
        "(define (domain plain)\n"
        "  (:requirements :strips :negative-preconditions :action-costs)\n"
        f"  (:predicates {' '.join(atoms)})\n"
        "  (:functions (total-cost))\n"
        f"{''.join(actions)})\n"
    )


def problem_text(strips: Strips) -> str:
    """The problem that goes with the domain."""
    atoms = _atoms(strips)
    return (
        "(define (problem plain) (:domain plain)\n"
        f"  (:init {_literals(atoms, strips.initial)} (= (total-cost) 0))\n"
        f"  (:goal (and {_literals(atoms, strips.goal)}))\n"
        "  (:metric minimize (total-cost)))\n"
    )


def operator_numbers(plan_text: str) -> list[int]:
    """The numbers of the operators in a planner's plan, in order."""
    return [int(number) for number in re.findall(r"\(a(\d+)-", plan_text.lower())]


def _action_text(number: int, operator: Operator, cost: float, atoms: list[str]) -> str:
    name = "finish"
    if operator.action is not None:
        name = _as_name(" ".join((operator.action.schema.name, *operator.action.args)))
    decimal = f"{cost:.9f}".rstrip("0").rstrip(".")  # PDDL has no exponents
    return (
        f"  (:action a{number}-{name} :parameters ()\n"
        f"    :precondition (and {_literals(atoms, operator.true, operator.false)})\n"
        f"    :effect (and {_literals(atoms, operator.add, operator.delete)} (increase (total-cost) {decimal})))\n"
    )


def _atoms(strips: Strips) -> list[str]:
    return [f"(f{number}-{_as_name(name)})" for number, name in enumerate(strips.facts)]


def _literals(atoms: list[str], true: int, false: int = 0) -> str:
    positive = [atoms[fact] for fact in bits(true)]
    negative = [f"(not {atoms[fact]})" for fact in bits(false)]
    return " ".join(positive + negative)


def _as_name(text: str) -> str:
    return re.sub(r"[^a-z0-9_]+", "-", text)
