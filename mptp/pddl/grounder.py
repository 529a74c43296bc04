"""From a domain and a problem to the smallest ground task that has the same best plans."""

from collections import defaultdict

from mptp.pddl import logic, syntax
from mptp.pddl.composition import Composer
from mptp.pddl.instantiation import Moment, Undefined, Vocabulary
from mptp.pddl.logic import Condition, Sum, Variable
from mptp.pddl.syntax import Domain, Problem
from mptp.pddl.task import Action, Bridge, State, Task

NO_BRIDGE = Bridge()


def ground(domain: Domain, problem: Problem, bridge: Bridge = NO_BRIDGE) -> Task:
    vocabulary = Vocabulary(domain, problem, bridge)
    actions, initial_metric = composed_actions(domain, problem, bridge, vocabulary)
    goal = Moment(vocabulary, problem.node).condition(problem.goal, {})
    actions, facts, variables, kept = _relevant(actions, goal)
    # The searches bound the first answer, so that is one on which the cost depends.
    priced = {term for action in actions for term, _ in action.cost.terms}
    answers = sorted(vocabulary.answers.values(), key=lambda a: a not in priced or a.name not in bridge.boundable)
    fluents = {fluent: variable for fluent, variable in vocabulary.variables.items() if variable in variables}
    for slot, variable in enumerate([*fluents.values(), *answers]):
        variable.slot = slot
    for index, action in enumerate(actions):
        action.index, action.add, action.delete = index, action.add & facts, action.delete & facts
        action.switches = tuple([each for each in action.switches if (each.add | each.delete) & facts])
        action.assignments = tuple([each for each in action.assignments if each[0] in variables])
    initial = State(
        sum(bit for atom, bit in vocabulary.facts.items() if atom in problem.facts) & facts,
        tuple(problem.values.get(fluent, 0.0) for fluent in fluents),
    )
    return Task(
        list(vocabulary.facts),
        list(fluents.values()),
        answers,
        actions,
        initial,
        goal,
        initial_metric,
        problem.maximize,
        answers_read={answer.name for answer in answers if answer in variables},
        answers_kept={answer.name for answer in answers if answer in kept},
        undefined=list(vocabulary.undefined),
        bridge=bridge,
    )


def composed_actions(
    domain: Domain, problem: Problem, bridge: Bridge, vocabulary: Vocabulary
) -> tuple[list[Action], float]:
    """And the metric's first value. With no metric that is total-time, which counts steps if no action is durative."""
    step_time = 0.0 if domain.is_timed else 1.0
    metric = syntax.TOTAL_TIME if problem.metric is None else problem.metric
    try:
        composer = Composer(vocabulary, bridge.triggers, metric, step_time)
        initial_metric = _initial_value(composer.metric, vocabulary)
    except ArithmeticError as error:
        cause = f"it reads {error}, which has no value" if isinstance(error, Undefined) else "it has no finite value"
        raise problem.declarations[":metric"].error(f"the metric is undefined at the start: {cause}") from None
    _check_shortest_durations_are_best(domain, problem, composer.metric, vocabulary)
    actions = [
        action
        for schema in domain.schemas
        for args in sorted(vocabulary.reachable.arguments[schema.name])
        for action in composer.actions(schema, args)
    ]
    return actions, initial_metric


def _initial_value(amount: Sum, vocabulary: Vocabulary) -> float:
    for slot, variable in enumerate(vocabulary.variables.values()):
        variable.slot = slot
    return amount.value(0, [vocabulary.problem.values.get(fluent, 0.0) for fluent in vocabulary.variables])


def _check_shortest_durations_are_best(domain: Domain, problem: Problem, metric: Sum, vocabulary: Vocabulary) -> None:
    clock = vocabulary.variable(syntax.TOTAL_TIME)
    sign = -1 if problem.maximize else 1
    terms = [(term, factor) for term, factor in metric.terms if clock in logic.reads(logic.single(term))[1]]
    if any(term is not clock or sign * factor < 0 for term, factor in terms):
        for schema in domain.schemas:
            if schema.duration is not None and all(limit.operator != "=" for limit in schema.duration):
                raise schema.node.error("duration inequalities are not supported where the metric may reward waiting")


def _relevant(actions: list[Action], goal: Condition) -> tuple[list[Action], int, set[Variable], set[Variable]]:
    """The actions, facts and variables on which the goal or the cost depends.

    The last set holds the variables that some condition or other variable depends on.
    """
    facts, variables = 0, set[Variable]()
    kept: set[Variable] = set()
    chosen: set[Action] = set()
    by_fact: dict[int, list[tuple[Action, Condition]]] = defaultdict(list)
    by_variable: dict[Variable, list[tuple[Action, Sum]]] = defaultdict(list)
    for action in actions:
        for switch in (*action.switches, (logic.TRUE, action.add, action.delete)):
            for fact in logic.bits(switch[1] | switch[2]):
                by_fact[fact].append((action, switch[0]))
        for variable, amount in action.assignments:
            by_variable[variable].append((action, amount))
    # A call matters even if it changes no fact, and so does an action that may lower the cost.
    pending: list[tuple[Action | None, Condition | Sum]] = [(None, goal)]
    pending += [(a, logic.TRUE) for a in actions if a.call or a.cost.terms or a.cost.constant < 0]
    while pending:
        cause, part = pending.pop()
        new_facts, read = logic.reads(part)
        kept.update(read)
        if cause is not None and cause not in chosen:
            chosen.add(cause)
            pending += [(None, cause.condition), (None, cause.answer_condition)]
            cost_facts, cost_variables = logic.reads(cause.cost, cause.duration)
            new_facts, read = new_facts | cost_facts, read + cost_variables
        for fact in logic.bits(new_facts & ~facts):
            pending += by_fact[fact]
        facts |= new_facts
        for variable in read:
            if variable not in variables:
                variables.add(variable)
                pending += by_variable[variable]
    return [action for action in actions if action in chosen], facts, variables, kept
