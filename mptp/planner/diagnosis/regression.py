"""Goal regression: follows a goal that can never hold back, action by action, to the condition that is to blame."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mptp.base.errors import InputError
from mptp.pddl import syntax
from mptp.pddl.grounder import composed_actions
from mptp.pddl.instantiation import Moment, Vocabulary
from mptp.pddl.reachability import Binding, bound
from mptp.pddl.syntax import Atom, Domain, Effect, Formula, Problem, Schema
from mptp.pddl.task import Bridge
from mptp.pddl.writer import write
from mptp.planner.diagnosis.reachability import may_hold, reachable_facts

_MOST_BINDINGS = 2000  # that are tried for one action, in search of the one that comes closest to applying
_MOST_GOALS = 5  # that are named
_MOST_CHAINS = 3  # goals that are followed back
_LONGEST_CHAIN = 5  # actions


class _Unmet(NamedTuple):
    """A part of a condition that can never hold, with objects for its variables."""

    formula: Formula
    binding: Binding

    @property
    def fact(self) -> Atom | None:
        """The ground fact, if that is what it is."""
        if isinstance(self.formula, Atom):
            return Atom(self.formula.name, bound(self.formula.args, self.binding))
        return None

    def __str__(self) -> str:
        return write(self.formula, self.binding)


class _Achiever(NamedTuple):
    """A ground action or a rule that would make a fact true."""

    name: str
    condition: Formula
    binding: Binding


class Regression:
    """Explains why a task's goal is out of reach even if nothing is ever deleted."""

    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge) -> None:
        self.vocabulary = Vocabulary(domain, problem, bridge)
        self._domain = domain
        self._problem = problem
        actions, _ = composed_actions(domain, problem, bridge, self.vocabulary)
        self._moment = Moment(self.vocabulary, problem.node)
        initial = sum(self.vocabulary.bit(fact) for fact in problem.facts)
        self._reachable = reachable_facts(initial, actions)

    def causes(self) -> list[str]:
        """Sentences that name the goals and what they lack. There are none if every goal is within reach."""
        goals = self._unmet(self._problem.goal, {})
        if not goals:
            return []
        try:
            chains = [self._explained(goal, set()) for goal in goals[:_MOST_CHAINS]]
        except InputError:  # the explanation ran into the limit on grounding
            chains = []
        names = ", ".join(map(str, goals[:_MOST_GOALS]))
        return [f"no sequence of actions makes {names} true.", *filter(None, dict.fromkeys(chains))]

    def _unmet(self, formula: Formula, binding: Binding) -> list[_Unmet]:
        match formula:
            case syntax.Timed(_, body):
                return self._unmet(body, binding)
            case syntax.Junction("and", parts):
                return [unmet for part in parts for unmet in self._unmet(part, binding)]
            case syntax.Quantified("forall", declared, body):
                bindings = self.vocabulary.objects.extend(binding, declared, self._problem.node)
                return [unmet for inner in bindings for unmet in self._unmet(body, inner)]
        if may_hold(self._moment.condition(formula, binding), self._reachable):
            return []
        return [_Unmet(formula, binding)]

    def _explained(self, unmet: _Unmet, chain: set[Atom]) -> str:
        """Why it never holds, or nothing. `chain` gathers the facts that have been followed back so far."""
        if isinstance(unmet.formula, syntax.Compare):
            return self._explained_comparison(str(unmet))
        fact = unmet.fact
        if fact is None or fact.name == "=":
            return ""
        chain.add(fact)
        options = [(each.name, self._unmet(each.condition, each.binding)) for each in self._achievers(fact)]
        if not options:
            return f"{write(fact)} is not in :init, and no action makes it true."
        name, lacking = min(options, key=lambda option: self._distance(option[1], chain))
        lacking = [each for each in lacking if each.fact not in chain]
        if not lacking or len(chain) > _LONGEST_CHAIN:
            return ""
        return f"{name} needs {lacking[0]}, which never holds. {self._explained(lacking[0], chain)}".strip()

    def _explained_comparison(self, comparison: str) -> str:
        if any(name in comparison for name in self.vocabulary.undefined):
            return ""  # which is said for all such numbers together
        values = []
        for fluent, value in self._problem.values.items():
            if write(fluent) in comparison:
                values.append(f"{write(fluent)} is {value:g}")
        if not values:
            return ""
        return f"The numbers never allow it: {', '.join(values)}."

    def _distance(self, lacking: list[_Unmet], chain: set[Atom]) -> tuple[bool, int, int]:
        """How far an action is from applying. One that waits for others is nearer than one that is ruled out."""
        facts = [each.fact for each in lacking if each.fact]
        is_circular = not chain.isdisjoint(facts)
        awaited = [fact for fact in facts if next(self._achievers(fact), None)]
        return is_circular, len(lacking) - len(awaited), len(lacking)

    def _achievers(self, fact: Atom) -> Iterator[_Achiever]:
        for rule in self._domain.rules.get(fact.name, ()):
            binding = {parameter.name: name for parameter, name in zip(rule.parameters, fact.args, strict=True)}
            yield _Achiever(f"The rule for {write(fact)}", rule.body, binding)
        for schema in self._domain.schemas:
            for effect in schema.effects:
                condition = syntax.Junction("and", (schema.condition, *effect.conditions))
                for binding in islice(self._bindings(schema, effect, fact), _MOST_BINDINGS):
                    args = tuple(binding[parameter.name] for parameter in schema.parameters)
                    yield _Achiever(write(Atom(schema.name, args)), condition, binding)

    def _bindings(self, schema: Schema, effect: Effect, fact: Atom) -> Iterator[Binding]:
        """Every choice of objects with which this effect adds the fact."""
        if not isinstance(effect.change, Atom) or effect.change.name != fact.name:
            return
        terms = effect.change.args
        fixed = {term: name for term, name in zip(terms, fact.args, strict=True) if term.startswith("?")}
        if bound(terms, fixed) != fact.args:
            return
        objects = self.vocabulary.objects
        declared = schema.parameters + effect.parameters
        if all(fixed[each.name] in objects.of(each.types) for each in declared if each.name in fixed):
            yield from objects.extend(fixed, [each for each in declared if each.name not in fixed], schema.node)
