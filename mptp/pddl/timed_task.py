"""The ground form of a task whose actions may overlap: a `Task` of starts and ends, and what ties them together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from mptp.pddl import logic, splitting, syntax
from mptp.pddl.grounder import NO_BRIDGE, composed_actions
from mptp.pddl.instantiation import Moment, Vocabulary
from mptp.pddl.logic import EPSILON, FALSE, ZERO, Condition, Range, Sum, Variable
from mptp.pddl.splitting import OWN_DURATION, Halves
from mptp.pddl.syntax import Binding, Domain, Effect, Fluent, Problem, Schema, Update
from mptp.pddl.task import Action, Bridge, Call, State, Task, guaranteed_floor

_NOT_NEGATIVE = (0.0, math.inf)
_ANY_NUMBER = (-math.inf, math.inf)


@dataclass(eq=False)
class Durative:
    """A ground durative action. The conditions of `start` and `end` include what the invariant implies for them."""

    start: Action
    end: Action
    invariant: Condition  # must hold on the open interval between the start and the end
    limits: list[tuple[str, Sum]]  # comparisons that its duration must pass, read at its start
    flows: list[tuple[Variable, Sum]]  # the numbers that it changes continuously, and by how much a second
    at_start: Condition  # what it needs at the very instant of its start
    at_end: Condition  # and at that of its end
    running_fact: int  # the number of the fact that is true while it runs

    @property
    def least(self) -> float:
        """Its shortest duration, as far as its constant limits say."""
        floors = [amount.constant for sign, amount in self.limits if sign[0] != "<" and not amount.terms]
        return max([0.0, *floors])

    @property
    def rates(self) -> list[tuple[Variable, float]]:
        """Like `flows`, with the least that each rate can be, whatever the numbers that it reads."""
        return [(variable, rate.span(lambda _: _ANY_NUMBER)[0]) for variable, rate in self.flows]


@dataclass(eq=False)
class TimedTask:
    """A task whose actions are starts, ends, instantaneous actions and timed literals."""

    task: Task  # its goal has every action ended and every timed literal passed
    duratives: list[Durative]
    moments: dict[Action, float]  # the timed literals with their times, in order; simultaneous ones are one action
    duration: Variable  # stands for ?duration; each action reads its own
    time_weight: float  # what a second of makespan costs
    flow_weights: dict[Variable, float] = field(default_factory=dict)  # what a unit of a flowing number costs
    calls: dict[Action, Call] = field(default_factory=dict)  # what each start asks the attachment
    answers: list[Variable] = field(default_factory=list)  # the attachment's; each action reads its own

    def with_slower_calls(self, factor: float) -> "TimedTask":
        """The task with the same events, in which an action that calls needs `factor` times as long."""
        if factor == 1:
            return self
        duratives = []
        for durative in self.duratives:
            limits = []
            for sign, amount in durative.limits:
                is_slowed = durative.start in self.calls and sign[0] != "<"
                limits.append((sign, ZERO.plus(amount, factor) if is_slowed else amount))
            duratives.append(replace(durative, limits=limits))
        return replace(self, duratives=duratives)

    @cached_property
    def flowing(self) -> list[Variable]:
        """The numbers that some action changes continuously."""
        return _flowing(self.duratives)

    @cached_property
    def cost_can_fall(self) -> bool:
        """Whether an event or a continuous effect may lower the cost, so that the cost so far bounds nothing."""
        span_of = self._signs().__getitem__
        costs = [action.cost for action in self.task.actions]
        for durative in self.duratives:
            costs += [ZERO.plus(rate, self.flow_weights.get(variable, 0.0)) for variable, rate in durative.flows]
        return any(cost.span(span_of)[0] < -EPSILON for cost in costs)

    def _signs(self) -> dict[Variable, Range]:
        """For each number, a range that says whether it can ever be negative."""
        spans = dict.fromkeys(self.task.variables, _NOT_NEGATIVE)
        negative = {variable for variable in spans if self.task.initial.values[variable.slot] < 0}
        while True:
            spans |= dict.fromkeys(negative, _ANY_NUMBER)
            negative = {variable for variable in self._may_turn_negative(spans) if spans[variable] != _ANY_NUMBER}
            if not negative:
                return spans

    def _may_turn_negative(self, spans: dict[Variable, Range]) -> Iterator[Variable]:
        for action in self.task.actions:
            for variable, amount in action.assignments:
                if amount.span(spans.__getitem__)[0] < 0 and guaranteed_floor(action.condition, amount) < 0:
                    yield variable
        for durative in self.duratives:
            for variable, rate in durative.flows:
                if rate.span(spans.__getitem__)[0] < 0:
                    yield variable


def ground_timed(domain: Domain, problem: Problem, bridge: Bridge = NO_BRIDGE) -> TimedTask:
    """The task with its starts and ends apart. An action that calls must be durative, and call at its start."""
    return _Grounder(domain, problem, bridge).timed_task()


class _Grounder:
    """Grounds the starts, the ends and the timed literals as instantaneous actions, and then pairs them up again."""

    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge) -> None:
        self._problem = problem
        late = splitting.late_predicates(domain)
        self._plain = [schema for schema in domain.schemas if schema.duration is None]
        self._split = {
            schema: splitting.halves(schema, late) for schema in domain.schemas if schema.duration is not None
        }
        self._moments = splitting.timed_schemas(problem)
        instantaneous = replace(domain, schemas=self._schemas(domain))
        self._vocabulary = _vocabulary(instantaneous, problem, bridge)
        self._now = Moment(self._vocabulary, problem.node)
        self._ground, self._initial_metric = composed_actions(instantaneous, problem, bridge, self._vocabulary)
        self._by_name = {(action.schema.name, action.args): action for action in self._ground}

    def _schemas(self, domain: Domain) -> list[Schema]:
        schemas = list(self._plain)
        for parts in self._split.values():
            schemas += [parts.start, parts.end]
        schemas += self._moments.values()
        # The rest are never applied. They only tell the grounder which numbers change.
        for parts in self._split.values():
            schemas.append(replace(parts.start, name=f"{parts.start.name} flows", effects=parts.flows))
        sets_duration = Effect(Update("assign", OWN_DURATION, 0.0))
        # This one is durative, which also keeps the grounder from counting each step as a second.
        schemas.append(Schema(OWN_DURATION.name, (), syntax.ALWAYS, (sets_duration,), (), domain.node))
        return schemas

    def timed_task(self) -> TimedTask:
        calls = self._take_out_calls()
        duratives = list(self._duratives())
        moments = {self._moment(time, schema): time for time, schema in self._moments.items()}
        plain_names = {schema.name for schema in self._plain}
        actions = [action for action in self._ground if action.schema.name in plain_names]
        for durative in duratives:
            actions += [durative.start, durative.end]
        actions += moments
        goal = self._goal(duratives)
        flowing = _flowing(duratives)
        time_weight, flow_weights = self._weights(flowing)
        duration = self._vocabulary.variable(OWN_DURATION)
        answers = list(self._vocabulary.answers.values())
        _check_rates(duratives, {*flowing, *answers})
        kept = _numbers_read(actions, duratives, goal) | {duration, *answers, *flowing}
        task = self._task(actions, goal, kept)
        return TimedTask(task, duratives, moments, duration, time_weight, flow_weights, calls, answers)

    def _take_out_calls(self) -> dict[Action, Call]:
        """The search asks the attachment before it tests a start, so the task's actions need not know of calls."""
        calls = {}
        for action in self._ground:
            if self._by_name[action.schema.name, action.args] is not action:
                cause = f"{action} moves only under a condition, so it cannot overlap other actions"
                raise action.schema.node.error(cause)
            if action.call:
                calls[action] = action.call
                action.condition = logic.all_of([action.condition, action.answer_condition])
                action.call = None
                action.answer_condition = logic.TRUE
        return calls

    def _moment(self, time: float, schema: Schema) -> Action:
        if (schema.name, ()) not in self._by_name:
            raise schema.node.error(f"the timed effect at {time:g} reads a fluent that has no value, or divides by 0")
        return self._by_name[schema.name, ()]

    def _duratives(self) -> Iterator[Durative]:
        for schema, parts in self._split.items():
            for args in sorted(self._vocabulary.reachable.arguments[schema.name]):
                durative = self._durative(schema, parts, args)
                if durative is not None:
                    yield durative

    def _durative(self, schema: Schema, parts: Halves, args: tuple[str, ...]) -> Durative | None:
        """None if it can never run from its start to its end."""
        start = self._by_name.get((parts.start.name, args))
        end = self._by_name.get((parts.end.name, args))
        if start is None or end is None:
            return None
        binding = dict(zip((each.name for each in schema.parameters), args, strict=True))
        invariant = self._now.condition(parts.invariant, binding)
        at_end = end.condition
        end.condition = logic.all_of([at_end, invariant])
        if end.condition is FALSE:
            return None
        try:
            limits = [(limit.operator, self._now.amount(limit.right, binding)) for limit in schema.duration or ()]
            rates = self._rates(schema, parts.flows, binding)
        except ArithmeticError:
            return None
        at_start = self._now.condition(parts.at_start, binding)
        running_fact = self._vocabulary.bit(splitting.running_atom(schema, args)).bit_length() - 1
        return Durative(start, end, invariant, limits, rates, at_start, at_end, running_fact)

    def _rates(self, schema: Schema, flows: tuple[Effect, ...], binding: Binding) -> list[tuple[Variable, Sum]]:
        rates: dict[Variable, Sum] = {}
        for effect in flows:
            update = effect.change
            assert isinstance(update, Update)
            sign = {"increase": 1.0, "decrease": -1.0}[update.operator]
            for inner in self._vocabulary.objects.extend(binding, effect.parameters, schema.node):
                variable = self._vocabulary.variable(syntax.bound(update.fluent, inner))
                rates[variable] = rates.get(variable, ZERO).plus(self._now.amount(update.value, inner), sign)
        return list(rates.items())

    def _goal(self, duratives: list[Durative]) -> Condition:
        last_moment = self._vocabulary.bit(splitting.passed_atom(len(self._moments) - 1))
        running = sum(1 << durative.running_fact for durative in duratives)
        return logic.all_of([self._now.condition(self._problem.goal, {}), Condition(true=last_moment, false=running)])

    def _weights(self, flowing: list[Variable]) -> tuple[float, dict[Variable, float]]:
        """What the metric charges for a second of makespan, and for a unit of each flowing number that it reads."""
        problem = self._problem
        metric = self._now.amount(syntax.TOTAL_TIME if problem.metric is None else problem.metric, {})
        if problem.maximize:
            metric = ZERO.plus(metric, -1.0)
        weights = dict(metric.terms)
        clock = self._vocabulary.variable(syntax.TOTAL_TIME)
        nonlinear_terms = [logic.single(term) for term in weights if not isinstance(term, Variable)]
        _, read_nonlinearly = logic.reads(*nonlinear_terms)
        if weights.get(clock, 0.0) < 0 or {clock, *flowing}.intersection(read_nonlinearly):
            cause = "where actions overlap, the metric must be linear in time and must not reward waiting"
            raise problem.declarations[":metric"].error(f"{cause}; try --sequential")
        return weights.get(clock, 0.0), {variable: weights[variable] for variable in flowing if variable in weights}

    def _task(self, actions: list[Action], goal: Condition, kept: set[Variable]) -> Task:
        """The task whose states hold only the numbers in `kept`."""
        problem = self._problem
        vocabulary = self._vocabulary
        variables = {fluent: variable for fluent, variable in vocabulary.variables.items() if variable in kept}
        for slot, variable in enumerate(variables.values()):
            variable.slot = slot
        assignable = kept - set(vocabulary.answers.values())
        for index, action in enumerate(actions):
            action.index = index
            action.assignments = tuple(each for each in action.assignments if each[0] in assignable)
        facts = sum(bit for atom, bit in vocabulary.facts.items() if atom in problem.facts)
        values = tuple(problem.values.get(fluent, 0.0) for fluent in variables)
        return Task(
            facts=list(vocabulary.facts),
            variables=list(variables.values()),
            answers=[],
            actions=actions,
            initial=State(facts, values),
            goal=goal,
            initial_metric=self._initial_metric,
            maximize=problem.maximize,
            undefined=list(vocabulary.undefined),
        )


def _vocabulary(domain: Domain, problem: Problem, bridge: Bridge) -> Vocabulary:
    vocabulary = Vocabulary(domain, problem, bridge)
    vocabulary.answers = {name: vocabulary.variable(Fluent(name)) for name in bridge.answers}
    # Adding a fact that is always true changes nothing, yet no validator lets it coincide with another use of the fact.
    always_true = (vocabulary.reachable.added & problem.facts.keys()) - vocabulary.reachable.deleted
    always_false = vocabulary.reachable.deleted - vocabulary.reachable.added - problem.facts.keys()
    for atom in sorted(always_true | always_false, key=lambda each: (each.name, each.args)):
        vocabulary.numbered(atom)
    return vocabulary


def _flowing(duratives: list[Durative]) -> list[Variable]:
    variables: dict[Variable, None] = {}
    for durative in duratives:
        variables |= dict.fromkeys(variable for variable, _ in durative.flows)
    return list(variables)


def _check_rates(duratives: list[Durative], unsteady: set[Variable]) -> None:
    """A rate may change at an event, but not between two."""
    for durative in duratives:
        _, read = logic.reads(*(rate for _, rate in durative.flows))
        if unsteady.intersection(read):
            cause = f"a continuous effect of {durative.start} has a rate that changes continuously or with the path"
            raise durative.start.schema.node.error(f"{cause}; only linear ones are supported")


def _numbers_read(actions: list[Action], duratives: list[Durative], goal: Condition) -> set[Variable]:
    """The numbers on which anything depends. Tallies that only the metric reads are no part of a state."""
    parts: list[Condition | Sum] = [goal]
    for durative in duratives:
        parts += [amount for _, amount in durative.limits]
        parts += [rate for _, rate in durative.flows]
    for action in actions:
        parts += [action.condition, action.cost, *(switch.condition for switch in action.switches)]
    read = set[Variable]()
    while parts:
        fresh = set(logic.reads(*parts)[1]) - read
        read |= fresh
        parts = []
        for action in actions:
            parts += [amount for variable, amount in action.assignments if variable in fresh]
    return read
