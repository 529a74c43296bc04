"""Writes a domain or a problem as PDDL that reads back equal."""

import re
from collections.abc import Iterable

from mptp.pddl import syntax
from mptp.pddl.syntax import Domain, Effect, Expression, Formula, Parameter, Problem, Schema, Update


def write_domain(domain: Domain) -> str:
    kinds = {name: parents or {domain.root} for name, parents in domain.types.items() if name != domain.root}
    rules = [(name, rule) for name, rules in domain.rules.items() for rule in rules]
    sections = [
        _list(":types", *_declarations(kinds)),
        _list(":constants", *_declarations(domain.constants)),
        _list(":predicates", *[_list(name, *_typed(args)) for name, args in domain.predicates.items()]),
        _list(":functions", *[_list(name, *_typed(args)) for name, args in domain.functions.items()]),
        *[_list(":derived", _list(name, *_typed(rule.parameters)), write(rule.body)) for name, rule in rules],
        *map(_schema, domain.schemas),
    ]
    return _define(f"domain {domain.name}", sections)


def write_problem(problem: Problem, domain: Domain) -> str:
    own = {name: types for name, types in problem.objects.items() if name in problem.declarations}
    direct = {
        name: types - {up for kind in types - {""} for up in domain.types[kind]} - {domain.root}
        for name, types in own.items()
    }
    values = [_list("=", write(fluent), write(value)) for fluent, value in problem.values.items()]
    values += [_list("at", write(time), write(change).replace("(assign ", "(= ", 1)) for time, change in problem.timed]
    sections = [
        _list(":domain", domain.name),
        _list(":objects", *_declarations({name: types or own[name] for name, types in direct.items()})),
        _list(":init", *map(write, problem.facts), *values),
        _list(":goal", write(problem.goal)),
    ]
    if problem.metric is not None:
        sections.append(_list(":metric", "maximize" if problem.maximize else "minimize", write(problem.metric)))
    return _define(f"problem {problem.name}", sections)


def write(part: Formula | Expression | Update, binding: dict[str, str] | None = None) -> str:
    if binding:
        return re.sub(r"\?[^\s()]+", lambda found: binding.get(found[0], found[0]), write(part))
    match part:
        case syntax.DURATION:
            return "?duration"
        case syntax.Atom(name, args) | syntax.Fluent(name, args):
            return _list(name, *args)
        case syntax.Arithmetic(operator, parts) | syntax.Junction(operator, parts):
            return _list(operator, *map(write, parts))
        case syntax.Compare(operator, left, right) | Update(operator, left, right):
            return _list(operator, write(left), write(right))
        case syntax.Not(body):
            return _list("not", write(body))
        case syntax.Quantified(operator, declared, body):
            return _list(operator, _list(*_typed(declared)), write(body))
        case syntax.Timed(time, body):
            return _list(time, write(body))
    return repr(part).removesuffix(".0")


def _schema(schema: Schema) -> str:
    lines = [f":parameters {_list(*_typed(schema.parameters))}"]
    if schema.duration is None:
        kind, test = ":action", ":precondition"
    else:
        kind, test = ":durative-action", ":condition"
        lines.append(f":duration {_list('and', *map(write, schema.duration))}")
    lines += [f"{test} {write(schema.condition)}", f":effect {_list('and', *map(_effect, schema.effects))}"]
    return f"({kind} {schema.name}\n    " + "\n    ".join(lines) + ")"


def _effect(effect: Effect) -> str:
    text = _list(effect.time, write(effect.change)) if effect.time else write(effect.change)
    if effect.time == "over all" and isinstance(change := effect.change, Update):
        text = _list(change.operator, write(change.fluent), _list("*", "#t", write(change.value)))
    for condition in reversed(effect.conditions):
        text = _list("when", write(condition), text)
    return _list("forall", _list(*_typed(effect.parameters)), text) if effect.parameters else text


def _typed(declared: Iterable[Parameter]) -> list[str]:
    kinds = [(name, types[0] if len(types) == 1 else _list("either", *types)) for name, types in declared]
    return [f"{name} - {kind}".removesuffix(" - ") for name, kind in kinds]


def _declarations(table: dict[str, set[str]]) -> list[str]:
    pairs = sorted(((name, kind) for name, types in table.items() for kind in sorted(types)), key=lambda p: not p[1])
    return [f"{name} - {kind}".removesuffix(" - ") for name, kind in pairs]


def _define(title: str, sections: list[str]) -> str:
    return f"(define ({title})\n  " + "\n  ".join(sections) + ")\n"


def _list(*words: str) -> str:
    return f"({' '.join(words)})"
