"""Composes one ground action: its duration, its call, and its start and end as a single step."""

from collections.abc import Iterator
from dataclasses import replace

from mptp.pddl import logic, syntax
from mptp.pddl.instantiation import Moment, Vocabulary
from mptp.pddl.logic import FALSE, TRUE, ZERO, Condition, Sum, Variable
from mptp.pddl.reachability import Binding, bound
from mptp.pddl.syntax import Atom, Effect, Expression, Fluent, Not, Schema, Update
from mptp.pddl.task import Action, Call, Switch

SHORTEST_DURATION = 0.001  # seconds; the least that validators tell from 0 by default


class Composer:
    def __init__(self, vocabulary: Vocabulary, triggers: tuple[str, ...], metric: Expression, step_time: float) -> None:
        """`step_time` is what an instantaneous action adds to total-time."""
        self._vocabulary, self._triggers, self._metric, self._step_time = vocabulary, triggers, metric, step_time
        self._clock = vocabulary.variable(syntax.TOTAL_TIME)
        self.metric = Moment(vocabulary, vocabulary.problem.node).amount(metric, {})
        self._weights = {term: factor for term, factor in self.metric.terms if isinstance(term, Variable)}

    def actions(self, schema: Schema, args: tuple[str, ...]) -> Iterator[Action]:
        """None if it never applies; two if it calls the attachment only under a condition."""
        binding = {parameter.name: arg for parameter, arg in zip(schema.parameters, args, strict=True)}
        may_call = any(self._is_trigger(effect) for effect in schema.effects)
        for answered in (True, False) if may_call else (False,):
            composed = self._compose(schema, args, binding, answered)
            if composed is None:
                continue
            action, calls = composed
            if len(calls) > 1:
                raise schema.node.error(f"{action} can call the attachment twice; give each call an action of its own")
            action.call, calling = next(iter(calls.items()), (None, FALSE))
            action.condition = logic.all_of([action.condition, calling if answered else logic.negated(calling)])
            if action.condition is not FALSE:
                yield self._with_answer_condition(action) if answered else replace(action, call=None)
            if calling == TRUE:
                return

    def _is_trigger(self, effect: Effect) -> bool:
        return isinstance(effect.change, Update) and effect.change.fluent.name in self._triggers

    def _compose(
        self, schema: Schema, args: tuple[str, ...], binding: Binding, answered: bool
    ) -> tuple[Action, dict[Call, Condition]] | None:
        vocabulary = self._vocabulary
        answers = vocabulary.answers.items() if answered else ()
        fresh = {vocabulary.variable(Fluent(name)): logic.single(answer) for name, answer in answers}
        start = Moment(vocabulary, schema.node, amounts=fresh)
        calls: dict[Call, Condition] = {}
        required: list[Condition] = []
        try:
            start.duration = _duration(schema, start, binding, required)
            before_end = start
            if schema.duration is not None:
                before_end = self._after(start, start, schema, "at start", binding, required, calls)
                # As in POPF-TIF, the answers outlive a reset at the start of the action that asks for them.
                before_end.amounts |= fresh
                start.later = before_end
            required.append(start.condition(schema.condition, binding))
            if required[-1] is FALSE:
                return None
            last = "" if schema.duration is None else "at end"
            end = self._after(start, before_end, schema, last, binding, required, calls)
            elapsed = Sum(self._step_time) if schema.duration is None else start.duration
            end.amounts[self._clock] = logic.single(self._clock).plus(elapsed)
            cost = self._cost(end)
        except ArithmeticError:
            return None
        changes = [Switch(condition, bit, 0) for bit, condition in end.added.items()]
        changes += [Switch(condition, 0, bit) for bit, condition in end.deleted.items()]
        action = Action(
            schema,
            args,
            logic.all_of(required),
            add=sum(change.add for change in changes if change.condition == TRUE),
            delete=sum(change.delete for change in changes if change.condition == TRUE),
            switches=tuple([change for change in changes if change.condition not in (TRUE, FALSE)]),
            assignments=tuple(end.amounts.items()),
            duration=start.duration,
            cost=ZERO.plus(cost, -1.0) if vocabulary.problem.maximize else cost,
        )
        return action, calls

    def _after(
        self,
        start: Moment,
        now: Moment,
        schema: Schema,
        time: str,
        binding: Binding,
        required: list[Condition],
        calls: dict[Call, Condition],
    ) -> Moment:
        """The moment after the effects at `time`, which all read the moment `now`."""
        vocabulary = self._vocabulary
        after = Moment(vocabulary, now.node, dict(now.added), dict(now.deleted), dict(now.amounts), now.duration)
        adds: list[tuple[int, Condition]] = []
        for effect in schema.effects:
            if effect.time != time:
                continue
            for inner in vocabulary.objects.extend(binding, effect.parameters, schema.node):
                when = (
                    logic.all_of([start.condition(c, inner) for c in effect.conditions]) if effect.conditions else TRUE
                )
                change = effect.change
                if when is FALSE:
                    continue
                if isinstance(change, Update):
                    try:
                        self._update(change, inner, when, now, after, calls)
                    except ArithmeticError:
                        required.append(logic.negated(when))
                    continue
                atom = change.body if isinstance(change, Not) else change
                assert isinstance(atom, Atom)
                if not (bit := vocabulary.bit(Atom(atom.name, bound(atom.args, inner)))):
                    continue
                if atom is change:
                    adds.append((bit, when))
                    continue
                after.deleted[bit] = logic.any_of([after.deleted.get(bit, FALSE), when])
                if bit in after.added:
                    after.added[bit] = logic.all_of([after.added[bit], logic.negated(when)])
        for bit, when in adds:
            after.added[bit] = logic.any_of([after.added.get(bit, FALSE), when])
        return after

    def _update(
        self,
        update: Update,
        binding: Binding,
        when: Condition,
        now: Moment,
        after: Moment,
        calls: dict[Call, Condition],
    ) -> None:
        fluent = Fluent(update.fluent.name, bound(update.fluent.args, binding))
        variable, amount = self._vocabulary.variable(fluent), now.amount(update.value, binding)
        old = after.amounts.get(variable) or logic.single(variable)
        if fluent.name in self._triggers and update.operator in ("assign", "increase"):
            call, raised = Call(fluent.name, fluent.args), logic.all_of([when, logic.positive(amount, strict=True)])
            if raised is not FALSE:
                calls[call] = logic.any_of([calls.get(call, FALSE), raised])
        operator = {"increase": "+", "decrease": "-", "scale-up": "*", "scale-down": "/"}.get(update.operator)
        new = old.combined(operator, amount) if operator else amount
        after.amounts[variable] = new if when == TRUE else old.plus(new.plus(old, -1.0).only_if(when))

    def _cost(self, end: Moment) -> Sum:
        """The metric's rise. Fluents that only accumulate cancel, so they need not be part of the state."""
        if len(self._weights) < len(self.metric.terms):
            return end.amount(self._metric, {}).plus(self.metric, -1.0)
        cost = ZERO
        for variable, amount in end.amounts.items():
            if variable in self._weights:
                cost = cost.plus(amount.plus(logic.single(variable), -1.0), self._weights[variable])
        return cost

    def _with_answer_condition(self, action: Action) -> Action:
        answers = set(self._vocabulary.answers.values())
        tests = action.condition.tests
        late = tuple([test for test in tests if answers.intersection(logic.reads(Condition(tests=(test,)))[1])])
        action.condition = action.condition._replace(tests=tuple([test for test in tests if test not in late]))
        action.answer_condition = Condition(tests=late)
        return action


def _duration(schema: Schema, start: Moment, binding: Binding, required: list[Condition]) -> Sum:
    """The shortest duration that the constraints allow."""
    if schema.duration is None:
        return ZERO
    amounts = [(limit.operator, start.amount(limit.right, binding)) for limit in schema.duration]
    least = Sum(SHORTEST_DURATION)
    floors = [amount.plus(least, sign == ">") for sign, amount in amounts if sign[0] != "<"] or [least]
    duration = floors[0]
    for floor in floors[1:]:
        duration = duration.combined("max", floor)
    answers = start.vocabulary.answers.values()  # which are never negative
    if duration.constant < 0 or any(factor < 0 or term not in answers for term, factor in duration.terms):
        required.append(logic.positive(duration, strict=False))
    required += [
        logic.positive(top.plus(duration, -1.0), strict=sign == "<") for sign, top in amounts if sign[0] != ">"
    ]
    return duration
