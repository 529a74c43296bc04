"""Grounding: from a domain and a problem to a small ground task that has the same best plans.

A forward pass (reachability.py) finds the ground actions that could ever apply, and composition.py builds each one.
A backward relevance analysis then drops the actions, facts and variables on which neither goal nor cost depends.
"""

from collections import defaultdict

from mptp.base import clock
from mptp.pddl import logic, syntax
from mptp.pddl.composition import Composer
from mptp.pddl.instantiation import Moment, Undefined, Vocabulary
from mptp.pddl.logic import Condition, Sum, Variable
from mptp.pddl.syntax import Domain, Problem
from mptp.pddl.task import Action, Bridge, State, Task

NO_BRIDGE = Bridge()  # for a task with no attachment


def ground(domain: Domain, problem: Problem, bridge: Bridge = NO_BRIDGE) -> Task:
    """The ground task in which actions run one after another."""
    vocabulary = Vocabulary(domain, problem, bridge)
    all_actions, initial_metric = composed_actions(domain, problem, bridge, vocabulary)
    goal = Moment(vocabulary, problem.node).condition(problem.goal, {})
    relevant = _Relevance(all_actions, goal)

    actions = [action for action in all_actions if action in relevant.actions]
    for index, action in enumerate(actions):
        action.index = index
        relevant.drop_other_effects(action)

    variables = {fluent: each for fluent, each in vocabulary.variables.items() if each in relevant.variables}
    answers = _ordered_answers(vocabulary, actions, bridge)
    for slot, variable in enumerate([*variables.values(), *answers]):
        variable.slot = slot

    initial_facts = sum(bit for atom, bit in vocabulary.facts.items() if atom in problem.facts)
    initial_values = tuple(problem.values.get(fluent, 0.0) for fluent in variables)
    return Task(
        facts=list(vocabulary.facts),
        variables=list(variables.values()),
        answers=answers,
        actions=actions,
        initial=State(initial_facts & relevant.facts, initial_values),
        goal=goal,
        initial_metric=initial_metric,
        maximize=problem.maximize,
        answers_read={answer.name for answer in answers if answer in relevant.variables},
        answers_kept={answer.name for answer in answers if answer in relevant.beyond_cost},
        undefined=list(vocabulary.undefined),
        bridge=bridge,
    )


def composed_actions(
    domain: Domain, problem: Problem, bridge: Bridge, vocabulary: Vocabulary
) -> tuple[list[Action], float]:
    """All reachable ground actions, and the metric's initial value.

    The default metric is total-time, which counts steps if no action is durative.
    """
    step_time = 0.0 if domain.is_timed else 1.0
    metric = syntax.TOTAL_TIME if problem.metric is None else problem.metric
    try:
        composer = Composer(vocabulary, bridge.triggers, metric, step_time)
        initial_metric = _initial_value(composer.metric, vocabulary)
    except ArithmeticError as error:
        cause = "it has no finite value"
        if isinstance(error, Undefined):
            cause = f"it reads {error}, which has no value"
        raise problem.declarations[":metric"].error(f"the metric is undefined at the start: {cause}") from None
    if _may_reward_waiting(composer.metric, vocabulary):
        _refuse_duration_inequalities(domain)
    actions: list[Action] = []
    for schema in domain.schemas:
        for args in clock.checking(sorted(vocabulary.reachable.arguments[schema.name])):
            actions += composer.actions(schema, args)
    return actions, initial_metric


def _initial_value(amount: Sum, vocabulary: Vocabulary) -> float:
    values: list[float] = []
    for fluent, variable in vocabulary.variables.items():
        variable.slot = len(values)  # until it is known which variables are relevant
        values.append(vocabulary.problem.values.get(fluent, 0.0))
    return amount.value(0, values)


def _may_reward_waiting(metric: Sum, vocabulary: Vocabulary) -> bool:
    """Whether a longer plan may have a better metric, all else being equal."""
    total_time = vocabulary.variable(syntax.TOTAL_TIME)
    sign = -1 if vocabulary.problem.maximize else 1
    for term, factor in metric.terms:
        _, variables = logic.reads(logic.single(term))
        if total_time in variables and (term is not total_time or sign * factor < 0):
            return True
    return False


def _refuse_duration_inequalities(domain: Domain) -> None:
    """Composed actions take their shortest durations, which are best only if waiting never pays."""
    for schema in domain.schemas:
        if schema.duration is not None and all(limit.operator != "=" for limit in schema.duration):
            raise schema.node.error("duration inequalities are not supported where the metric may reward waiting")


def _ordered_answers(vocabulary: Vocabulary, actions: list[Action], bridge: Bridge) -> list[Variable]:
    """The searches bound the first answer, so those come first that can be bounded and on which a cost depends."""
    in_costs = set()
    for action in actions:
        for term, _ in action.cost.terms:
            in_costs.add(term)
    answers = vocabulary.answers.values()
    first = [answer for answer in answers if answer in in_costs and answer.name in bridge.boundable]
    return first + [answer for answer in answers if answer not in first]


class _Relevance:
    """The actions, facts and variables on which the goal or the cost depends.

    What the goal reads is relevant. So is an action that changes something relevant, and then all that it reads.
    """

    def __init__(self, actions: list[Action], goal: Condition) -> None:
        self.actions: set[Action] = set()
        self.facts = 0
        self.variables: set[Variable] = set()
        self.beyond_cost: set[Variable] = set()  # the variables on which a condition or another variable depends
        # For each fact and variable, the actions that change it, each with what that change reads.
        self._fact_writers: dict[int, list[tuple[Action, Condition]]] = defaultdict(list)
        self._variable_writers: dict[Variable, list[tuple[Action, Sum]]] = defaultdict(list)
        self._pending: list[tuple[Action, Condition | Sum]] = []  # relevant changes that have yet to be followed
        for action in clock.checking(actions):
            self._note_changes(action)
            # A call matters even if it changes no fact, and so does an action that may lower the cost.
            if action.call or action.cost.terms or action.cost.constant < 0:
                self._pending.append((action, logic.TRUE))
        self._require(goal)
        while self._pending:
            action, part = self._pending.pop()
            self._require(part)
            if action not in self.actions:
                self.actions.add(action)
                self._require(action.condition)
                self._require(action.answer_condition)
                self._mark(*logic.reads(action.cost, action.duration))

    def drop_other_effects(self, action: Action) -> None:
        """Take from the action its effects on what is not relevant."""
        action.add &= self.facts
        action.delete &= self.facts
        action.switches = tuple([each for each in action.switches if (each.add | each.delete) & self.facts])
        assignments = [(variable, amount) for variable, amount in action.assignments if variable in self.variables]
        action.assignments = tuple(assignments)

    def _note_changes(self, action: Action) -> None:
        for fact in logic.bits(action.add | action.delete):
            self._fact_writers[fact].append((action, logic.TRUE))
        for switch in action.switches:
            for fact in logic.bits(switch.add | switch.delete):
                self._fact_writers[fact].append((action, switch.condition))
        for variable, amount in action.assignments:
            self._variable_writers[variable].append((action, amount))

    def _require(self, part: Condition | Sum) -> None:
        """Mark what a condition or a new value reads."""
        if part is logic.TRUE:
            return
        facts, variables = logic.reads(part)
        self.beyond_cost.update(variables)
        self._mark(facts, variables)

    def _mark(self, facts: int, variables: list[Variable]) -> None:
        for fact in logic.bits(facts & ~self.facts):
            self._pending += self._fact_writers[fact]
        self.facts |= facts
        for variable in variables:
            if variable not in self.variables:
                self.variables.add(variable)
                self._pending += self._variable_writers[variable]
