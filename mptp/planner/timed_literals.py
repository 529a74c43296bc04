"""Drops the timed literals that nothing reads. They could change no plan, but they would change the search."""

from collections.abc import Iterator
from dataclasses import replace

from mptp.pddl import syntax
from mptp.pddl.derivation import atoms_in
from mptp.pddl.syntax import Atom, Formula, Not, Parameter, Update
from mptp.planner.bridge import functions_read
from mptp.planner.job import Job


def without_unread_literals(job: Job) -> Job:
    """The job with only the timed literals that a condition, an expression, the goal or the metric may read."""
    if not job.problem.timed:
        return job
    functions = functions_read(job.domain, job.problem)

    def is_read(change: Atom | Not | Update) -> bool:
        if isinstance(change, Update):
            return change.fluent.name in functions
        return any(_is_tested(job, fact) for fact, _ in atoms_in(change))

    timed = [(time, effect) for time, effect in job.problem.timed if is_read(effect.change)]
    return replace(job, problem=replace(job.problem, timed=timed))


def _conditions(job: Job) -> Iterator[tuple[Formula, tuple[Parameter, ...]]]:
    """Every formula that the task tests, with the variables that are declared round it."""
    yield job.problem.goal, ()
    for schema in job.domain.schemas:
        yield schema.condition, schema.parameters
        for effect in schema.effects:
            for condition in effect.conditions:
                yield condition, (*schema.parameters, *effect.parameters)
    for _, effect in job.problem.timed:
        for condition in effect.conditions:
            yield condition, effect.parameters
    for rules in job.domain.rules.values():
        for rule in rules:
            yield rule.body, rule.parameters


def _is_tested(job: Job, fact: Atom) -> bool:
    for formula, parameters in _conditions(job):
        for atom, _ in atoms_in(formula):
            if atom.name == fact.name and _may_stand_for(job, atom, fact, parameters, formula):
                return True
    return False


def _may_stand_for(job: Job, atom: Atom, fact: Atom, parameters: tuple[Parameter, ...], formula: Formula) -> bool:
    """Whether the atom's terms can be the fact's objects. A variable that a quantifier binds can be any object."""
    types = dict(parameters)
    for name in _quantified_variables(formula):
        types.pop(name, None)
    for term, name in zip(atom.args, fact.args, strict=True):
        if name.startswith("?"):  # of a literal under `forall`
            continue
        if not term.startswith("?") and term != name:
            return False
        if term in types and job.problem.objects[name].isdisjoint(types[term]):
            return False
    return True


def _quantified_variables(formula: Formula) -> Iterator[str]:
    match formula:
        case syntax.Quantified(_, parameters, body):
            yield from (parameter.name for parameter in parameters)
            yield from _quantified_variables(body)
        case syntax.Junction(_, parts):
            for part in parts:
                yield from _quantified_variables(part)
        case Not(body) | syntax.Timed(_, body):
            yield from _quantified_variables(body)
