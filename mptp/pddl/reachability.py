"""Finds the arguments with which each action could ever apply, ignoring deletes and numbers."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

from mptp.base import limits
from mptp.pddl import syntax
from mptp.pddl.syntax import Atom, Domain, Fluent, Not, Parameter, Problem, Schema, Update
from mptp.pddl.tokens import Node

Binding = dict[str, str]
_Pattern = tuple[str, tuple[int, ...]]  # a predicate and the positions that are already bound


def bound(args: tuple[str, ...], binding: Binding) -> tuple[str, ...]:
    return tuple(map(binding.get, args, args))


class Objects:
    """The objects by type, with a budget on how many combinations of them are tried."""

    def __init__(self, problem: Problem) -> None:
        self._types = problem.objects
        self._members: dict[tuple[str, ...], dict[str, None]] = {}
        self._work = 0

    def of(self, types: tuple[str, ...]) -> dict[str, None]:
        if types not in self._members:
            self._members[types] = {name: None for name, own in self._types.items() if not own.isdisjoint(types)}
        return self._members[types]

    def spend(self, work: int, node: Node) -> None:
        self._work += work
        if self._work > limits.GROUNDING_WORK:
            raise node.error(
                f"grounding this needs more than the limit of {limits.GROUNDING_WORK:,} combinations of objects; "
                "use fewer parameters, narrower types or fewer objects"
            )

    def extend(self, binding: Binding, free: Sequence[Parameter], node: Node) -> Iterator[Binding]:
        if not free:
            yield binding
            return
        choices = [self.of(parameter.types) for parameter in free]
        self.spend(prod(map(len, choices)), node)
        names = [parameter.name for parameter in free]
        for chosen in product(*choices):
            yield binding | dict(zip(names, chosen, strict=True))


class Reachability:
    """A join of each action's required atoms with the facts reached so far, run once for each new fact."""

    def __init__(self, domain: Domain, problem: Problem, objects: Objects) -> None:
        self.added: set[Atom] = set()
        self.deleted: set[Atom] = set()
        self.written: set[Fluent] = set()
        self.arguments: dict[str, set[tuple[str, ...]]] = {schema.name: set() for schema in domain.schemas}
        self._objects, self._initial, self._count = objects, problem.facts, 0
        self._queue = deque(problem.facts)
        self._indexes: dict[_Pattern, dict[tuple[str, ...], list[Atom]]] = {}
        joins: dict[str, list[tuple[Schema, list[tuple[Atom, _Pattern]]]]] = defaultdict(list)
        for schema in domain.schemas:
            atoms = [atom for atom in _needed_beforehand(schema) if atom.name not in domain.rules]
            for first in atoms:
                joins[first.name].append((schema, self._join_order(first, atoms)))
            if not atoms:
                self._accept(schema, {})
        patterns = defaultdict(list)
        for (name, positions), index in self._indexes.items():
            patterns[name].append((positions, index))
        while self._queue:
            fact = self._queue.popleft()
            for positions, index in patterns[fact.name]:
                index[tuple([fact.args[position] for position in positions])].append(fact)
            for schema, order in joins[fact.name]:
                self._join(schema, order, fact)

    def _join_order(self, first: Atom, atoms: list[Atom]) -> list[tuple[Atom, _Pattern]]:
        order: list[tuple[Atom, _Pattern]] = [(first, (first.name, ()))]
        known, rest = set(first.args), [atom for atom in atoms if atom != first]
        while rest:
            fixed = {a: tuple(i for i, arg in enumerate(a.args) if arg in known or arg[0] != "?") for a in rest}
            atom = min(rest, key=lambda a: (not fixed[a] and bool(a.args), len(a.args) - len(fixed[a])))
            self._indexes.setdefault((atom.name, fixed[atom]), defaultdict(list))
            order.append((atom, (atom.name, fixed[atom])))
            known.update(atom.args)
            rest.remove(atom)
        return order

    def _join(self, schema: Schema, order: list[tuple[Atom, _Pattern]], fact: Atom) -> None:
        allowed = {parameter.name: self._objects.of(parameter.types) for parameter in schema.parameters}
        pending = [(0, {}, fact)]  # type: list[tuple[int, Binding, Atom]]
        while pending:
            depth, earlier, candidate = pending.pop()
            binding = dict(earlier)
            for arg, name in zip(order[depth][0].args, candidate.args, strict=True):
                if name not in allowed.get(arg, (arg,)) or binding.setdefault(arg, name) != name:
                    break
            else:
                if depth + 1 == len(order):
                    self._accept(schema, binding)
                    continue
                atom, pattern = order[depth + 1]
                matches = self._indexes[pattern].get(bound(tuple([atom.args[i] for i in pattern[1]]), binding), ())
                self._objects.spend(len(matches), schema.node)
                pending += [(depth + 1, binding, match) for match in matches]

    def _accept(self, schema: Schema, partial: Binding) -> None:
        free = [parameter for parameter in schema.parameters if parameter.name not in partial]
        seen = self.arguments[schema.name]
        for binding in self._objects.extend(partial, free, schema.node):
            args = tuple([binding[parameter.name] for parameter in schema.parameters])
            if args in seen:
                continue
            seen.add(args)
            self._count += 1
            if self._count > limits.GROUND_ACTIONS:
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


def _needed_beforehand(schema: Schema) -> list[Atom]:
    """The required atoms, less those that the action's own start could supply."""
    supplied = {e.change.name for e in schema.effects if e.time == "at start" and isinstance(e.change, Atom)}
    required = syntax.required_atoms(schema.condition)
    return list(dict.fromkeys(atom for atom, time in required if time == "at start" or atom.name not in supplied))
