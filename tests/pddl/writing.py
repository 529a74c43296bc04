"""Writes a whole domain or problem as PDDL, so that tests can check that it reads back equal."""

from mptp.pddl.syntax import Domain, Effect, Problem, Schema, Update
from mptp.pddl.writer import parenthesised, typed_names, write


def write_domain(domain: Domain) -> str:
    kinds = {name: parents or {domain.root} for name, parents in domain.types.items() if name != domain.root}
    rules = [(name, rule) for name, rules in domain.rules.items() for rule in rules]
    sections = [
        parenthesised(":types", *_declarations(kinds)),
        parenthesised(":constants", *_declarations(domain.constants)),
        parenthesised(
            ":predicates", *[parenthesised(name, *typed_names(args)) for name, args in domain.predicates.items()]
        ),
        parenthesised(
            ":functions", *[parenthesised(name, *typed_names(args)) for name, args in domain.functions.items()]
        ),
        *[
            parenthesised(":derived", parenthesised(name, *typed_names(rule.parameters)), write(rule.body))
            for name, rule in rules
        ],
        *map(_schema, domain.schemas),
    ]
    return _define(f"domain {domain.name}", sections)


def write_problem(problem: Problem, domain: Domain) -> str:
    own = {name: types for name, types in problem.objects.items() if name in problem.declarations}
    direct = {
        name: types - {up for kind in types - {""} for up in domain.types[kind]} - {domain.root}
        for name, types in own.items()
    }
    values = [parenthesised("=", write(fluent), write(value)) for fluent, value in problem.values.items()]
    values += [parenthesised("at", write(time), _effect(effect)) for time, effect in problem.timed]
    sections = [
        parenthesised(":domain", domain.name),
        parenthesised(":objects", *_declarations({name: types or own[name] for name, types in direct.items()})),
        parenthesised(":init", *map(write, problem.facts), *values),
        parenthesised(":goal", write(problem.goal)),
    ]
    if problem.metric is not None:
        sections.append(parenthesised(":metric", "maximize" if problem.maximize else "minimize", write(problem.metric)))
    return _define(f"problem {problem.name}", sections)


def _schema(schema: Schema) -> str:
    lines = [f":parameters {parenthesised(*typed_names(schema.parameters))}"]
    if schema.duration is None:
        kind, test = ":action", ":precondition"
    else:
        kind, test = ":durative-action", ":condition"
        lines.append(f":duration {parenthesised('and', *map(write, schema.duration))}")
    lines += [f"{test} {write(schema.condition)}", f":effect {parenthesised('and', *map(_effect, schema.effects))}"]
    return f"({kind} {schema.name}\n    " + "\n    ".join(lines) + ")"


def _effect(effect: Effect) -> str:
    text = parenthesised(effect.time, write(effect.change)) if effect.time else write(effect.change)
    if effect.time == "over all" and isinstance(change := effect.change, Update):
        text = parenthesised(change.operator, write(change.fluent), parenthesised("*", "#t", write(change.value)))
    for condition in reversed(effect.conditions):
        text = parenthesised("when", write(condition), text)
    return parenthesised("forall", parenthesised(*typed_names(effect.parameters)), text) if effect.parameters else text


def _declarations(table: dict[str, set[str]]) -> list[str]:
    pairs = sorted(((name, kind) for name, types in table.items() for kind in sorted(types)), key=lambda p: not p[1])
    return [f"{name} - {kind}".removesuffix(" - ") for name, kind in pairs]


def _define(title: str, sections: list[str]) -> str:
    return f"(define ({title})\n  " + "\n  ".join(sections) + ")\n"
