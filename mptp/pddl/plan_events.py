"""A plan as a sequence of events, what each of them reads and changes, and which conditions fail in another sequence.

An *event* is an action's start or end, an instantaneous action, or the timed literals of one time. A *resource* is a
fact or a number. This works on the syntax, so its cost grows with the plan and not with the ground task.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from mptp.base.records import PlannedAction
from mptp.pddl import syntax
from mptp.pddl.progression import State
from mptp.pddl.splitting import OWN_DURATION, halves
from mptp.pddl.syntax import Atom, Binding, Domain, Effect, Fluent, Formula, Junction, Not, Problem, Schema, Update
from mptp.pddl.task import Bridge

TIMED_LITERALS = -1  # in place of an action's index
_DIGITS = 6  # times that agree to so many places are one instant

Resource = Atom | Fluent


@dataclass(eq=False)
class Event:
    """Something that happens at one instant of a plan."""

    time: float
    action: int  # its index in the plan, or TIMED_LITERALS
    effects: Sequence[Effect]
    conditions: Sequence[Formula] = ()
    binding: Binding = field(default_factory=dict)
    constants: dict[Fluent, float] = field(default_factory=dict)  # the action's duration, and the answers to its call
    limits: Sequence[syntax.Compare] = ()  # for a start: those on its action's duration
    invariants: Sequence[Formula] = ()  # for a start or an end: its action's conditions `over all`
    flows: Sequence[Effect] = ()  # for an end: its action's continuous effects
    is_end: bool = False
    reads: set[Resource] = field(default_factory=set)  # with those that it watches
    watches: set[Resource] = field(default_factory=set)  # what its invariants read
    writes: defaultdict[Resource, set[str]] = field(default_factory=lambda: defaultdict(set))  # and in which ways

    def interferes_with(self, other: Event) -> bool:
        """Whether the order of the two may matter. It does not if both add the same fact, or add to the same number."""
        if not (self.reads.isdisjoint(other.writes) and other.reads.isdisjoint(self.writes)):
            return True
        for resource in self.writes.keys() & other.writes.keys():
            if self.writes[resource] | other.writes[resource] not in ({"add"}, {"delete"}, {"sum"}):
                return True
        return False


class PlanEvents:
    """The events of one plan. `in_order` has them as planned."""

    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge, actions: Sequence[PlannedAction]) -> None:
        self._domain = domain
        self._problem = problem
        self._bridge = bridge
        schemas = {schema.name: schema for schema in domain.schemas}
        events = []
        for time in sorted({time for time, _ in problem.timed}):
            events.append(Event(time, TIMED_LITERALS, [effect for due, effect in problem.timed if due == time]))
        for number, action in enumerate(actions):
            events += _events_of(number, action, schemas[action.name])
        for event in events:
            self._note_resources(event)
        self.in_order = _sequence(events)

        # States are copied at each event, so they hold only what is read.
        read = set(self._read_by(problem.goal, {}, set())).union(*(event.reads for event in events))
        facts = {fact: None for fact in problem.facts if fact in read}
        values = {fluent: value for fluent, value in problem.values.items() if fluent in read}
        self._initial = State(domain, problem, facts, values)

    def states(self, events: Sequence[Event]) -> Iterator[tuple[Event, State, State]]:
        """Each of these events with the states before and after it. Continuous effects all happen at the end."""
        state = self._initial
        for event in events:
            before = state.with_values(event.constants)
            if event.flows:
                changes = before.changes(list(event.flows), event.binding, before)
                before = before.after(changes, factor=event.constants[OWN_DURATION])
            state = before.after(before.changes(list(event.effects), event.binding, before), self._bridge.triggers)
            yield event, before, state

    def failures(self, events: Sequence[Event]) -> Iterator[Hashable]:
        """A name for each condition that fails if the events happen in this sequence, the goal among them."""
        running: dict[int, Event] = {}
        state = self._initial
        try:
            for event, before, state in self.states(events):
                yield from _failing(event, event.conditions, before)
                if event.is_end:
                    running.pop(event.action, None)
                elif event.invariants:
                    running[event.action] = event
                for start in running.values():
                    if start is event or not start.watches.isdisjoint(event.writes):
                        yield from _failing(start, start.invariants, state.with_values(start.constants))
            if not state.holds(self._problem.goal, {}, state):
                yield "the goal"
        except ArithmeticError:
            yield "a division by zero"

    def _note_resources(self, event: Event) -> None:
        for invariant in event.invariants:
            event.watches.update(self._read_by(invariant, event.binding, set()))
        event.reads |= event.watches
        for part in (*event.conditions, *event.limits):
            event.reads.update(self._read_by(part, event.binding, set()))
        for effect in (*event.effects, *event.flows):
            for binding in self._problem.bindings(event.binding, effect.parameters):
                for condition in effect.conditions:
                    event.reads.update(self._read_by(condition, binding, set()))
                self._note_change(event, effect.change, binding)

    def _note_change(self, event: Event, change: Atom | Not | Update, binding: Binding) -> None:
        if isinstance(change, Atom):
            event.writes[syntax.bound(change, binding)].add("add")
        elif isinstance(change, Not):
            event.writes[syntax.bound(change.body, binding)].add("delete")
        elif change.fluent.name not in (*self._bridge.triggers, *self._bridge.answers):  # each call has its own
            way = "sum" if change.operator in ("increase", "decrease") else "set"
            event.writes[syntax.bound(change.fluent, binding)].add(way)
            event.reads.update(self._read_by(change.value, binding, set()))

    def _read_by(self, part: Formula | syntax.Expression, binding: Binding, derived: set[Atom]) -> Iterator[Resource]:
        """The resources on which a formula or an expression depends. `derived` has the derived facts met so far."""
        inner: list[tuple[Formula | syntax.Expression, Binding]] = []
        match part:
            case Atom(name) if name in self._domain.rules:
                fact = syntax.bound(part, binding)
                if fact not in derived:
                    derived.add(fact)
                    rules = self._domain.rules[name]
                    inner = [(rule.body, syntax.binding_of(rule.parameters, fact.args)) for rule in rules]
            case Atom() | Fluent():
                yield syntax.bound(part, binding)
            case Junction(_, parts) | syntax.Arithmetic(_, parts):
                inner = [(each, binding) for each in parts]
            case syntax.Compare(_, left, right):
                inner = [(left, binding), (right, binding)]
            case Not(body) | syntax.Timed(_, body):
                inner = [(body, binding)]
            case syntax.Quantified(_, parameters, body):
                inner = [(body, each) for each in self._problem.bindings(binding, parameters)]
        for each, own_binding in inner:
            yield from self._read_by(each, own_binding, derived)


def _events_of(number: int, action: PlannedAction, schema: Schema) -> list[Event]:
    binding = syntax.binding_of(schema.parameters, action.args)
    constants = {Fluent(name): value for name, value in action.values.items()}
    constants[OWN_DURATION] = action.duration
    if schema.duration is None:
        return [Event(action.start, number, schema.effects, [schema.condition], binding, constants)]
    split = halves(schema)
    invariants = _parts(split.invariant)
    start = Event(action.start, number, split.start.effects, _parts(split.at_start), binding, constants)
    start.limits = schema.duration
    start.invariants = invariants
    end = Event(action.start + action.duration, number, split.end.effects, _parts(split.at_end), binding, constants)
    end.flows = split.flows
    end.invariants = invariants
    end.is_end = True
    return [start, end]


def _parts(conjunction: Formula) -> Sequence[Formula]:
    assert isinstance(conjunction, Junction)
    return conjunction.parts


def _failing(event: Event, conditions: Sequence[Formula], state: State) -> Iterator[Hashable]:
    for condition in conditions:
        if not state.holds(condition, event.binding, state):
            yield event, condition


def _sequence(events: list[Event]) -> list[Event]:
    """The events in the order of time, and those of one instant in an order that keeps the invariants if one does."""

    def instant_of(event: Event) -> float:
        return round(event.time, _DIGITS)

    sequence = []
    by_time = sorted(events, key=lambda event: (instant_of(event), not event.is_end, event.action))
    for _, instant in groupby(by_time, instant_of):
        pending = list(instant)
        while pending:
            starts = {event.action for event in pending if not event.is_end}
            possible = [event for event in pending if not (event.is_end and event.action in starts)]
            free = (event for event in possible if not any(_goes_first(other, event) for other in possible))
            sequence.append(next(free, possible[0]))
            pending.remove(sequence[-1])
    return sequence


def _goes_first(one: Event, other: Event) -> bool:
    """An invariant holds on the open interval. So what it reads changes before its start, or after its end."""
    if one is other:
        return False
    if one.is_end and not one.watches.isdisjoint(other.writes):
        return True
    return not other.is_end and not other.watches.isdisjoint(one.writes)
