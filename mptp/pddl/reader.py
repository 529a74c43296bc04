"""Reads a domain file and a problem file. Requirement flags are ignored: what counts is what a file uses."""

import logging
import os
import re
from collections import defaultdict

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, read_text
from mptp.base.warning import summing
from mptp.pddl import formulas, syntax
from mptp.pddl.derivation import recursive_groups
from mptp.pddl.formulas import COMPARISONS, Scope, known_types, number, parameters, refusal, time_of, typed_names
from mptp.pddl.syntax import Compare, Domain, Problem, Rule, Schema
from mptp.pddl.tokens import Node, Source, parse

log = logging.getLogger(__name__)

_SECTIONS = {
    "domain": [
        ":requirements",
        ":types",
        ":constants",
        ":predicates",
        ":functions",
        ":derived",
        ":action",
        ":durative-action",
    ],
    "problem": [":domain", ":requirements", ":objects", ":init", ":goal", ":metric", ":length"],
}


def read_source(path: PathLike) -> Source:
    return Source(str(path), read_text(path, limits.PDDL_BYTES))


def text_or_file(given: PathLike, kind: str) -> PathLike | Source:
    """A string is PDDL itself if it holds the opening of a definition."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{kind}: expected a path or PDDL text, found {given!r:.80}")
    if not isinstance(given, str) or not re.search(r"^\s*[(;]|\n|\(\s*define\s", given, re.I) or os.path.isfile(given):
        return given
    if len(given) > limits.PDDL_BYTES:
        raise InputError(f"the {kind}: it is longer than the limit of {limits.PDDL_BYTES:,} characters")
    return Source(f"the {kind}", given.removeprefix("\ufeff"))


@summing(formulas.log)
def parse_domain(source: Source) -> Domain:
    root = parse(source)
    name, sections = _sections(root, "domain")
    domain = Domain(name, root)
    kinds_of = [entry for section in sections[":types"] for entry in typed_names(section.items[1:])]
    is_own = any(child.word == "object" != parent.word for child, parents in kinds_of for parent in parents)
    for child, parents in kinds_of:
        above = {parent.word for parent in parents} - {child.word if is_own else "object"}
        domain.types.setdefault(child.name("a type"), set()).update(above)
        for parent in parents:
            domain.types.setdefault(parent.word, set())
    for constant, kinds in (entry for section in sections[":constants"] for entry in typed_names(section.items[1:])):
        domain.constants.setdefault(constant.name("a constant"), set()).update(known_types(kinds, domain))
    for node in _entries(sections[":predicates"]):
        _declare(node, "predicate", domain.predicates, domain)
    for node, kinds in typed_names(_entries(sections[":functions"])):
        if kinds and kinds[0].word not in ("number", "int", "integer", "float", "real"):
            raise kinds[0].error("object fluents (functions whose value is an object) are not supported")
        _declare(node, "function", domain.functions, domain)
    for node in sections[":derived"]:
        _read_rule(node, domain)
    domain.recursion = recursive_groups(domain)
    names: set[str] = set()
    for node in sorted(sections[":action"] + sections[":durative-action"], key=lambda each: each.offset):
        schema = _schema(node, domain)
        if schema.name in names:
            raise node.error(f"the action {schema.name!r} is defined twice")
        names.add(schema.name)
        domain.schemas.append(schema)
    return domain


@summing(formulas.log)
def parse_problem(source: Source, domain: Domain) -> Problem:
    root = parse(source)
    name, sections = _sections(root, "problem")
    problem = Problem(name, root, {each: domain.ancestors(types) for each, types in domain.constants.items()})
    for node in _entries(sections[":domain"]):
        if node.word != domain.name:
            log.warning(f"{node.place}: the problem is for domain {node.word!r}, but the domain is {domain.name!r}")
    for node, kinds in (entry for section in sections[":objects"] for entry in typed_names(section.items[1:])):
        types = domain.ancestors(set(known_types(kinds, domain)))
        problem.objects.setdefault(node.name("an object"), set()).update(types)
        problem.declarations.setdefault(node.word, node)
    for borrowed, node in domain.borrowed.items():
        if borrowed not in problem.objects:
            raise node.error(unknown("object", borrowed, problem.objects))
    scope = Scope(domain, problem)
    _read_initial_state(_entries(sections[":init"]), scope, problem)
    for once in (":goal", ":metric"):
        if len(sections[once]) > 1:
            raise sections[once][1].error(f"a problem has only one ({once} ...)")
    if not sections[":goal"]:
        raise root.error("the problem has no (:goal ...)")
    problem.goal = scope.condition(sections[":goal"][0].operands(1)[0])
    for node in sections[":metric"]:
        direction, expression = node.operands(2)
        if direction.word not in ("minimize", "maximize"):
            raise refusal(direction, "direction", ["minimize", "maximize"])
        problem.maximize = direction.word == "maximize"
        problem.metric = Scope(domain, problem, in_metric=True).expression(expression)
        problem.declarations[":metric"] = node
    return problem


def _sections(root: Node, kind: str) -> tuple[str, dict[str, list[Node]]]:
    title = root.items[1] if len(root.items) > 1 else root
    if title.head in _SECTIONS and title.head != kind:
        raise title.error(f"this is a {title.head}, but a {kind} is expected here; give the domain first")
    if title.head != kind:
        raise title.expected(f"({kind} NAME)")
    sections: dict[str, list[Node]] = defaultdict(list)
    for node in root.items[2:]:
        if not node.items:
            raise node.expected("a section such as (:" + ("action" if kind == "domain" else "init") + " ...)")
        if node.head not in _SECTIONS[kind]:
            raise refusal(node.items[0], "section", _SECTIONS[kind])
        sections[node.head].append(node)
    return title.operands(1)[0].name(f"the {kind}'s name"), sections


def _entries(sections: list[Node]) -> list[Node]:
    return [item for section in sections for item in section.items[1:]]


def _declare(node: Node, kind: str, table: dict[str, tuple[syntax.Parameter, ...]], domain: Domain) -> None:
    items = (node,) if node.word and kind == "function" else node.listed(f"a {kind}")
    name = (items[0] if items else node).name(f"a {kind}")
    declared = parameters(items[1:], domain, distinct=False)
    if len(table.setdefault(name, declared)) != len(declared):
        raise node.error(f"the {kind} {name!r} is declared twice, with different numbers of arguments")


def _read_rule(node: Node, domain: Domain) -> None:
    head, body = node.operands(2)
    _declare(head, "predicate", domain.predicates, domain)
    declared = parameters(head.items[1:], domain)
    rule = Rule(declared, Scope(domain).within(declared).condition(body), node)
    domain.rules.setdefault(head.head, []).append(rule)


def _schema(node: Node, domain: Domain) -> Schema:
    durative = node.head == ":durative-action"
    name = (node.items[1] if len(node.items) > 1 else node).name("the action's name")
    test = ":condition" if durative else ":precondition"
    keys = [":parameters", test, ":effect", *[":duration"] * durative]
    parts: dict[str, Node] = {}
    for index in range(2, len(node.items), 2):
        key = node.items[index]
        if key.word not in keys:
            raise refusal(key, "part of an action", keys)
        if key.word in parts:
            raise key.error(f"{key.word} is given twice")
        if index + 1 == len(node.items):
            raise key.error(f"nothing follows {key.word}")
        parts[key.word] = node.items[index + 1]
    if durative and ":duration" not in parts:
        raise node.error(f"the durative action {name!r} has no :duration")
    nothing = Node(node.source, node.offset)
    declared = parameters(parts.get(":parameters", nothing).listed("parameters"), domain)
    scope = Scope(domain, durative=durative).within(declared)
    return Schema(
        name,
        declared,
        scope.condition(parts.get(test, nothing), needs_time=durative),
        tuple(scope.effects(parts.get(":effect", nothing))),
        tuple(_duration(parts[":duration"], Scope(domain).within(declared))) if durative else None,
        node,
    )


def _duration(node: Node, scope: Scope) -> list[Compare]:
    if not node.listed("a duration such as (= ?duration 10)") or node.head == "and":
        return [limit for item in node.items[1:] for limit in _duration(item, scope)]
    if time_of(node) == "at start":
        return _duration(node.items[2], scope)
    if node.head not in COMPARISONS or node.operands(2)[0].word != "?duration":
        raise node.expected("a duration such as (= ?duration 10)")
    return [Compare(node.head, syntax.DURATION, scope.expression(node.items[2]))]


def _is_timed_entry(node: Node, problem: Problem) -> bool:
    """Whether it is `(at TIME EFFECT ...)`, and not a fact of a predicate called `at`."""
    if node.head != "at" or len(node.items) < 2 or any(item.word for item in node.items[2:]):
        return False
    # unified-planning writes a time alone for an effect whose condition is never true.
    return len(node.items) > 2 or (number(node.items[1]) is not None and node.items[1].word not in problem.objects)


def _read_timed_entry(node: Node, scope: Scope, problem: Problem) -> None:
    """It may hold any effect of an instantaneous action, and `(= FLUENT NUMBER)`."""
    time = number(node.items[1])
    if time is None or time < 0:
        raise node.items[1].expected("a time of at least 0")
    for item in node.items[2:]:
        if item.head == "=":
            effects = [syntax.Effect(syntax.Update("assign", *_fluent_and_value(item, scope)))]
        else:
            effects = scope.effects(item)
        problem.timed += [(time, effect) for effect in effects]
    if len(problem.timed) > limits.TIMED_LITERALS:
        raise node.error(f"more than the limit of {limits.TIMED_LITERALS:,} timed literals")


def _fluent_and_value(node: Node, scope: Scope) -> tuple[syntax.Fluent, float]:
    target, amount = node.operands(2)
    fluent = scope.fluent(target)
    value = number(amount)
    if value is None:
        raise amount.expected("a number")
    return fluent, value


def _read_initial_state(entries: list[Node], scope: Scope, problem: Problem) -> None:
    denied = {}
    for node in entries:
        if _is_timed_entry(node, problem):
            _read_timed_entry(node, scope, problem)
        elif node.head == "and":
            _read_initial_state(list(node.items[1:]), scope, problem)
        elif node.head == "not":
            denied[scope.atom(node.operands(1)[0])] = node
        elif node.head == "=":
            fluent, value = _fluent_and_value(node, scope)
            if problem.values.setdefault(fluent, value) != value:
                raise node.error(f"this fluent already has the value {problem.values[fluent]:g}")
        else:
            problem.facts[scope.basic_atom(node)] = None
    for atom, node in denied.items():
        if atom in problem.facts:
            raise node.error("this fact is given as both true and false")
