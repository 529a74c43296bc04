"""The ground form of a task whose actions may overlap: a `Task` of starts and ends, and what ties them together."""

from dataclasses import dataclass, field, replace

from mptp.pddl import logic, syntax
from mptp.pddl.grounder import NO_BRIDGE, composed_actions
from mptp.pddl.instantiation import Moment, Vocabulary
from mptp.pddl.logic import FALSE, ZERO, Condition, Sum, Variable
from mptp.pddl.reachability import bound
from mptp.pddl.splitting import OWN_DURATION, Halves, halves, timed_schemas
from mptp.pddl.syntax import Atom, Domain, Effect, Fluent, Problem, Schema, Update
from mptp.pddl.task import Action, Bridge, Call, State, Task


@dataclass(eq=False)
class Durative:
    start: Action
    end: Action
    invariant: Condition
    limits: list[tuple[str, Sum]]  # on its duration, read at its start
    rates: list[tuple[Variable, float]]

    @property
    def least(self) -> float:
        """As far as its constant limits say."""
        return max([0.0, *(amount.constant for sign, amount in self.limits if sign[0] != "<" and not amount.terms)])


@dataclass(eq=False)
class TimedTask:
    task: Task  # its goal has every action ended and every moment passed
    duratives: list[Durative]
    moments: dict[Action, float]  # the timed literals
    duration: Variable  # which stands for ?duration
    time_weight: float  # what a second of makespan costs
    flow_weights: dict[Variable, float] = field(default_factory=dict)  # what a unit of a flowing number costs
    calls: dict[Action, Call] = field(default_factory=dict)  # by start
    answers: list[Variable] = field(default_factory=list)  # like the duration, each action reads its own


def ground_timed(domain: Domain, problem: Problem, bridge: Bridge = NO_BRIDGE) -> TimedTask:
    """An action that calls must be durative, and call at its start."""
    split = {schema: halves(schema) for schema in domain.schemas if schema.duration is not None}
    moments = timed_schemas(problem)
    schemas = [each for each in domain.schemas if each not in split]
    schemas += [*(half for each in split.values() for half in each[:2]), *moments.values()]
    # These are never applied. They only tell the grounder which numbers change.
    marks = [replace(each.start, name=f"{each.start.name} flows", effects=each.flows) for each in split.values()]
    marks.append(
        Schema("own duration", (), syntax.ALWAYS, (Effect(Update("assign", OWN_DURATION, 0.0)),), (), domain.node)
    )
    instants = replace(domain, schemas=[*schemas, *marks])
    vocabulary = Vocabulary(instants, problem, bridge)
    vocabulary.answers = {name: vocabulary.variable(Fluent(name)) for name in bridge.answers}
    actions, initial_metric = composed_actions(instants, problem, bridge, vocabulary)
    answers, calls = list(vocabulary.answers.values()), {action: action.call for action in actions if action.call}
    for action in calls:
        action.condition = logic.all_of([action.condition, action.answer_condition])
        action.call, action.answer_condition = None, logic.TRUE
    by_name, now = {(a.schema.name, a.args): a for a in actions}, Moment(vocabulary, problem.node)
    if twin := next((each for each in actions if by_name[each.schema.name, each.args] is not each), None):
        raise twin.schema.node.error(f"{twin} moves only under a condition, so it cannot overlap other actions")
    duratives = [
        durative
        for schema, parts in split.items()
        for args in sorted(vocabulary.reachable.arguments[schema.name])
        if (durative := _durative(schema, parts, args, by_name, now))
    ]
    timed = {by_name[schema.name, ()]: time for time, schema in moments.items()}
    plain = {each.name for each in domain.schemas if each not in split}
    actions = (
        [a for a in actions if a.schema.name in plain] + [a for d in duratives for a in (d.start, d.end)] + [*timed]
    )
    running = sum(bit for bit, name in vocabulary.names.items() if name.endswith(" runs"))
    passed = vocabulary.bit(Atom(f"moment {len(moments) - 1}", ()))
    goal = logic.all_of([now.condition(problem.goal, {}), Condition(passed, running)])
    metric = now.amount(syntax.TOTAL_TIME if problem.metric is None else problem.metric, {})
    clock, duration = vocabulary.variable(syntax.TOTAL_TIME), vocabulary.variable(OWN_DURATION)
    weights = {term: -factor if problem.maximize else factor for term, factor in metric.terms}
    flowing = {variable for each in duratives for variable, _ in each.rates}
    if weights.get(clock, 0.0) < 0 or any(
        not isinstance(term, Variable) and {clock, *flowing}.intersection(logic.reads(logic.single(term))[1])
        for term in weights
    ):
        cause = "where actions overlap, the metric must be linear in time and must not reward waiting"
        raise problem.declarations[":metric"].error(f"{cause}; try --sequential")
    read = _read(actions, duratives, goal) | {duration, *answers} | flowing
    fluents = {fluent: variable for fluent, variable in vocabulary.variables.items() if variable in read}
    for slot, variable in enumerate(fluents.values()):
        variable.slot = slot
    for index, action in enumerate(actions):
        kept = (each for each in action.assignments if each[0] in read and each[0] not in answers)
        action.index, action.assignments = index, tuple(kept)
    facts = sum(bit for atom, bit in vocabulary.facts.items() if atom in problem.facts)
    initial = State(facts, tuple(problem.values.get(fluent, 0.0) for fluent in fluents))
    task = Task([*vocabulary.facts], [*fluents.values()], [], actions, initial, goal, initial_metric, problem.maximize)
    task.undefined = list(vocabulary.undefined)
    flow_weights = {variable: weights[variable] for variable in flowing if variable in weights}
    return TimedTask(task, duratives, timed, duration, weights.get(clock, 0.0), flow_weights, calls, answers)


def _durative(
    schema: Schema,
    parts: Halves,
    args: tuple[str, ...],
    by_name: dict[tuple[str, tuple[str, ...]], Action],
    now: Moment,
) -> Durative | None:
    start, end = (by_name.get((half.name, args)) for half in parts[:2])
    binding, rates = dict(zip((each.name for each in schema.parameters), args, strict=True)), dict[Variable, Sum]()
    if start is None or end is None or (invariant := now.condition(parts.invariant, binding)) is FALSE:
        return None
    try:
        limits = [(limit.operator, now.amount(limit.right, binding)) for limit in schema.duration or ()]
        for effect in parts.flows:
            update = effect.change
            assert isinstance(update, Update)
            for inner in now.vocabulary.objects.extend(binding, effect.parameters, schema.node):
                variable = now.vocabulary.variable(Fluent(update.fluent.name, bound(update.fluent.args, inner)))
                sign = 1.0 if update.operator == "increase" else -1.0
                rates[variable] = rates.get(variable, ZERO).plus(now.amount(update.value, inner), sign)
    except ArithmeticError:
        return None
    if any(rate.terms for rate in rates.values()):
        raise schema.node.error(
            f"a continuous effect of {start} has a rate that changes; only linear ones are supported"
        )
    return Durative(start, end, invariant, limits, [(variable, rate.constant) for variable, rate in rates.items()])


def _read(actions: list[Action], duratives: list[Durative], goal: Condition) -> set[Variable]:
    """The numbers on which anything depends. Tallies that only the metric reads are no part of a state."""
    parts: list[Condition | Sum] = [goal, *(amount for each in duratives for _, amount in each.limits)]
    for action in actions:
        parts += [action.condition, action.cost, *(switch.condition for switch in action.switches)]
    read, count = set(logic.reads(*parts)[1]), -1
    while len(read) > count:
        count = len(read)
        read.update(logic.reads(*(amount for a in actions for v, amount in a.assignments if v in read))[1])
    return read
