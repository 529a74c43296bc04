"""Relaxed reachability: finds the arguments with which each action could ever apply.

Deletes, negative conditions and numbers are ignored, so the result holds every ground action that a plan can use, and
maybe more. It is evaluated like a Datalog program: each new fact is joined with the facts reached before it.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

from mptp.base import clock, limits
from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Binding, Domain, Fluent, Not, Parameter, Problem, Schema, Update
from mptp.pddl.tokens import Node

_Positions = tuple[int, ...]  # of arguments
_Index = dict[tuple[str, ...], list[Atom]]  # a predicate's reached facts, by their arguments at certain positions

_WORK_PER_CHECK = 2000  # combinations between two looks at the clock


def bound(args: tuple[str, ...], binding: Binding) -> tuple[str, ...]:
    """The arguments, with its object in place of each variable that the binding has."""
    return tuple(map(binding.get, args, args))


class Objects:
    """The objects by type, with a budget on how many combinations of them are tried."""

    def __init__(self, problem: Problem) -> None:
        self._types = problem.objects
        self._members: dict[tuple[str, ...], dict[str, None]] = {}
        self._work = 0

    def of(self, types: tuple[str, ...]) -> dict[str, None]:
        """The objects that have at least one of these types, as a set that keeps its order."""
        if types not in self._members:
            self._members[types] = {name: None for name, own in self._types.items() if not own.isdisjoint(types)}
        return self._members[types]

    def spend(self, work: int, node: Node) -> None:
        """Count so many combinations. Past the limit, raise an error that points at `node`."""
        if self._work % _WORK_PER_CHECK + work >= _WORK_PER_CHECK:
            clock.check()
        self._work += work
        if self._work > limits.GROUNDING_WORK:
            raise node.error(
                f"grounding this needs more than the limit of {limits.GROUNDING_WORK:,} combinations of objects; "
                "use fewer parameters, narrower types or fewer objects"
            )

    def extend(self, binding: Binding, free: Sequence[Parameter], node: Node) -> Iterator[Binding]:
        """`binding`, extended by every choice of objects for the free parameters."""
        if not free:
            yield binding
            return
        choices = [self.of(parameter.types) for parameter in free]
        self.spend(prod(map(len, choices)), node)
        names = [parameter.name for parameter in free]
        for chosen in clock.checking(product(*choices)):
            yield binding | dict(zip(names, chosen, strict=True))


class _JoinStep(NamedTuple):
    """One required atom of an action, and where to find the facts that may match it."""

    atom: Atom
    key: tuple[str, ...]  # its arguments that are objects, or variables that earlier steps have bound
    facts: _Index  # by those arguments


class _Join(NamedTuple):
    """The order in which to match an action's required atoms, when a new fact matches the first."""

    schema: Schema
    steps: list[_JoinStep]
    allowed: dict[str, dict[str, None]]  # the objects of each parameter's type


class Reachability:
    """What can be reached from the initial state. All the work is done on construction."""

    def __init__(self, domain: Domain, problem: Problem, objects: Objects) -> None:
        self.added: set[Atom] = set()  # the facts that some reachable action adds
        self.deleted: set[Atom] = set()  # those that one deletes
        self.written: set[Fluent] = set()  # the fluents that one changes
        # By schema, the arguments of its reachable ground actions.
        self.arguments: dict[str, set[tuple[str, ...]]] = {schema.name: set() for schema in domain.schemas}
        self._objects = objects
        self._initial = problem.facts
        self._action_count = 0
        self._queue = deque(problem.facts)  # reached, and not yet joined
        self._indexes: dict[str, dict[_Positions, _Index]] = defaultdict(dict)  # by predicate
        self._joins: dict[str, list[_Join]] = defaultdict(list)  # by the predicate of the first step
        for schema in domain.schemas:
            atoms = [atom for atom in _needed_beforehand(schema) if atom.name not in domain.rules]
            self._prepare_joins(schema, atoms)
            if not atoms:
                self._accept(schema, {})
        while self._queue:
            self._process(self._queue.popleft())

    def _prepare_joins(self, schema: Schema, atoms: list[Atom]) -> None:
        allowed = {parameter.name: self._objects.of(parameter.types) for parameter in schema.parameters}
        for first in atoms:
            self._joins[first.name].append(_Join(schema, self._join_order(first, atoms), allowed))

    def _join_order(self, first: Atom, atoms: list[Atom]) -> list[_JoinStep]:
        steps = [_JoinStep(first, (), {})]
        known = set(first.args)
        rest = [atom for atom in atoms if atom != first]
        while rest:
            atom = min(rest, key=lambda candidate: _join_cost(candidate, known))
            positions = _fixed_positions(atom, known)
            index = self._indexes[atom.name].setdefault(positions, defaultdict(list))
            key = tuple(atom.args[position] for position in positions)
            steps.append(_JoinStep(atom, key, index))
            known.update(atom.args)
            rest.remove(atom)
        return steps

    def _process(self, fact: Atom) -> None:
        for positions, index in self._indexes[fact.name].items():
            key = tuple([fact.args[position] for position in positions])
            index[key].append(fact)
        for join in self._joins[fact.name]:
            self._run_join(join, fact)

    def _run_join(self, join: _Join, fact: Atom) -> None:
        """A depth-first search for all bindings under which `fact` and earlier facts match every step."""
        schema, steps, allowed = join
        pending: list[tuple[int, Binding, Atom]] = [(0, {}, fact)]
        while pending:
            depth, earlier, candidate = pending.pop()
            binding = _unified(steps[depth].atom, candidate, earlier, allowed)
            if binding is None:
                continue
            if depth + 1 == len(steps):
                self._accept(schema, binding)
                continue
            step = steps[depth + 1]
            matches = step.facts.get(bound(step.key, binding), ())
            self._objects.spend(len(matches), schema.node)
            pending += [(depth + 1, binding, match) for match in matches]

    def _accept(self, schema: Schema, partial: Binding) -> None:
        """Note the ground actions that agree with this binding, and all that they may change."""
        free = [parameter for parameter in schema.parameters if parameter.name not in partial]
        seen = self.arguments[schema.name]
        for binding in self._objects.extend(partial, free, schema.node):
            args = tuple([binding[parameter.name] for parameter in schema.parameters])
            if args in seen:
                continue
            seen.add(args)
            self._action_count += 1
            if self._action_count > limits.GROUND_ACTIONS:
                raise schema.node.error(
                    f"{schema.name!r} takes the task past the limit of {limits.GROUND_ACTIONS:,} ground actions; "
                    "use fewer parameters, narrower types or fewer objects"
                )
            for effect in schema.effects:
                for inner in self._objects.extend(binding, effect.parameters, schema.node):
                    self._record(effect.change, inner)

    def _record(self, change: Atom | Not | Update, binding: Binding) -> None:
        if isinstance(change, Update):
            self.written.add(Fluent(change.fluent.name, bound(change.fluent.args, binding)))
        elif isinstance(change, Atom):
            fact = Atom(change.name, bound(change.args, binding))
            if fact not in self.added and fact not in self._initial:
                self._queue.append(fact)
            self.added.add(fact)
        elif isinstance(change.body, Atom):
            self.deleted.add(Atom(change.body.name, bound(change.body.args, binding)))


def _fixed_positions(atom: Atom, known: set[str]) -> _Positions:
    """Where the atom has an object, or a variable that is already bound."""
    return tuple(position for position, arg in enumerate(atom.args) if arg in known or not arg.startswith("?"))


def _join_cost(atom: Atom, known: set[str]) -> tuple[bool, int]:
    """Atoms with few free arguments are matched first, and those that would make a cross product last."""
    fixed_count = len(_fixed_positions(atom, known))
    free_count = len(atom.args) - fixed_count
    is_cross_product = fixed_count == 0 and free_count > 0
    return is_cross_product, free_count


def _unified(atom: Atom, fact: Atom, earlier: Binding, allowed: dict[str, dict[str, None]]) -> Binding | None:
    """The earlier binding, extended so that `atom` becomes `fact`. None if it or the types forbid that."""
    binding = dict(earlier)
    for arg, name in zip(atom.args, fact.args, strict=True):
        if arg in allowed:
            if name not in allowed[arg] or binding.setdefault(arg, name) != name:
                return None
        elif arg != name:
            return None
    return binding


def _needed_beforehand(schema: Schema) -> list[Atom]:
    """The required atoms, less those that the action's own start could supply."""
    supplied = set()
    for effect in schema.effects:
        if effect.time == "at start" and isinstance(effect.change, Atom):
            supplied.add(effect.change.name)
    needed = []
    for atom, time in syntax.required_atoms(schema.condition):
        may_be_supplied = time != "at start" and atom.name in supplied
        if not may_be_supplied and atom not in needed:
            needed.append(atom)
    return needed
