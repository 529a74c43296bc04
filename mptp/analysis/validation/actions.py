"""Has unified-planning's validator judge a plan's actions, given the attachment's answers that the plan records.

Each action becomes a few ground steps, and each claim about it a step with no effect, so that the first step that
does not apply names the fault. This file is for actions that are taken one at a time; `schedule.py` is for the others.
"""

from mptp.analysis.validation import TOLERANCE, Fault
from mptp.analysis.validation.translation import Binding, Node, Translation, binding_of
from mptp.base.errors import unknown
from mptp.base.records import PlannedAction, PlanRecord
from mptp.pddl import syntax
from mptp.pddl.syntax import Domain, Fluent, Problem, Schema, Update
from mptp.pddl.task import Bridge

_CONDITION_NAMES = {
    "": "its precondition",
    "at start": "its condition at the start",
    "at end": "its condition over all or at the end",
}


def first_fault(domain: Domain, problem: Problem, steps: "Steps", plan: PlanRecord) -> Fault | None:
    """The first thing in the plan that the PDDL does not allow, if there is one. `steps` must still be empty."""
    schemas = {schema.name: schema for schema in domain.schemas}
    for index, action in enumerate(plan.actions):
        cause = _naming_fault(action, schemas, problem)
        if cause:
            return Fault(index, cause)
    steps.add_all(plan)
    return steps.judge()


def _naming_fault(action: PlannedAction, schemas: dict[str, Schema], problem: Problem) -> str | None:
    """Why the task has no action of this name and these arguments. None if it has."""
    if action.name not in schemas:
        return unknown("action", action.name, schemas)
    parameters = schemas[action.name].parameters
    if len(parameters) != len(action.args):
        return f"it takes {len(parameters)} arguments"
    for parameter, arg in zip(parameters, action.args, strict=True):
        if problem.objects.get(arg, set()).isdisjoint(parameter.types):
            return f"{arg!r} is not an object of type {' or '.join(parameter.types)}"
    return None


class Steps(Translation):
    """The validator's steps for a plan whose actions are taken one at a time."""

    def __init__(self, domain: Domain, problem: Problem, bridge: Bridge) -> None:
        super().__init__(domain, problem, bridge)
        self._is_timed = domain.is_timed
        self._metric = problem.metric or syntax.TOTAL_TIME
        self._metric_before = self._fluent(Fluent("metric before", ()), 0.0)  # its value when the action started

    def add_all(self, plan: PlanRecord) -> None:
        """Add the steps of the whole plan, and the checks of its goal and its cost."""
        schemas = {schema.name: schema for schema in self._domain.schemas}
        last_end = 0.0
        for index, action in enumerate(plan.actions):
            self._begin(index, action, last_end)
            self._carry_out(index, action, schemas[action.name])
            self._check_cost(index, action)
            last_end = action.start + action.duration
        self.finish(plan)

    def finish(self, plan: PlanRecord) -> None:
        """Add the checks of the plan's goal and its cost."""
        whole_plan = len(plan.actions)
        self._next_moment()
        self._step(whole_plan, "the goal does not hold at the end", self._holds(self._problem.goal, {}))
        is_metric = self._within("=", self._number(plan.cost), self._metric, {}, plan.cost)
        self._step(whole_plan, f"its cost of {plan.cost:g} is not the metric's final value", is_metric)

    def _begin(self, index: int, action: PlannedAction, last_end: float) -> None:
        """Check that the action waits its turn, and note the metric's value."""
        self._next_moment()
        step = self._step(index, "it starts before the last action ends", action.start >= last_end - TOLERANCE)
        step.add_effect(self._metric_before, self._amount(self._metric, {}))

    def _carry_out(self, index: int, action: PlannedAction, schema: Schema) -> None:
        """Check the action's duration, call and conditions, and apply its effects."""
        binding = binding_of(schema.parameters, action.args)
        answers = {name: action.values[name] for name in self._bridge.answers if name in action.values}
        self._constants = {**answers, syntax.DURATION.name: action.duration}

        duration = self._number(action.duration)
        limits = [self._within(limit.operator, duration, limit.right, binding) for limit in schema.duration or ()]
        self._step(index, f"the domain does not allow its duration of {action.duration:g}", self._make.And(limits))
        self._check_call(index, action, schema, binding)

        times = [""] if schema.duration is None else ["at start", "at end"]
        for time in times:
            self._next_moment()
            condition = self._holds(schema.condition, binding, time)
            step = self._step(index, f"{_CONDITION_NAMES[time]} does not hold", condition)
            for effect in schema.effects:
                self._add_effect(step, effect, binding, time, index)

        closing = self._step(index, "", True)
        elapsed = action.duration if self._is_timed else 1
        closing.add_increase_effect(self._fluent(syntax.TOTAL_TIME), self._number(elapsed))
        for name, value in answers.items():
            if not _overwrites(schema, name):
                closing.add_effect(self._fluent(Fluent(name)), self._number(value))
        self._constants = {}

    def _check_cost(self, index: int, action: PlannedAction) -> None:
        stated_metric = self._make.Plus(self._metric_before, self._number(action.cost))
        is_metric = self._within("=", stated_metric, self._metric, {}, action.cost)
        self._step(index, f"its cost of {action.cost:g} is not what it adds to the metric", is_metric)

    def _check_call(self, index: int, action: PlannedAction, schema: Schema, binding: Binding) -> None:
        """Check that the action has a motion just if the domain asks for one."""
        asks = self._asks_for_motion(schema, binding, action.region or action.door)
        if action.values.keys().isdisjoint(self._bridge.answers):
            self._step(index, "it lacks the motion that the domain asks for", self._make.Not(asks))
        else:
            self._step(index, "the domain does not ask for this motion here", asks)

    def _asks_for_motion(self, schema: Schema, binding: Binding, target: str | None) -> Node:
        """The test that some effect raises a trigger whose last argument is the target. None is any target."""
        options = []
        for effect in schema.effects:
            change = effect.change
            if not isinstance(change, Update) or change.operator not in ("assign", "increase"):
                continue
            if change.fluent.name not in self._bridge.triggers:
                continue
            conditions = (*effect.conditions, syntax.Compare(">", change.value, 0.0))
            for inner in self._problem.bindings(binding, effect.parameters):
                args = syntax.bound(change.fluent, inner).args
                if target is None or target in args[-1:]:
                    options.append(self._make.And([self._holds(each, inner) for each in conditions]))
        return self._make.Or(options)


def _overwrites(schema: Schema, answer: str) -> bool:
    """Whether the action itself changes this number after the attachment has given it."""
    later_changes = [effect.change for effect in schema.effects if effect.time != "at start"]
    return any(isinstance(change, Update) and change.fluent.name == answer for change in later_changes)
