"""Reads a domain file and a problem file into syntax trees, section by section.

Sections may come in any order. Requirement flags are ignored: what counts is what a file uses. Every fault in the
input is an `InputError` that names its place.
"""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import PathLike, read_text
from mptp.base.warning import summing
from mptp.pddl import formulas, syntax
from mptp.pddl.declarations import known_types, number, parameters, refusal, typed_names
from mptp.pddl.derivation import recursive_groups
from mptp.pddl.effects import read_effects
from mptp.pddl.formulas import COMPARISONS, Scope, time_of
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
_NUMERIC_TYPES = ("number", "int", "integer", "float", "real")
_LOOKS_LIKE_PDDL = re.compile(r"^\s*[(;]|\n|\(\s*define\s", re.IGNORECASE)


def read_source(path: PathLike) -> Source:
    """The text of a PDDL file."""
    return Source(str(path), read_text(path, limits.PDDL_BYTES))


def text_or_file(given: PathLike, kind: str) -> PathLike | Source:
    """Tell a path from PDDL text. A string is text if it looks like PDDL and names no file."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{kind}: expected a path or PDDL text, found {given!r:.80}")
    if not isinstance(given, str):
        return given
    if not _LOOKS_LIKE_PDDL.search(given) or os.path.isfile(given):
        return given
    if len(given) > limits.PDDL_BYTES:
        raise InputError(f"the {kind}: it is longer than the limit of {limits.PDDL_BYTES:,} characters")
    return Source(f"the {kind}", given.removeprefix("\ufeff"))


@summing(formulas.log)
def parse_domain(source: Source) -> Domain:
    """Read and check a domain."""
    root = parse(source)
    name, sections = _name_and_sections(root, "domain")
    domain = Domain(name, root)
    _read_types(sections[":types"], domain)
    _read_constants(sections[":constants"], domain)
    for node in _entries(sections[":predicates"]):
        _declare(node, "predicate", domain.predicates, domain)
    _read_functions(sections[":functions"], domain)
    for node in sections[":derived"]:
        _read_rule(node, domain)
    domain.recursion = recursive_groups(domain)
    _read_actions(sections[":action"] + sections[":durative-action"], domain)
    return domain


@summing(formulas.log)
def parse_problem(source: Source, domain: Domain) -> Problem:
    """Read a problem, and check it against its domain."""
    root = parse(source)
    name, sections = _name_and_sections(root, "problem")
    problem = Problem(name, root)
    for node in _entries(sections[":domain"]):
        if node.word != domain.name:
            log.warning(f"{node.place}: the problem is for domain {node.word!r}, but the domain is {domain.name!r}")
    _read_objects(sections[":objects"], domain, problem)
    scope = Scope(domain, problem)
    _read_initial_state(_entries(sections[":init"]), scope, problem)
    for keyword in (":goal", ":metric"):
        if len(sections[keyword]) > 1:
            raise sections[keyword][1].error(f"a problem has only one ({keyword} ...)")
    if not sections[":goal"]:
        raise root.error("the problem has no (:goal ...)")
    (goal,) = sections[":goal"][0].operands(1)
    problem.goal = scope.condition(goal)
    if sections[":metric"]:
        _read_metric(sections[":metric"][0], domain, problem)
    return problem


def _name_and_sections(root: Node, kind: str) -> tuple[str, dict[str, list[Node]]]:
    """The name of the domain or the problem, as `kind` says, and its sections by keyword."""
    title = _item_or_whole(root, 1)
    if title.head != kind:
        if title.head in _SECTIONS:
            raise title.error(f"this is a {title.head}, but a {kind} is expected here; give the domain first")
        raise title.expected(f"({kind} NAME)")
    sections: dict[str, list[Node]] = defaultdict(list)
    for node in root.items[2:]:
        if not node.items:
            example = ":action" if kind == "domain" else ":init"
            raise node.expected(f"a section such as ({example} ...)")
        if node.head not in _SECTIONS[kind]:
            raise refusal(node.items[0], "section", _SECTIONS[kind])
        sections[node.head].append(node)
    (name,) = title.operands(1)
    return name.name(f"the {kind}'s name"), sections


def _item_or_whole(node: Node, position: int) -> Node:
    """The item at this position. If there is none, the node itself, so that the error has something to point at."""
    if position < len(node.items):
        return node.items[position]
    return node


def _entries(sections: list[Node]) -> list[Node]:
    entries: list[Node] = []
    for section in sections:
        entries += section.items[1:]
    return entries


def _typed_entries(sections: list[Node]) -> Iterator[tuple[Node, list[Node]]]:
    for section in sections:
        yield from typed_names(section.items[1:])


def _read_types(sections: list[Node], domain: Domain) -> None:
    entries = list(_typed_entries(sections))
    # Some domains give `object` a supertype, and so use it as an ordinary type and not as the root.
    object_is_ordinary = False
    for child, parents in entries:
        if child.word == "object" and any(parent.word != "object" for parent in parents):
            object_is_ordinary = True
    for child, parents in entries:
        supertypes = {parent.word for parent in parents}
        supertypes.discard(child.word if object_is_ordinary else "object")
        domain.types.setdefault(child.name("a type"), set()).update(supertypes)
        for parent in parents:
            domain.types.setdefault(parent.word, set())


def _read_constants(sections: list[Node], domain: Domain) -> None:
    for node, types in _typed_entries(sections):
        name = node.name("a constant")
        domain.constants.setdefault(name, set()).update(known_types(types, domain))


def _read_functions(sections: list[Node], domain: Domain) -> None:
    for node, types in typed_names(_entries(sections)):
        if types and types[0].word not in _NUMERIC_TYPES:
            raise types[0].error("object fluents (functions whose value is an object) are not supported")
        _declare(node, "function", domain.functions, domain)


def _declare(node: Node, kind: str, signatures: dict[str, tuple[syntax.Parameter, ...]], domain: Domain) -> None:
    """Add a predicate or a function, as `kind` says, to its table. The first of two declarations counts."""
    if kind == "predicate":  # a function may be a bare word
        node.listed("a predicate")
    name = _item_or_whole(node, 0).name(f"a {kind}")
    declared = parameters(node.items[1:], domain, distinct=False)
    first = signatures.setdefault(name, declared)
    if len(first) != len(declared):
        raise node.error(f"the {kind} {name!r} is declared twice, with different numbers of arguments")


def _read_rule(node: Node, domain: Domain) -> None:
    atom, body = node.operands(2)
    _declare(atom, "predicate", domain.predicates, domain)
    declared = parameters(atom.items[1:], domain)
    condition = Scope(domain).within(declared).condition(body)
    domain.rules.setdefault(atom.head, []).append(Rule(declared, condition, node))


def _read_actions(sections: list[Node], domain: Domain) -> None:
    names = set[str]()
    for node in sorted(sections, key=lambda section: section.offset):
        schema = _schema(node, domain)
        if schema.name in names:
            raise node.error(f"the action {schema.name!r} is defined twice")
        names.add(schema.name)
        domain.schemas.append(schema)


def _schema(node: Node, domain: Domain) -> Schema:
    is_durative = node.head == ":durative-action"
    name = _item_or_whole(node, 1).name("the action's name")
    if is_durative:
        condition_keyword = ":condition"
        parts = _action_parts(node, [":parameters", condition_keyword, ":effect", ":duration"])
        if ":duration" not in parts:
            raise node.error(f"the durative action {name!r} has no :duration")
    else:
        condition_keyword = ":precondition"
        parts = _action_parts(node, [":parameters", condition_keyword, ":effect"])
    empty_list = Node(node.source, node.offset)
    declared = parameters(parts.get(":parameters", empty_list).listed("parameters"), domain)
    scope = Scope(domain, durative=is_durative).within(declared)
    condition = scope.condition(parts.get(condition_keyword, empty_list), needs_time=is_durative)
    effects = read_effects(parts.get(":effect", empty_list), scope)
    duration = None
    if is_durative:
        duration = tuple(_duration_constraints(parts[":duration"], Scope(domain).within(declared)))
    return Schema(name, declared, condition, tuple(effects), duration, node)


def _action_parts(node: Node, keywords: list[str]) -> dict[str, Node]:
    """What follows each keyword of an action."""
    parts: dict[str, Node] = {}
    for index in range(2, len(node.items), 2):
        key = node.items[index]
        if key.word not in keywords:
            raise refusal(key, "part of an action", keywords)
        if key.word in parts:
            raise key.error(f"{key.word} is given twice")
        if index + 1 == len(node.items):
            raise key.error(f"nothing follows {key.word}")
        parts[key.word] = node.items[index + 1]
    return parts


def _duration_constraints(node: Node, scope: Scope) -> list[Compare]:
    wanted = "a duration such as (= ?duration 10)"
    items = node.listed(wanted)
    if not items or node.head == "and":
        constraints = []
        for item in items[1:]:
            constraints += _duration_constraints(item, scope)
        return constraints
    if time_of(node) == "at start":
        return _duration_constraints(items[2], scope)
    if node.head not in COMPARISONS:
        raise node.expected(wanted)
    left, right = node.operands(2)
    if left.word != "?duration":
        raise node.expected(wanted)
    return [Compare(node.head, syntax.DURATION, scope.expression(right))]


def _read_objects(sections: list[Node], domain: Domain, problem: Problem) -> None:
    for name, declared_types in domain.constants.items():
        problem.objects[name] = domain.ancestors(declared_types)
    for node, types in _typed_entries(sections):
        all_types = domain.ancestors(set(known_types(types, domain)))
        name = node.name("an object")
        problem.objects.setdefault(name, set()).update(all_types)
        problem.declarations.setdefault(name, node)
    for name, node in domain.borrowed.items():
        if name not in problem.objects:
            raise node.error(unknown("object", name, problem.objects))


def _read_initial_state(entries: Sequence[Node], scope: Scope, problem: Problem) -> None:
    false_facts = {}
    for node in entries:
        head = node.head
        if head == "at" and _is_timed_entry(node, problem):
            _read_timed_entry(node, scope, problem)
        elif head == "and":
            _read_initial_state(node.items[1:], scope, problem)
        elif head == "not":
            (body,) = node.operands(1)
            false_facts[scope.atom(body)] = node
        elif head == "=":
            fluent, value = _fluent_and_value(node, scope)
            first_value = problem.values.setdefault(fluent, value)
            if first_value != value:
                raise node.error(f"this fluent already has the value {first_value:g}")
        else:
            problem.facts[scope.basic_atom(node)] = None
    for atom, node in false_facts.items():
        if atom in problem.facts:
            raise node.error("this fact is given as both true and false")


def _is_timed_entry(node: Node, problem: Problem) -> bool:
    """Whether `(at ...)` is `(at TIME EFFECT ...)`, and not a fact of a predicate called `at`."""
    if len(node.items) < 2:
        return False
    time, *effects = node.items[1:]
    if effects:
        return not any(effect.word for effect in effects)
    # unified-planning writes a time alone for an effect whose condition is never true.
    return number(time) is not None and time.word not in problem.objects


def _read_timed_entry(node: Node, scope: Scope, problem: Problem) -> None:
    """Read a timed initial literal. It may hold any effect of an instantaneous action, and `(= FLUENT NUMBER)`."""
    time = number(node.items[1])
    if time is None or time < 0:
        raise node.items[1].expected("a time of at least 0")
    for item in node.items[2:]:
        if item.head == "=":
            fluent, value = _fluent_and_value(item, scope)
            effects = [syntax.Effect(syntax.Update("assign", fluent, value))]
        else:
            effects = read_effects(item, scope)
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


def _read_metric(node: Node, domain: Domain, problem: Problem) -> None:
    direction, expression = node.operands(2)
    if direction.word not in ("minimize", "maximize"):
        raise refusal(direction, "direction", ["minimize", "maximize"])
    problem.maximize = direction.word == "maximize"
    problem.metric = Scope(domain, problem, in_metric=True).expression(expression)
    problem.declarations[":metric"] = node
