"""Composes one ground action: its duration, its call to the attachment, and its start and end as a single step.

Where actions run one after another, nothing happens between an action's start and its end. So its later conditions
and effects can be regressed through the effects of its start, and all of them read the state before the action.
"""

from collections.abc import Iterator
from dataclasses import replace

from mptp.pddl import logic, syntax
from mptp.pddl.instantiation import Moment, Vocabulary
from mptp.pddl.logic import FALSE, TRUE, ZERO, Condition, Sum, Variable
from mptp.pddl.reachability import bound
from mptp.pddl.syntax import Atom, Binding, Effect, Expression, Fluent, Not, Schema, Update
from mptp.pddl.task import Action, Call, Switch

SHORTEST_DURATION = 0.001  # seconds; the least that validators tell from 0 by default


class Composer:
    """Makes the ground actions of a task. `metric` is the ground expression whose rise is their cost."""

    def __init__(self, vocabulary: Vocabulary, triggers: tuple[str, ...], metric: Expression, step_time: float) -> None:
        """`step_time` is what an instantaneous action adds to total-time."""
        self._vocabulary = vocabulary
        self._triggers = triggers
        self._lifted_metric = metric
        self._step_time = step_time
        self._clock = vocabulary.variable(syntax.TOTAL_TIME)
        self.metric = Moment(vocabulary, vocabulary.problem.node).amount(metric, {})
        self._weights = {term: factor for term, factor in self.metric.terms if isinstance(term, Variable)}

    def actions(self, schema: Schema, args: tuple[str, ...]) -> Iterator[Action]:
        """The ground action: none if it never applies, and two if it calls the attachment only under a condition."""
        if any(self._is_trigger(effect) for effect in schema.effects):
            composed = self._compose(schema, args, is_answered=True)
            if composed is not None:
                action, when_calling = composed
                action.condition = logic.all_of([action.condition, when_calling])
                if action.condition is not FALSE:
                    self._defer_tests_of_answers(action)
                    yield action
                if when_calling == TRUE:
                    return
        composed = self._compose(schema, args, is_answered=False)
        if composed is not None:
            action, when_calling = composed
            if action.call is not None:
                condition = logic.all_of([action.condition, logic.negated(when_calling)])
                action = replace(action, condition=condition, call=None)
            if action.condition is not FALSE:
                yield action

    def _is_trigger(self, effect: Effect) -> bool:
        return isinstance(effect.change, Update) and effect.change.fluent.name in self._triggers

    def _compose(self, schema: Schema, args: tuple[str, ...], is_answered: bool) -> tuple[Action, Condition] | None:
        """The action, and the condition under which it makes its call. None if it never applies.

        If `is_answered`, the attachment's functions read the answers to this action's own call.
        """
        vocabulary = self._vocabulary
        answers = {}
        if is_answered:
            for name, answer in vocabulary.answers.items():
                answers[vocabulary.variable(Fluent(name))] = logic.single(answer)
        start = Moment(vocabulary, schema.node, amounts=answers)
        execution = _Execution(schema, syntax.binding_of(schema.parameters, args), start, self._triggers)
        try:
            end = execution.run()
            if end is None:
                return None
            elapsed = Sum(self._step_time) if schema.duration is None else start.duration
            end.amounts[self._clock] = logic.single(self._clock).plus(elapsed)
            cost = self._metric_rise(end)
        except ArithmeticError:
            return None
        if vocabulary.problem.maximize:
            cost = ZERO.plus(cost, -1.0)
        add, delete, switches = _fact_changes(end)
        condition = logic.all_of(execution.required)
        assignments = tuple(end.amounts.items())
        action = Action(schema, args, condition, add, delete, switches, assignments, start.duration, cost)
        if not execution.calls:
            return action, FALSE
        if len(execution.calls) > 1:
            raise schema.node.error(f"{action} can call the attachment twice; give each call an action of its own")
        action.call, when_calling = execution.calls.popitem()
        return action, when_calling

    def _metric_rise(self, end: Moment) -> Sum:
        """Fluents that only accumulate cancel here, so they need not be part of the state."""
        is_linear = len(self._weights) == len(self.metric.terms)
        if not is_linear:
            return end.amount(self._lifted_metric, {}).plus(self.metric, -1.0)
        rise = ZERO
        for variable, amount in end.amounts.items():
            if variable in self._weights:
                change = amount.plus(logic.single(variable), -1.0)
                rise = rise.plus(change, self._weights[variable])
        return rise

    def _defer_tests_of_answers(self, action: Action) -> None:
        """Move the tests that read an answer from the action's condition to its `answer_condition`."""
        answers = set(self._vocabulary.answers.values())
        before_call = []
        after_call = []
        for test in action.condition.tests:
            _, variables = logic.reads(Condition(tests=(test,)))
            if answers.isdisjoint(variables):
                before_call.append(test)
            else:
                after_call.append(test)
        action.condition = action.condition._replace(tests=tuple(before_call))
        action.answer_condition = Condition(tests=tuple(after_call))


def _fact_changes(end: Moment) -> tuple[int, int, tuple[Switch, ...]]:
    """The facts that are always added, those that are always deleted, and the conditional changes."""
    add = 0
    delete = 0
    switches = []
    for bit, condition in end.added.items():
        if condition == TRUE:
            add |= bit
        elif condition != FALSE:
            switches.append(Switch(condition, add=bit, delete=0))
    for bit, condition in end.deleted.items():
        if condition == TRUE:
            delete |= bit
        elif condition != FALSE:
            switches.append(Switch(condition, add=0, delete=bit))
    return add, delete, tuple(switches)


class _Execution:
    """Runs one ground action symbolically, and collects what it requires and which calls it makes."""

    def __init__(self, schema: Schema, binding: Binding, start: Moment, triggers: tuple[str, ...]) -> None:
        self._schema = schema
        self._binding = binding
        self._start = start
        self._triggers = triggers
        self._vocabulary = start.vocabulary
        self.required: list[Condition] = []
        self.calls: dict[Call, Condition] = {}  # each with the condition under which it is made

    def run(self) -> Moment | None:
        """The moment after the action, or None if its condition never holds. May raise ArithmeticError."""
        start = self._start
        if self._schema.duration is not None:
            start.duration = self._shortest_duration(self._schema.duration)
            running = self._after_effects(start, "at start")
            # As in POPF-TIF, the answers outlive a reset at the start of the action that asks for them.
            running.amounts |= start.amounts
            start.later = running
        condition = start.condition(self._schema.condition, self._binding)
        if condition is FALSE:
            return None
        self.required.append(condition)
        if start.later is None:
            return self._after_effects(start, "")
        return self._after_effects(start.later, "at end")

    def _shortest_duration(self, constraints: tuple[syntax.Compare, ...]) -> Sum:
        """The greatest lower limit. The action then requires that it is not negative and keeps the upper limits."""
        limits = [(each.operator, self._start.amount(each.right, self._binding)) for each in constraints]
        lower_limits = []
        for operator, limit in limits:
            if operator == ">":
                lower_limits.append(limit.plus(Sum(SHORTEST_DURATION)))
            elif operator in ("=", ">="):
                lower_limits.append(limit.plus(ZERO))  # which turns -0.0 into 0.0
        duration = lower_limits[0] if lower_limits else Sum(SHORTEST_DURATION)
        for limit in lower_limits[1:]:
            duration = duration.combined("max", limit)
        if self._may_be_negative(duration):
            self.required.append(logic.positive(duration, strict=False))
        for operator, limit in limits:
            if operator in ("<", "<=", "="):
                slack = limit.plus(duration, -1.0)
                self.required.append(logic.positive(slack, strict=operator == "<"))
        return duration

    def _may_be_negative(self, amount: Sum) -> bool:
        if amount.constant < 0:
            return True
        answers = self._vocabulary.answers.values()  # which are never negative
        return any(factor < 0 or term not in answers for term, factor in amount.terms)

    def _after_effects(self, now: Moment, time: str) -> Moment:
        """The moment after the effects at `time`, which all read the moment `now`."""
        vocabulary = self._vocabulary
        after = Moment(vocabulary, now.node, dict(now.added), dict(now.deleted), dict(now.amounts), now.duration)
        adds: list[tuple[int, Condition]] = []
        for change, binding, when in self._changes_at(time):
            if isinstance(change, Update):
                try:
                    self._update(change, binding, when, now, after)
                except ArithmeticError:
                    self.required.append(logic.negated(when))  # an undefined effect must not take place
                continue
            atom = change.body if isinstance(change, Not) else change
            assert isinstance(atom, Atom)
            bit = vocabulary.bit(Atom(atom.name, bound(atom.args, binding)))
            if not bit:
                continue
            if isinstance(change, Not):
                _delete(after, bit, when)
            else:
                adds.append((bit, when))
        # Adds come last, since they win over deletes at the same time.
        for bit, when in adds:
            after.added[bit] = _either(after.added.get(bit, FALSE), when)
        return after

    def _changes_at(self, time: str) -> Iterator[tuple[Atom | Not | Update, Binding, Condition]]:
        """Each change that may take place at this time, with its binding and the condition under which it does."""
        for effect in self._schema.effects:
            if effect.time != time:
                continue
            for binding in self._vocabulary.objects.extend(self._binding, effect.parameters, self._schema.node):
                when = TRUE
                if effect.conditions:
                    when = logic.all_of([self._start.condition(each, binding) for each in effect.conditions])
                if when is not FALSE:
                    yield effect.change, binding, when

    def _update(self, update: Update, binding: Binding, when: Condition, now: Moment, after: Moment) -> None:
        fluent = Fluent(update.fluent.name, bound(update.fluent.args, binding))
        variable = self._vocabulary.variable(fluent)
        amount = now.amount(update.value, binding)
        if fluent.name in self._triggers and update.operator in ("assign", "increase"):
            when_raised = logic.all_of([when, logic.positive(amount, strict=True)])
            if when_raised is not FALSE:
                call = Call(fluent.name, fluent.args)
                self.calls[call] = _either(self.calls.get(call, FALSE), when_raised)
        old = after.amounts.get(variable) or logic.single(variable)
        if update.operator == "assign":
            new = amount
        else:
            new = old.combined(syntax.UPDATE_ARITHMETIC[update.operator], amount)
        if when != TRUE:
            change = new.plus(old, -1.0)
            new = old.plus(change.only_if(when))
        after.amounts[variable] = new


def _delete(moment: Moment, bit: int, when: Condition) -> None:
    moment.deleted[bit] = _either(moment.deleted.get(bit, FALSE), when)
    if bit in moment.added:
        moment.added[bit] = logic.all_of([moment.added[bit], logic.negated(when)])


def _either(earlier: Condition, new: Condition) -> Condition:
    if earlier is FALSE:
        return new
    return logic.any_of([earlier, new])
